"""Made archives whose modes are known. The benchmarks use them at full size."""

import numpy as np

from tests.pipeline.responses import fitted

HERTZ = np.linspace(2, 120, 300)
DAMPING = np.array([0.02, 0.01, 0.015, 0.012])
GAINS = np.array([1.0, 0.8, -0.6, 0.7])


def responses(natural, hertz=HERTZ, noise=0.005, seed=0):
    """A noisy response for each row of (rows, 4) natural frequencies. NaN is an absent mode."""
    f, zeta = natural[..., None], DAMPING[:, None]
    with np.errstate(invalid="ignore"):
        clean = np.nansum(
            GAINS[:, None] * 2 * zeta * f**2 / (f**2 - hertz**2 + 2j * zeta * f * hertz), axis=-2
        )
    return clean + noise * np.random.default_rng(seed).normal(size=(*clean.shape, 2)) @ [1, 1j] / np.sqrt(2)


def steady(rows):
    return np.tile([15.0, 44, 56, 95], (rows, 1))


def eventful(rows):
    """All modes drift, the middle two cross, and the last appears at 40% of the way."""
    natural = np.linspace([15, 44, 56, 95], [14.5, 55, 46, 97], rows)
    natural[: 4 * rows // 10, 3] = np.nan
    return natural


def year(crack, seed=0, scatter=5e-4):
    """Daily temperatures, and frequencies that they move by 3%. From day `crack` the second is 0.5% less."""
    rng = np.random.default_rng(seed)
    temperature = 10 - 12 * np.cos(2 * np.pi * np.arange(365) / 365) + 3 * rng.normal(size=365)
    warmth = (temperature - 10) / np.ptp(temperature)
    natural = steady(365) * (1 - 0.03 * warmth[:, None] * [1, 0.8, 1.1, 0.9])
    natural *= 1 + scatter * rng.normal(size=natural.shape)
    natural[crack:, 1] *= 0.995
    return temperature, natural


def beams(path, data_dir):
    """The measured beams, fitted for their modes: 45 healthy ones, then 25 damaged. Returns the store.

    The labels ``even_first`` and ``odd_first`` put half of the healthy ones before the rest.
    """
    data = np.load(data_dir / "vibration" / "beam.npz")
    rows = np.arange(70)
    coords = {
        name: ("r", np.where((rows < 45) & (rows % 2 == parity), rows - 45, rows))
        for parity, name in enumerate(["even_first", "odd_first"])
    }
    return archive(path, np.concatenate([data["healthy"], data["damaged"]]), data["f"], coords, modal=True)


def archive(path, values, hertz=HERTZ, coords=None, dims=("r",), **options):
    variables = {"values": ((*dims, "f"), values), "points": ("f", hertz, {"units": "Hz"})}
    return fitted(path, variables, coords, **{"engine": "auto"} | options)


def without_some(values, share=0.05, keep=()):
    lost = np.random.default_rng(1).permutation(np.setdiff1d(range(len(values)), keep))
    values[lost[: round(share * len(values))]] = np.nan
    return values


def share_on_the_right_track(tracks, natural):
    """Of the modes found, those on the one track that their true mode mostly has.

    Where two true modes lie within a half-width, the found ones are told apart by their residues' signs.
    """
    truth = natural[tracks["row"]]
    misses = np.abs(tracks["frequency"].to_numpy()[:, None] / truth - 1)
    wrong_sign = np.sign(np.imag(tracks["residue"]))[:, None] == np.sign(GAINS)
    mode = np.nanargmin(misses + DAMPING * wrong_sign, axis=1)
    track = tracks["track"].to_numpy()
    usual = np.array([np.bincount(track[mode == k]).argmax() for k in range(truth.shape[1])])
    assert len(set(usual)) == len(usual)
    return float(np.mean(track == usual[mode]))
