"""Mode shapes from residues, and the modal assurance criterion."""

import numpy as np
import pytest

from aaa_core import fit_response, mac
from benchmarks.structures import receptance

HERTZ = np.linspace(1, 100, 300)
POINTS = np.array([[1, 2, 3, 2, 1.0], [-1, -3, 0, 2, 1]])
REFERENCES = np.array([[1, -2.0], [3, 1]])


def fit_of(amplitudes):
    h = receptance(HERTZ, np.array([20, 61.0]), 0.01, amplitudes.reshape(2, -1).T)
    return fit_response(2j * np.pi * HERTZ, h.reshape(-1, *amplitudes.shape[1:]))


@pytest.mark.parametrize("layout", ["mp,mr->mp", "mp,mr->mpr", "mp,mr->mrp"])
def test_a_shape_is_a_real_unit_vector_over_the_points(layout):
    shapes = fit_of(np.einsum(layout, POINTS, REFERENCES)).mode_shapes()
    expected = POINTS * [[1], [-1]] / np.linalg.norm(POINTS, axis=1, keepdims=True)
    assert shapes == pytest.approx(expected, abs=1e-7)


def test_one_channel_and_no_mode_still_give_a_row_a_mode():
    assert fit_of(np.ones(2)).mode_shapes() == pytest.approx(np.ones((2, 1)))
    assert fit_response(1j * HERTZ, np.ones((300, 4))).mode_shapes().shape == (0, 4)


def test_mac_ignores_size_and_phase():
    assert mac(POINTS[0], 1e200j * POINTS[0]) == pytest.approx(1)
    assert mac([1, 1j], [[1, -1j], [1, 0], [0, 0]]) == pytest.approx([0, 0.5, np.nan], nan_ok=True)


def test_mac_refuses_shapes_at_other_points():
    with pytest.raises(ValueError, match="same points"):
        mac(POINTS, REFERENCES)
