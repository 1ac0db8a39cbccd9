"""Poles and residues, state space, and modes."""

import pickle

import numpy as np
import pytest
import scipy.signal

from aaa_core import Barycentric, aaa, fit_response
from tests.core.response.models import POLES, RESIDUES, S, transfer, truth

X = np.linspace(-1, 1, 200)


@pytest.mark.parametrize("given", [True, False])
@pytest.mark.parametrize("method", ["aaa", "response"])
def test_a_pole_beside_a_proportional_term(method, given):
    x = X if method == "aaa" else S
    f = x + 1 / (x - 1.5)
    fit = aaa(x, f) if method == "aaa" else fit_response(x, f, stable=False)
    form = fit.pole_residue(x if given else None)
    assert (*form.poles, *form.residues, *form.polynomial) == pytest.approx([1.5, 1, 0, 1], abs=1e-10)
    assert form.relative_error < 1e-12


@pytest.mark.parametrize("polynomial", [[2], [1, 0, 3], [0, -1, 0, 1], [1, 1, 0, 0, 0, 2]])
def test_polynomial_parts_of_any_degree(polynomial):
    form = aaa(X, np.polyval(polynomial[::-1], X) + 2 / (X + 1.2)).pole_residue(X)
    assert (*form.poles, *form.residues, *form.polynomial) == pytest.approx([-1.2, 2, *polynomial], abs=1e-7)


def test_a_true_far_pole_is_kept():
    form = aaa(X, 1 / (X - 1000)).pole_residue(X)
    assert (*form.poles, *form.residues) == pytest.approx([1000, 1], rel=1e-5)


@pytest.mark.parametrize(("f", "most"), [(np.abs(X), 1e-9), (np.exp(1j * X), 1e-11), ((X - 2) ** -3, 1e-4)])
def test_the_reported_error_is_that_of_the_form(f, most):
    fit = aaa(X, f)
    form = fit.pole_residue(X)
    assert form.max_error == np.abs(form(X) - fit(X)).max() < most
    assert form.relative_error == form.max_error / np.abs(fit(X)).max()


def test_a_real_model_has_exactly_paired_residues():
    form = fit_response(S, truth(S)).pole_residue(S)
    assert form.residues == pytest.approx(RESIDUES, abs=1e-12)
    assert np.array_equal(form.residues.conj(), form.residues[[0, 2, 1, 4, 3]])
    assert (form.polynomial.dtype, form(S.reshape(4, -1)).shape, np.shape(form(1j))) == (float, (4, 100), ())


def test_modes():
    table = fit_response(S, np.outer(truth(S), [1, 2])).modes()
    poles = POLES[::2]
    assert table["frequency"] == pytest.approx(abs(poles) / (2 * np.pi))
    assert table["damping_ratio"] == pytest.approx(-poles.real / abs(poles))
    assert table["residue"] == pytest.approx(np.outer(RESIDUES[::2], [1, 2]))
    assert aaa(S, 1 / (S + 1 + 3j)).modes()["pole"] == pytest.approx([-1 - 3j])


def test_a_constant_has_every_form():
    r = Barycentric([0], [2], [1])
    assert (len(r.modes()), r.pole_residue()(5), r.state_space().D) == (0, pytest.approx(2), pytest.approx(2))


def test_scipy_simulates_the_step_response():
    system = fit_response(S, truth(S) + 0.5).state_space()
    assert (system.A.shape, system.roll_off, {m.dtype for m in system}) == ((5, 5), np.inf, {np.dtype(float)})
    t, y = scipy.signal.step(scipy.signal.StateSpace(*system), T=np.linspace(0, 5, 50))
    assert y == pytest.approx(0.5 + (np.expm1(np.outer(t, POLES)) @ (RESIDUES / POLES)).real, abs=1e-9)


def test_a_matrix_response_gets_a_minimal_realisation():
    rng = np.random.default_rng(0)
    a = np.array([[-0.2, 6, 0], [-6, -0.2, 0], [0, 0, -3]])
    h = transfer((a, *(rng.standard_normal(shape) for shape in [(3, 2), (4, 3), (4, 2)])), S)
    system = fit_response(S, h).state_space()
    assert [m.shape for m in system] == [(3, 3), (3, 2), (4, 3), (4, 2)]
    assert transfer(system, S) == pytest.approx(h, abs=1e-10)


def test_a_proportional_term_rolls_off_far_above_the_band():
    h = truth(S) + 0.1 * S
    system = pickle.loads(pickle.dumps(fit_response(S, h).state_space()))
    assert (scipy.signal.StateSpace(*system).poles.real < 0).all()
    assert 1e6 * abs(S).max() < system.roll_off < np.inf
    error = np.abs(transfer(system, S)[:, 0, 0] - h).max() / np.abs(h).max()
    assert error <= system.relative_error < 1e-6


@pytest.mark.parametrize(
    ("z", "f", "message"),
    [(S, truth(S), "real function"), (X, X**2, r"s\*\*2"), (X, np.ones((200, 2, 2, 2)), "outputs, inputs")],
)
def test_what_has_no_state_space_model_is_refused(z, f, message):
    with pytest.raises(ValueError, match=message):
        aaa(z, f).state_space()
