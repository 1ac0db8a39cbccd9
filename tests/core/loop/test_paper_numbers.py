"""Reference values are those printed by Nakatsukasa, Sète and Trefethen, unless computed here."""

import numpy as np
import pytest
from scipy import special

from aaa_core import aaa
from benchmarks.workloads import paper_problems
from tests import datasets
from tests.core.checks import assert_true_record, distance

PROBLEMS = paper_problems()


def fit(name, engine, **changes):
    z, f, options = PROBLEMS[name]
    options = options | changes
    r = aaa(z, f, engine=engine, **options)
    assert_true_record(r, z, f, options.get("rtol", 1e-13))
    return r


def test_spiral(engine):
    r = fit("spiral", engine)
    printed = [
        2.49e1,
        4.28e1,
        1.71e1,
        8.65e-2,
        1.27e-2,
        9.91e-4,
        5.87e-5,
        1.29e-6,
        3.57e-8,
        6.37e-10,
        1.67e-11,
    ]
    assert r.status == "converged" and len(r.errors) == 12
    np.testing.assert_allclose(r.errors[:11], printed, rtol=5e-3)
    assert r.errors[11] < 5e-13
    assert (distance(r.poles(), [1, -1, 3, -3, 5, -5]) < np.repeat([1e-14, 1e-6, 1e-2], 2)).all()
    assert (distance(r.roots(), [0, 2, -2]) < 1e-10).all()


def test_gamma(engine):
    r = fit("gamma", engine)
    assert r.degree == 9
    nearest = [np.abs(r.poles() + k).argmin() for k in range(4)]
    assert (np.abs(r.poles()[nearest] + np.arange(4)) < [1e-14, 1e-14, 1e-6, 1e-2]).all()
    assert (np.abs(r.residues()[nearest] - [1, -1, 1 / 2, -1 / 6]) < [1e-13, 1e-13, 1e-5, 1e-2]).all()


def test_reciprocal_bessel(engine):
    r = fit("1/J0", engine)
    assert r.degree == 12
    assert distance(r.poles(), special.jn_zeros(0, 3)).max() < 1e-13


def test_zeta(engine):
    r = fit("zeta", engine)
    assert abs(r.degree - 29) <= 1
    pole = np.abs(r.poles() - 1).argmin()
    assert abs(r.poles()[pole] - 1) < 1e-9 and abs(r.residues()[pole] - 1) < 1e-7
    assert distance(r.roots(), [0.5 + 14.134725141734694j])[0] < 1e-8


@pytest.mark.parametrize(("beta", "degree"), [(4, 14), (16, 28), (64, 49), (256, 62)])
def test_tan_on_the_circle(engine, beta, degree):
    r = fit(f"tan {beta}z, circle", engine)
    assert r.status == "converged" and abs(r.degree - degree) <= 2


@pytest.mark.parametrize(("beta", "inside"), [(4, 2), (16, 10), (64, 40), (256, 162)])
def test_tan_in_the_disk_is_not_mistaken_for_noise(engine, beta, inside):
    z, f, options = PROBLEMS[f"tan {beta}z, disk"]
    r = aaa(z, f, engine=engine, **options)
    assert r.status == "converged"
    assert 0 <= np.count_nonzero(np.abs(r.poles()) < 1) - inside <= inside // 40


def test_sign_on_square_and_circle(engine):
    r = fit("sign", engine)
    assert r.status == "converged" and 38 <= r.degree <= 50


def test_exp_on_the_negative_axis(engine):
    r = fit("exp", engine)
    assert r.status == "converged" and abs(r.degree - 14) <= 1
    x = -np.logspace(-3, 4, 9973)
    assert np.abs(r(x) - np.exp(x)).max() < 1e-12


def test_doublets_with_no_tolerance(engine):
    r = fit("doublets", engine)
    assert len(r.errors) == 100 and r.relative_error < 1e-14
    assert np.count_nonzero(np.abs(r.residues()) < 1e-13) <= 1
    assert distance(r.poles(), 0.5 * 1j ** np.arange(4)).max() < 1e-12


def test_clamped_beam(engine, data_dir):
    s, h = datasets.beam(data_dir)
    r = aaa(s, h, rtol=1e-5, engine=engine)
    assert r.status == "converged" and abs(len(r.weights) - 47) <= 2
    assert (r.poles().real < 0).all()
