"""Each form holds a delay or refuses it."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from aaa_core import Barycentric, fit_response
from aaa_core.forms import PoleResidue
from aaa_core.plotting import view_of
from tests.networks import delayed, from_poles, random_model

RATIONAL = random_model(np.random.default_rng(0), 2, 3, damping=(0.02, 0.3))
BY_ENTRY, BY_PORT = np.array([[0, 5], [7, 0.5]]), np.add.outer([0.1, 2], [0, 0.7])
S = 1j * np.linspace(0.01, 2, 200)


@pytest.mark.parametrize("delay", [3.0, BY_ENTRY])
def test_poles_and_residues_keep_the_delay(delay):
    form = delayed(RATIONAL, delay).pole_residue()
    x = S.reshape(10, 20) + 0.1
    assert_allclose(form(x), RATIONAL(x) * np.exp(-x[..., None, None] * delay), atol=1e-11)
    assert form.relative_error < 1e-12 and form.delay.shape == (2, 2) and form(1j).shape == (2, 2)


def test_modes_are_those_of_the_rational_part():
    lag = from_poles([-0.1 + 1j], [0.3 + 0.1j], 0.2)
    fit = fit_response(S, lag(S) * np.exp(-9 * S), delay=9)
    for table in (fit.modes(), fit.modes(uncertainty=True), delayed(lag, 9).modes()):
        assert_allclose([*table["pole"], *table["residue"]], [-0.1 + 1j, 0.3 + 0.1j], rtol=1e-8)
    assert_array_equal(delayed(RATIONAL, BY_ENTRY).mode_shapes(), RATIONAL.mode_shapes())
    assert_array_equal(delayed(lag, 9).roots(), lag.roots())


@pytest.mark.parametrize(
    "method", ["residues", "state_space", "of_matrix", "time_constants", "series_elements"]
)
def test_what_cannot_hold_a_delay_refuses(method):
    fit = fit_response(S, np.exp(-2 * S) / (1 + S), delay=2)
    with pytest.raises(ValueError, match=rf"{method}\(\) cannot hold.*delay.*without_delay\(\)"):
        getattr(fit, method)(*([np.eye(2)] if method == "of_matrix" else []))


@pytest.mark.parametrize("delay", [3.0, BY_PORT])
def test_lines_at_the_ports_leave_the_gain_as_it_is(delay):
    model = delayed(RATIONAL, delay)
    test = model.passivity()
    assert test == RATIONAL.passivity()
    assert np.linalg.norm(model(2j * np.pi * test.frequency), 2) == pytest.approx(test.worst)


@pytest.mark.parametrize(("parameter", "delay"), [("S", BY_ENTRY), ("Z", 3.0), ("y", BY_PORT)])
def test_other_delays_have_no_verdict(parameter, delay):
    with pytest.raises(ValueError, match="cannot be certified with these delays.*without_delay"):
        delayed(RATIONAL, delay).passivity(parameter)


def test_the_delay_is_shown():
    assert "delay 5e-08 s" in repr(delayed(RATIONAL, 5e-8)) and "delay" not in repr(RATIONAL)
    assert "delay up to 7 s" in repr(delayed(RATIONAL, BY_ENTRY))


@pytest.mark.parametrize("omega", [np.linspace(0, 2, 50), np.geomspace(1e-3, 2, 50)])
def test_the_curve_follows_every_turn_of_the_phase(omega):
    view = view_of(delayed(from_poles([-1], [1], 0), 1500), 1j * omega, None, unit=2 * np.pi)
    assert np.unwrap(np.angle(view.curve[:, 0]))[-1] == pytest.approx(-3000 - np.arctan(2))


def test_pickles_keep_the_delay_and_load_without_one():
    model = delayed(RATIONAL, BY_ENTRY)
    for original in (model, model.pole_residue()):
        assert_array_equal(pickle.loads(pickle.dumps(original))(S), original(S))
    for kind, original in ((Barycentric, model), (PoleResidue, model.pole_residue())):
        old = object.__new__(kind)
        vars(old).update({name: value for name, value in vars(original).items() if "delay" not in name})
        assert_allclose(pickle.loads(pickle.dumps(old))(S), RATIONAL(S), atol=1e-11)
