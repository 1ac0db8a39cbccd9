"""The compiled steps against the plain ones, and the plain ones against least squares."""

import numpy as np
import pytest

from aaa_core import fit_response
from aaa_core.response.noise import Noise
from aaa_core.response.objective import Objective, Request
from aaa_core.response.problem import Spectrum, as_complex, readings
from aaa_core.response.steps import steps_for

from .models import POLES, noise, truth

PLAIN, COMPILED = steps_for("numpy"), steps_for("numba")
TAPS = np.array([[1, 0, 0], [1.1, -0.4, 0], [1.2, -0.5, 0.1]])


def posed(count, components, pinned=False):
    s = 1j * np.linspace(0, 20, count)
    h = np.outer(truth(s), np.arange(1, components + 1)) + noise((count, components), 1e-3)
    spectrum = Spectrum.of(readings(s, h, np.linspace(1, 2, count)), pinned)
    request = Request(1e-9, 149, False, True, True, pinned, "numpy", False)
    return Objective.of(spectrum, request).under(Noise()).problem, spectrum.units[0]


@pytest.mark.parametrize("by_qr", [False, True])
@pytest.mark.parametrize(
    ("count", "components", "pinned", "taps", "more"), [(60, 1, False, False, 0), (700, 3, True, True, 16)]
)
def test_every_step_agrees(count, components, pinned, taps, more, by_qr):
    problem, unit = posed(count, components, pinned)
    problem = problem._replace(taps=TAPS) if taps else problem
    narrow = [-1e-3 + 8.03j, -0.01 + 30j]  # guarded between the samples, and beyond them
    poles = unit * np.r_[1.02 * POLES[::2], narrow, -0.2 + 1j * np.linspace(1, 19, more)]
    model, twin = (steps.solve(problem, poles, True, True, 1e-4, True, by_qr) for steps in (PLAIN, COMPILED))
    assert twin.score == pytest.approx(model.score, abs=1e-6)
    assert twin.coefficients == pytest.approx(model.coefficients, abs=1e-7)
    prior = problem.prior._replace(trend=problem.prior.trend[:1].copy())
    first = problem._replace(values=problem.values[:1].copy(), prior=prior)
    for step in (
        lambda steps: steps.linearise(twin),
        lambda steps: steps.evaluate(problem, twin),
        lambda steps: steps.leverages(problem, twin),
        lambda steps: np.array(steps.prune(twin, 1e-3 * twin.rss, 7, 0)),
        lambda steps: steps.descend(problem, twin, 1e-3, 1).poles,
        lambda steps: abs(steps.relocation(first, twin, True)),
    ):
        assert step(COMPILED) == pytest.approx(step(PLAIN), rel=1e-4, abs=1e-7)


def test_without_the_prior_a_solve_is_least_squares():
    problem, unit = posed(60, 2)
    poles = unit * 1.02 * POLES
    model = PLAIN.solve(problem._replace(strength=0.0), poles[::2], True, False, 0.0, False, True)
    basis = (
        np.column_stack([1 / (1j * problem.omega[:, None] - poles), np.ones(60)]) * problem.weights[:, None]
    )
    mirrored, values = (
        basis.conj()[:, [0, 2, 1, 4, 3, 5]],
        as_complex(problem.values).T * problem.weights[:, None],
    )
    squares = np.linalg.lstsq(np.vstack([basis, mirrored]), np.vstack([values, values.conj()]))[1]
    assert model.rss == pytest.approx(squares.sum() / 2, rel=1e-9)


def test_the_engines_find_the_same_model():
    s = 1j * np.linspace(0, 20, 150)
    plain, compiled = (fit_response(s, truth(s) + noise(150, 1e-3), engine=e) for e in ("numpy", "numba"))
    assert plain.poles() == pytest.approx(compiled.poles(), rel=1e-6)
