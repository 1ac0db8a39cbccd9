"""Made time records of a small structure, whose modes are known."""

import numpy as np
import xarray as xr

RATE = 50.0
HERTZ = np.array([2.0, 5.5, 11.0])
DAMPING = 0.015
SENSORS = ["low", "middle", "top"]
SHAPES = np.array([[0.4, 0.8, 1.0], [1.0, 0.5, -0.8], [0.7, -1.0, 0.5]])  # modes by sensors
BAND = (1.0, 15.0)
_NOISE = 0.02  # of a channel's RMS


def modal_responses(hertz, natural=HERTZ):
    """Of each mode to its own force: (frequencies, modes). All have peaks of one area."""
    ratio = np.asarray(hertz)[:, None] / natural
    return 1 / np.sqrt(natural) / (1 - ratio**2 + 2j * DAMPING * ratio)


def record(seed, samples=20_000, natural=HERTZ, shaken=False):
    """The sensors' motion under unmeasured forces or, if `shaken`, a shaker's force and then the motion."""
    rng = np.random.default_rng(seed)
    forces = rng.normal(size=(2 * samples, 1 if shaken else len(natural)))
    modal = modal_responses(np.fft.rfftfreq(2 * samples, 1 / RATE), natural) * np.fft.rfft(forces, axis=0)
    y = np.fft.irfft(modal @ SHAPES, axis=0)[:samples]
    y += _NOISE * y.std(axis=0) * rng.normal(size=y.shape)
    return np.column_stack([forces[:samples], y]) if shaken else y


def daily(records, first_day="2025-03-01"):
    """A dataset with a record a day."""
    values = np.array(records)
    return xr.Dataset(
        {
            "values": (("time", "sample", "channel"), values),
            "points": ("sample", np.arange(values.shape[1]) / RATE, {"units": "s"}),
        },
        {
            "time": xr.date_range(first_day, periods=len(values)),
            "channel": np.array(["force", *SENSORS][-values.shape[2] :], object),
        },
    )
