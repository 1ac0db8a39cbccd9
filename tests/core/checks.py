"""Checks that share no code with the package."""

import numpy as np


def plain_quotient(r, x):
    """The barycentric formula as written, with the support values at the support points."""
    z, f, w = r.support_points, r.support_values.reshape(len(r.weights), -1), r.weights
    assert w.all()
    with np.errstate(all="ignore"):
        cauchy = w / (x[:, None] - z)
        values = cauchy @ f / cauchy.sum(axis=1, keepdims=True)
    rows, terms = np.nonzero(x[:, None] == z)
    values[rows] = f[terms]
    return values.reshape(x.shape + r.support_values.shape[1:])


def assert_true_record(r, z, f, rtol=1e-13, weights=1):
    """The errors are those of the returned model, and the status follows from them."""
    z, f = np.asarray(z), np.asarray(f)
    error = np.abs(plain_quotient(r, z) - f).T * weights
    size = (np.abs(f).T * weights).max()
    assert abs(r.max_error - error.max()) <= 1e-6 * error.max() + 2e-14 * size
    assert abs(r.rms_error - np.sqrt(np.mean(error**2))) <= 1e-6 * error.max() + 2e-14 * size
    np.testing.assert_allclose(r.relative_error * size, r.max_error, rtol=1e-14)
    assert (r.status == "converged") == (r.relative_error <= rtol)
    assert bool(r.reason) == (r.status != "converged")


def distance(found, wanted):
    """For each wanted number, how far the nearest found one is."""
    return np.abs(np.asarray(found)[:, None] - np.asarray(wanted)).min(axis=0)
