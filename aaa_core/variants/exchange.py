"""Remez's exchange on real samples, in barycentric form (Filip, Nakatsukasa, Trefethen and Beckermann).

It finishes what Lawson's iteration only approaches. The samples are in increasing order throughout.
"""

from collections.abc import Iterator

import numpy as np

from ..loop.greedy import Terms
from .fit_data import FitData
from .rows import Rows, solved
from .symmetry import Nodes
from .system import Family

_MAX_STEPS = 40
_MAX_SETBACKS = 3


def exchange(
    problem: FitData, family: Family, reference: np.ndarray, signs: np.ndarray | None = None
) -> Iterator[Terms]:
    """Level the error on the `reference` samples, move them to its extrema, and so on.

    The denominator keeps the given `signs` at the samples: by default, no pole lies between them.
    """
    highest, setbacks = 0.0, 0
    for _ in range(_MAX_STEPS):
        part = problem.take(reference)
        terms, level = _levelled(part, family, 1 if signs is None else signs[reference])
        if terms is None:
            return
        terms, level = _corrected(part, family, terms, level)
        yield terms
        # The level rises at every step, unless rounding or a stray pole has taken over.
        setbacks += abs(level[0]) <= highest
        highest = max(highest, abs(level[0]))
        if setbacks > _MAX_SETBACKS:
            return
        errors = signed_errors(problem, terms)
        # Where rounding hides the level, the reference still alternates by construction.
        errors[reference] = level
        before, reference = reference, extrema(errors, len(reference), np.abs(level).min())
        if len(reference) < len(before) or np.array_equal(before, reference):
            return


def signed_errors(problem: FitData, terms: Terms) -> np.ndarray:
    return np.nan_to_num(((problem.targets - problem.predicted(terms)) * problem.error_weights)[:, 0])


def extrema(errors: np.ndarray, count: int, least: float = 0.0) -> np.ndarray:
    """At most `count` samples where the error alternates in sign and is as large as can be."""
    index = np.flatnonzero((np.abs(errors) >= least) & (errors != 0))
    runs = np.cumsum(np.diff(np.sign(errors[index]), prepend=0) != 0)
    order = np.lexsort((-np.abs(errors[index]), runs))
    index = index[order[np.diff(runs, prepend=0) != 0]]
    if len(index) > 8 * count:
        # Noise has thousands of extrema, of which the small half rarely matters.
        middle = float(np.median(np.abs(errors[index])))
        if middle > least and len(fewer := extrema(errors, count, middle)) == count:
            return fewer
    while len(index) > count:
        sizes = np.abs(errors[index])
        k = int(sizes.argmin())
        if len(index) == count + 1 or k in (0, len(index) - 1):
            index = index[1:] if sizes[0] < sizes[-1] else index[:-1]
        else:
            index = np.delete(index, [k, k - 1 if sizes[k - 1] < sizes[k + 1] else k + 1])
    return index


def stretched(reference: np.ndarray, count: int, samples: int) -> np.ndarray:
    """`count` different samples, spread as the `reference` is."""
    spread = np.interp(np.linspace(0, 1, count), np.linspace(0, 1, len(reference)), reference)
    places = np.arange(count)
    return np.clip(np.maximum.accumulate(np.rint(spread).astype(int) - places), 0, samples - count) + places


def denominator_signs(z: np.ndarray, terms: Terms) -> np.ndarray:
    """The sign of the polynomial denominator at real points."""
    nodes, w = terms.z[terms.w != 0], terms.w[terms.w != 0]
    gaps = z[:, None] - nodes
    at, node = (gaps == 0).nonzero()
    gaps[at, node] = 1
    d = (1 / gaps) @ w
    d[at] = w[node]
    return np.sign(d) * np.sign(gaps).prod(axis=1)


def _levelled(problem: FitData, family: Family, signs: np.ndarray | int) -> tuple[Terms | None, np.ndarray]:
    """The function whose error on these μ + ν + 2 samples is ±λ in turn, and that error.

    A divided difference over all of them annihilates the numerator, which leaves a symmetric eigenproblem.
    """
    x, f, u = problem.samples.z, problem.targets[:, 0], problem.error_weights[:, 0]
    count = max(family.degrees or (0,)) + 1
    at = ((np.arange(count) + 0.5) * len(x) / count).astype(int)
    space = family.space(problem, Nodes(x[at], f[at, None], np.ones(count, bool)))
    gaps = x[:, None] - x
    np.fill_diagonal(gaps, 1)
    logs = np.log(np.abs(gaps))
    scale = logs[:, at].sum(axis=1) - (logs.sum(axis=1) + np.log(u)) / 2
    basis = Rows.of(problem, x[at]).values
    basis[at] = np.eye(count)
    basis *= (np.sign(gaps[:, at]).prod(axis=1) * np.exp(scale - scale.max()))[:, None]
    turn = (-1.0) ** np.arange(len(x))
    q, r = np.linalg.qr(basis @ space.weights)
    if not np.isfinite(r).all():
        return None, f
    levels, vectors = np.linalg.eigh(q.T @ ((turn * u * f)[:, None] * q))
    # The columns of q v have the signs of the denominator, and one eigenvector at most has the right ones.
    agreement = np.abs(np.sign((q @ vectors).T * signs).sum(axis=1))
    k = int(np.lexsort((np.abs(levels), -agreement))[0])
    level = turn * (levels[k] or np.finfo(float).tiny)
    w = space.weights @ solved(r, vectors[:, k])
    return space.exact((f - level / u)[at, None], w / np.linalg.norm(w)), level


def _corrected(problem: FitData, family: Family, terms: Terms, level: np.ndarray) -> tuple[Terms, np.ndarray]:
    """Newton steps on the same equations. Near rounding, the eigenvector is off where d is small."""
    u, turn = problem.error_weights, np.sign(level)[:, None]
    miss = signed_errors(problem, terms) - level
    for _ in range(3):
        if not (1e-3 * abs(level[0]) < np.abs(miss).max() < 1e-6 * problem.size and terms.w.all()):
            break
        space = family.space(problem, Nodes(terms.z, terms.f, np.ones(len(terms.z), bool)))
        cauchy = Rows.of(problem, terms.z).over(terms.w).values * u
        poles = ((problem.predicted(terms) - terms.f.T) * cauchy) @ space.weights
        if space.shifts is not None:
            poles -= cauchy @ space.shifts[0]
        jacobian = np.hstack([turn, -poles, cauchy @ space.extras])
        sizes = np.abs(jacobian).max(axis=0) + np.finfo(float).tiny
        if not np.isfinite(sizes).all():
            break
        step = np.linalg.lstsq(jacobian / sizes, miss, rcond=0)[0] / sizes
        y, gamma = np.split(step[1:], [poles.shape[1]])
        trial, raised = space.terms(y, gamma[None], terms.w), level + step[0] * turn[:, 0]
        if (
            trial is None
            or not np.abs(left := signed_errors(problem, trial) - raised).max() < np.abs(miss).max()
        ):
            break
        terms, level, miss = trial, raised, left
    return terms, level
