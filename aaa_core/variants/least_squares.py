"""Section 10, non-interpolatory fits: numerator and denominator both free, and the true error minimised."""

import math

import numpy as np

from ..loop.greedy import Terms
from .fit_data import FitData
from .rows import Rows, linearised, normalised, solved
from .space import Space
from .symmetry import Nodes
from .system import Family

_REWEIGHTINGS = 3
_DAMPINGS = (1e-9, 1e-3, 1e-2, 0.1, 0.3, 1, 3, 10, 100)
# A step that lowers the norm by less than this share ends the descent.
_SETTLED = 1e-5


def least_squares(problem: FitData, space: Space) -> Terms | None:
    """The linearised fit, reweighted by its denominator (Sanathanan and Koerner) while that helps."""
    rows = Rows.of(problem, space.nodes.z)
    best = terms = linearised(problem, space, rows)
    least = misfit(problem, best)
    for _ in range(_REWEIGHTINGS):
        if terms is None or not terms.w.all():
            break
        true = rows.over(terms.w)
        reduced = true.reduce(space, problem.targets, problem.row_weights)
        terms = normalised(reduced, true.denominators(space, problem.row_weights), space)[0]
        before, norm = least, misfit(problem, terms)
        if norm < least:
            best, least = terms, norm
        if 0.97 * before < norm < 1.03 * before:
            break
    return best


def descend(problem: FitData, family: Family, terms: Terms, sign: int, steps: int) -> Terms:
    """Damped Gauss–Newton steps on the sum of squared errors. The result is never worse than `terms`."""
    terms = Terms(*(a[terms.w != 0] for a in terms))
    rows, least = Rows.of(problem, terms.z), misfit(problem, terms)
    for _ in range(steps):
        space = family.space(problem, Nodes(terms.z, terms.f, np.ones(len(terms.z), bool)), sign)
        true, predicted = rows.over(terms.w), problem.predicted(terms)
        reduced = true.reduce(space, predicted, problem.row_weights, problem.targets - predicted)
        if reduced is None or not least or not space.weights.shape[1]:
            break
        # A step is measured by the relative change of the denominator, and for each the numerator is solved.
        norm = true.denominators(space, problem.row_weights)
        inverse = solved(norm, np.eye(len(norm)))
        left, sigma, vh = np.linalg.svd(reduced.r[:-1, :-1] @ inverse)
        pull = -sigma * (left.conj().T @ reduced.r[:-1, -1])
        typical = least / np.linalg.norm(problem.row_weights)
        before = least
        for damping in _DAMPINGS:
            # The last direction only rescales n and d together.
            y = inverse @ (vh[:-1].conj().T @ (pull / (sigma**2 + (damping * typical) ** 2))[:-1])
            trial = space.terms(y, reduced.recovery @ np.append(y, 1), terms.w)
            if trial is not None and trial.w.all() and (reached := misfit(problem, trial)) < least:
                terms, least = trial, reached
                break
        if least > before * (1 - _SETTLED):
            break
    return terms


def misfit(problem: FitData, terms: Terms | None) -> float:
    """The 2-norm of the errors, weighted as the rows are."""
    if terms is None:
        return math.inf
    residuals = (problem.targets - problem.predicted(terms)) * problem.row_weights
    norm = float(np.linalg.norm(residuals[problem.known]))
    return math.inf if math.isnan(norm) else norm
