"""Readers for the measured data that `data_dir` points to."""

import numpy as np
import scipy.io
import scipy.linalg
import scipy.sparse


def state_space_response(path, s):
    """H(s) = C (sI - A)^-1 B of a SLICOT model, shaped (len(s), outputs, inputs)."""
    model = scipy.io.loadmat(path)
    a, b, c = (scipy.sparse.csr_array(model[name]).toarray().astype(float) for name in "ABC")
    t, u = scipy.linalg.schur(a, output="complex")
    b, c, eye = u.conj().T @ b, c @ u, np.eye(len(a))
    return np.array([c @ scipy.linalg.solve_triangular(x * eye - t, b, check_finite=False) for x in s])


def beam(data_dir):
    """The clamped beam on 500 log-spaced points from 0.01i to 100i and their conjugates."""
    s = 1j * np.logspace(-2, 2, 500)
    h = state_space_response(data_dir / "slicot" / "beam.mat", s)[:, 0, 0]
    return np.concatenate([s, s.conj()]), np.concatenate([h, h.conj()])


def batteries(data_dir):
    """Frequencies in hertz (60,) and impedances in ohms (1358, 60)."""
    table = np.loadtxt(data_dir / "batteries" / "EIS_data.txt")
    hertz = np.loadtxt(data_dir / "batteries" / "frequencies_hz.txt")
    return hertz, table[:, :60] - 1j * table[:, 60:]


# In hertz, as the author of the test states them.
PLANE_MODES = [
    18.84,
    40.12,
    87.85,
    89.65,
    97.07,
    105.2,
    118.01,
    125.21,
    125.58,
    129.95,
    135.28,
    143.37,
    166.27,
]
# The first five bending modes in hertz, and the share by which the beams' masses move them.
CANTILEVER_MODES = [21.8, 139, 384, 745, 1157], 0.04


# For each time record: the band, the stated modes, and the share by which a mode may be off.
RECORDS = {
    "frame": (
        (0.5, 15),
        [1.228, 1.436, 2.1, 4.018, 4.77, 6.682, 7.616, 9.665, 12.166, 12.598, 13.854],
        0.005,
    ),
    "tower": ((0.3, 5.8), [0.52, 1.73, 2.94, 4.14, 5.36], 0.03),
    "plane_hit": ((10, 180), PLANE_MODES, 0.005),
}


def records(folder, name):
    """The outputs, the rate and the input, if any, of each time record in a file."""
    test = np.load(folder / "vibration" / f"{name}.npz")
    outputs = test["output"].reshape(-1, *test["output"].shape[-2:])
    return [(y, float(test["rate"]), test.get("input")) for y in outputs]


def plane(folder):
    """s and the responses from 10 to 180 Hz of a roving hammer test: 74 points by 3 accelerometers."""
    test = np.load(folder / "vibration" / "plane.npz")
    band = (test["f"] >= 10) & (test["f"] <= 180)
    return 2j * np.pi * test["f"][band], test["h"][band]


def cantilevers(folder):
    """s, and the accelerances of 45 healthy beams and then 25 damaged ones."""
    test = np.load(folder / "vibration" / "beam.npz")
    return 2j * np.pi * test["f"], np.concatenate([test["healthy"], test["damaged"]])
