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
