"""Checks that share no code with the package."""

import decimal
from decimal import Decimal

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


def formula_rounding(r, z):
    """At each point, how far `plain_quotient` moves in its worst component if each term is off by ε."""
    values = np.abs(r.support_values).reshape(len(r.weights), -1)
    with np.errstate(all="ignore"):
        terms = r.weights / (z[:, None] - r.support_points)
        sizes = np.abs(terms) @ values + np.abs(r(z)).reshape(len(z), -1) * np.abs(terms).sum(axis=1)[:, None]
        rounding = np.finfo(float).eps * sizes.max(axis=1) / np.abs(terms.sum(axis=1))
    return np.where(np.isin(z, r.support_points), 0, rounding)


def assert_true_record(r, z, f, rtol=1e-13, weights=1):
    """The errors are those of the returned model, and the status follows from them."""
    z, f = np.asarray(z), np.asarray(f)
    error = np.abs(plain_quotient(r, z) - f).T * weights
    size = (np.abs(f).T * weights).max()
    # The formula rounds too, and no error is promised to more than 1e-12 of the data.
    rounding = max(2e-14 * size, min((formula_rounding(r, z) * weights).max(), 1e-12 * size))
    assert abs(r.max_error - error.max()) <= 1e-6 * error.max() + rounding
    assert abs(r.rms_error - np.sqrt(np.mean(error**2))) <= 1e-6 * error.max() + 2e-14 * size
    np.testing.assert_allclose(r.relative_error * size, r.max_error, rtol=1e-14)
    assert (r.status == "converged") == (r.relative_error <= rtol)
    assert bool(r.reason) == (r.status != "converged")


def exact_errors(r, z, f):
    """|f − r| for the stored numbers, shaped (M, K). The arithmetic has 80 digits."""

    def parts(array):
        array = np.asarray(array, complex)
        return (np.frompyfunc(Decimal, 1, 1)(part) for part in (array.real, array.imag))

    f, values = f.reshape(len(z), -1), r.support_values.reshape(len(r.weights), -1)
    errors = np.empty(f.shape)
    rows, terms = np.nonzero(z[:, None] == r.support_points)
    errors[rows] = np.abs(f[rows] - values[terms])
    rest = np.setdiff1d(np.arange(len(z)), rows)
    with decimal.localcontext(prec=80, traps=[]):
        (xr, xi), (zr, zi), (wr, wi) = parts(z[rest, None]), parts(r.support_points), parts(r.weights)
        (fr, fi), (vr, vi) = parts(f[rest]), parts(values)
        gr, gi = xr - zr, xi - zi
        square = gr * gr + gi * gi
        cr, ci = (wr * gr + wi * gi) / square, (wi * gr - wr * gi) / square
        dr, di = cr.sum(axis=1, keepdims=True), ci.sum(axis=1, keepdims=True)
        er, ei = fr * dr - fi * di - (cr @ vr - ci @ vi), fr * di + fi * dr - (cr @ vi + ci @ vr)
        errors[rest] = np.sqrt((er * er + ei * ei) / (dr * dr + di * di)).astype(float)
    return np.where(np.isnan(errors), 0, errors)  # 0 / 0 tells nothing


def assert_error_holds(r, z, f):
    """The reported error is what r(z) shows, or else more, by no more than the sums' cancellation allows."""
    z, f = np.asarray(z), np.asarray(f)
    shown, slack = np.abs(r(z) - f).max(), 1e-12 * np.abs(f).max()
    assert max(shown, exact_errors(r, z, f).max()) <= r.max_error + slack
    assert not r.max_error > shown + slack + 10 * formula_rounding(r, z).max()


def distance(found, wanted):
    """For each wanted number, how far the nearest found one is."""
    return np.abs(np.asarray(found)[:, None] - np.asarray(wanted)).min(axis=0)
