import numpy as np
import pytest

from aaa_core import aaa
from benchmarks.workloads import modal
from tests import datasets
from tests.core.checks import assert_true_record, distance


@pytest.mark.parametrize("shape", [(1,), (3,), (2, 2), (12, 12)])
def test_components_share_the_poles_and_keep_their_residues(shape):
    data = modal(1, points=300, modes=6)
    poles = data.poles[0]
    residues = np.random.default_rng(0).standard_normal((len(poles), *shape))
    h = np.tensordot(1 / (data.s[:, None] - poles), residues, 1)
    r = aaa(data.s, h, rtol=1e-11)
    assert_true_record(r, data.s, h, 1e-11)
    assert (r.status, r.degree, r(1j).shape, r.derivative([1j, 2j]).shape) == (
        "converged",
        6,
        shape,
        (2, *shape),
    )
    order = np.argsort(np.abs(poles))
    np.testing.assert_allclose(r.poles(), poles[order], rtol=1e-9)
    np.testing.assert_allclose(r.residues(), residues[order], atol=1e-7)


def test_a_pole_in_only_one_of_many_components_is_found():
    x = np.linspace(-1, 1, 200)
    poles = np.linspace(-1, 1, 20) + 0.05j
    r = aaa(x, 1 / (x[:, None] - poles), rtol=1e-10)
    assert r.status == "converged" and distance(r.poles(), poles).max() < 1e-8


def test_roots_need_a_scalar_function():
    with pytest.raises(ValueError, match="scalar"):
        aaa([0, 1, 2], [[1, 2], [2, 3], [3, 4]]).roots()


def test_space_station(data_dir):
    s = 1j * np.logspace(-1, 2, 500)
    h = datasets.state_space_response(data_dir / "slicot" / "iss.mat", s)
    r = aaa(s, h, rtol=1e-4)
    assert r.status == "converged"
    assert_true_record(r, s, h, 1e-4)
