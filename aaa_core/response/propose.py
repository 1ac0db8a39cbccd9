"""Where to put poles: by AAA at the start, and afterwards where the residual is coherent."""

import numpy as np

from ..data.samples import Samples
from ..loop.plain import run_loop
from .linear import Model
from .problem import Problem
from .relocate import mixtures
from .whiteness import coherent_energy, windows

_SEED_TERMS = 24
_SEED_SAMPLES = 2000
_PLATEAU = 2.0


def seed(problem: Problem, most: int, rtol: float, engine: str) -> np.ndarray:
    """Real and upper poles, of order `most` at most, from an early AAA iterate."""
    terms = min(_SEED_TERMS, most // 2 + 2, len(problem.omega) // 3)
    if terms < 2:
        return np.empty(0, complex)
    rows = slice(None, None, -(-len(problem.omega) // _SEED_SAMPLES))
    u = None if problem.weights is None else np.maximum(problem.weights[rows], 1e-150)
    f = mixtures(problem.values[:, rows], 1)[0] / (1 if u is None else u)
    samples = Samples(problem.s[rows], f[:, None], u, u)
    trace = run_loop(samples, 0.0, terms, engine)
    # Later iterates only add poles that chase the noise.
    z, _, w = trace.iterates[
        int((trace.errors <= max(_PLATEAU * trace.errors.min(), rtol * samples.size)).argmax())
    ]
    # Starting values need no more accuracy than one eigenvalue problem gives.
    with np.errstate(all="ignore"):
        matrix = np.diag(z[1:]) - w[1:] * (z[1:] - z[0]) / w.sum()
    if not np.isfinite(matrix).all():
        return np.empty(0, complex)
    poles = np.linalg.eigvals(matrix)
    poles = poles[np.abs(poles) < 100]
    # One-sided data leaves real poles slightly off the real axis, and places the lower poles poorly.
    poles = np.where(np.abs(poles.imag) < 0.3 * np.abs(poles.real), poles.real, poles)
    poles = poles[poles.imag >= 0]
    return poles[np.cumsum(1 + (poles.imag > 0)) <= most]


def additions(model: Model, count: int, skip: int = 0) -> np.ndarray:
    """Upper poles for the `count` separate stretches where the residual has the most coherent energy."""
    omega, errors = model.problem.omega, model.errors[:16]
    start, size = windows(len(omega))
    stop = start + size
    energy = coherent_energy(errors, start, size).sum(axis=0)
    edges = np.concatenate([omega[:1], (omega[1:] + omega[:-1]) / 2, omega[-1:]])
    poles = []
    for _ in range(count + skip):
        best = energy.argmax()
        if energy[best] <= 0:
            break
        low, high = edges[start[best]], edges[stop[best]]
        centre = omega[start[best] + size[best] // 2]
        width = max(min((high - low) / 2, max(centre, model.problem.lowest)), 1e-9 * centre)
        poles.append(complex(-width, max(centre, width / 2)))
        energy[(start <= stop[best]) & (stop >= start[best])] = 0
    return np.array(poles[skip:], complex)


def real_addition(model: Model) -> complex:
    """The real pole, of a few a decade, that lowers the squared error most while the others stay."""
    problem = model.problem
    low = max(problem.lowest / 3, 1e-15)
    rates = np.geomspace(low, 3, 3 + int(2.5 * np.log10(3 / low)))
    poles = -rates if problem.stable else np.concatenate([-rates, rates])
    rows = (problem.s if problem.pinned else 1) / (problem.s - poles[:, None])
    rows = (rows if problem.weights is None else rows * problem.weights).view(float)
    fresh = model.project_out(rows)
    norms = (fresh * fresh).sum(axis=1) + 1e-24 * (rows * rows).sum(axis=1) + 1e-300
    return complex(poles[(((model.residual @ fresh.T) ** 2).sum(axis=0) / norms).argmax()])
