"""Moving the poles: vector fitting for long moves, damped Gauss-Newton steps down to the minimum.

Vector fitting (Gustavsen and Semlyen, with Gustavsen's relaxation) solves a linearised problem whose
fixed point is not the least-squares optimum. Variable projection with Kaufman's Jacobian finds that.
"""

import contextlib
import math

import numpy as np

from .linear import Model, all_poles, combine
from .problem import triangle

_MIXTURES = 4


def refine(model: Model, gain: float, leaps: int = 3, steps: int = 8, floor: float = 0.0) -> Model:
    """Lower the squared error, until it is at `floor` or a step wins less than the share `gain` of it."""
    trial = model
    for _ in range(leaps):
        if not trial.n_poles or model.rss <= floor:
            break
        before, trial = trial.rss, _vector_fit(trial)
        if trial.rss < model.rss:
            model = trial
        if 0.8 * before < trial.rss < 1.2 * before:
            break
    return descend(model, gain, steps, floor)


def descend(model: Model, gain: float, steps: int, floor: float = 0.0) -> Model:
    """Levenberg-Marquardt steps on the poles, with the coefficients eliminated."""
    damping = 0.01
    for _ in range(steps):
        if not model.n_poles or model.rss <= floor:
            break
        jacobian, target, scale = _linearise(model)
        # This bounds the curvature that Gauss-Newton leaves out, so it fades as the residual does.
        distance = model.problem.distance(model.poles)
        curvature = math.sqrt(model.rss) * scale / np.concatenate([distance[: model.pairs], distance])
        enough, refusals = gain * model.rss, 0
        if not target @ target > enough:
            break
        while True:
            step = _bounded_step(model, jacobian, target, np.sqrt(damping * curvature + 1e-28), scale)
            predicted = target @ target - np.sum((target - jacobian @ step) ** 2)
            if not predicted > enough and not refusals and damping > 1e-9:
                damping *= 1e-3  # a long, flat valley may hide more
                continue
            if not predicted > 0.1 * enough or refusals > 5:
                return model
            trial = model.with_poles(_moved(model, step * scale))
            won = model.rss - trial.rss
            if won > 0 and trial.n_poles == model.n_poles:
                break
            damping, refusals = damping * 10 ** (1 + refusals / 2), refusals + 1
        damping *= 0.15 if won > 0.6 * predicted else 1 if won > 0.25 * predicted else 3
        model = trial
        if max(won, predicted) < enough:
            break
    return model


def _linearise(model: Model) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A square J with unit columns, b and a scale: the step scale·x on the poles lowers the squared error
    by ‖b‖² − ‖b − Jx‖². All components share one projection, so their number costs little.
    """
    problem, n, c = model.problem, model.n_poles, model.pairs
    squares = model.cauchy * model.cauchy
    if problem.pinned:
        squares -= all_poles(model.poles, c)[:, None] ** -2
    slopes = combine(squares, c).view(float)
    if problem.doubled_weights is not None:
        slopes *= problem.doubled_weights
    projected = (gram := model.gram_outside(slopes)) is None
    if gram is None:
        slopes = model.project_out(slopes)
        gram = slopes @ slopes.T
    # A pair's residue x + iy turns a move α + iβ into the coefficients xα − yβ and yα + xβ.
    swap = np.concatenate([np.arange(c, 2 * c), np.arange(c), np.arange(2 * c, n)])
    x = model.coefficients[:, :n].copy()
    y = np.zeros_like(x)
    y[:, :c], y[:, c : 2 * c] = x[:, c : 2 * c], -x[:, c : 2 * c]
    x[:, c : 2 * c] = x[:, :c]

    pull = model.residual @ slopes.T
    swapped = gram[:, swap]
    cross = swapped * (x.T @ y)
    hessian = gram * (x.T @ x) + cross + cross.T + swapped[swap] * (y.T @ y)
    scale = 1 / np.sqrt(np.maximum(hessian.diagonal(), 1e-200))
    problem.effort.spent += slopes.size * (n + len(x))
    with contextlib.suppress(np.linalg.LinAlgError):
        lower = np.linalg.cholesky(hessian * scale * scale[:, None] + 1e-13 * np.eye(n))
        if lower.diagonal().min() > 1e-3 or model.rss > 1e-6 * problem.energy:
            gradient = (x * pull + y * pull[:, swap]).sum(axis=0)
            return lower.T, np.linalg.solve(lower, gradient * scale), scale

    # Close fits of smooth data lie in valleys too flat for the normal equations.
    slopes = slopes if projected else model.project_out(slopes)
    r = triangle(np.vstack([slopes, model.residual]).T)[:n]
    blocks = (r[:, :n] * x[:, None] + r[:, swap] * y[:, None]) * scale
    stacked = np.column_stack([blocks.reshape(-1, n), r[:, n:].T.ravel()])
    r = triangle(stacked)[:n]
    problem.effort.spent += 3 * (slopes.size + stacked.size) * n
    return r[:, :n], r[:, n], scale


def _bounded_step(
    model: Model, jacobian: np.ndarray, target: np.ndarray, penalty: np.ndarray, scale: np.ndarray
) -> np.ndarray:
    """The scaled step. A pole that would pass its least damping stops short, and the others adapt."""
    problem, c, n = model.problem, model.pairs, model.n_poles
    real = np.concatenate([np.arange(c), np.arange(2 * c, n)])
    damping, side = np.abs(model.poles.real), np.ones(n)
    side[real] = -np.sign(model.poles.real)
    room = np.full(n, np.inf)
    if problem.stable or problem.widths is not None:
        room[real] = np.minimum(0.9 * damping, damping - problem.least_damping(model.poles)) / scale[real]
    matrix, rest = np.vstack([jacobian, np.diag(penalty)]), np.concatenate([target, np.zeros(n)])
    step, free = np.zeros(n), np.ones(n, bool)
    damped = np.hypot(jacobian.diagonal(), penalty).min() > 1e-3 or penalty.min() > 1e-6
    for _ in range(4):
        columns = matrix[:, free]
        if damped:
            step[free] = np.linalg.solve(columns.T @ columns, rest @ columns)
        else:
            r = triangle(np.column_stack([columns, rest]))[:-1]
            step[free] = np.linalg.solve(r[:, :-1], r[:, -1])
        problem.effort.spent += (4 if damped else 20) * n**3 + 1e5
        if not (over := side * step > room).any():
            break
        step[over], free[over] = side[over] * room[over], False
        rest = rest - matrix[:, over] @ step[over]
    return step


def _moved(model: Model, step: np.ndarray) -> np.ndarray:
    """The zeros of 1 − Σ δ_k / (s − p_k).

    They are p + δ to first order, but the model is far closer to linear in this denominator than in its
    poles, and two real poles can meet and become a pair.
    """
    c, poles = model.pairs, model.poles
    move = np.concatenate([step[:c] + 1j * step[c : 2 * c], step[2 * c :]])
    moves, gaps = all_poles(move, c), poles[:, None] - all_poles(poles, c)
    own = np.arange(len(poles))
    gaps[own, np.where(own < c, own, own + c)] = np.inf
    if not ((np.abs(moves) + np.abs(move)[:, None]) < 0.1 * np.abs(gaps)).all():
        return _zeros(poles, -step)
    shift = move
    for _ in range(4):
        shift = move / (1 - (1 / (gaps + shift[:, None])) @ moves)
    shift[c:] = shift[c:].real
    return poles + shift


def _vector_fit(model: Model) -> Model:
    """Move the poles to the zeros of the σ for which σh is nearest to a model with the present poles."""
    problem, n = model.problem, model.n_poles
    basis = combine(model.cauchy, model.pairs, 1)
    basis[n] = 1
    triangles = [_outside(model, (basis * h).view(float)) for h in mixtures(problem.values, _MIXTURES)]
    problem.effort.spent += 6 * len(triangles) * basis.size * n + 60 * n**3
    # The mean real part of σ is held away from zero.
    mean = basis.real.mean(axis=1) * math.sqrt(problem.energy)
    matrix = np.vstack([*triangles, mean])
    scale = 1 / np.maximum(np.linalg.norm(basis.view(float), axis=1), 1e-300)
    matrix *= scale
    norms = np.maximum(np.linalg.norm(matrix[:-1], axis=0), 1e-14 * np.abs(matrix).max() + 1e-300)
    target = np.zeros(len(matrix))
    target[-1] = 1
    sigma = np.linalg.lstsq(matrix / norms, target, rcond=1e-15)[0] / norms * scale
    if not abs(sigma[n]) > 1e-14 * np.abs(sigma).max():
        return model
    trial = model.with_poles(_zeros(model.poles, sigma[:n] / sigma[n]))
    return trial if trial.n_poles == n else model


def _outside(model: Model, rows: np.ndarray) -> np.ndarray:
    """R such that RᵀR is the Gram matrix of what the model's basis cannot match of the rows."""
    if (gram := model.gram_outside(rows)) is not None:
        with contextlib.suppress(np.linalg.LinAlgError):
            return np.linalg.cholesky(gram).T
    return triangle(model.project_out(rows).T)


def mixtures(values: np.ndarray, count: int) -> np.ndarray:
    """At most `count` sums of components. Each component is in one, so no pole is left out."""
    return values if len(values) <= count else np.array([values[k::count].sum(axis=0) for k in range(count)])


def _zeros(poles: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    """The zeros of 1 + Σ coefficients · basis, as eigenvalues of a real matrix."""
    c = int(np.count_nonzero(poles.imag))
    a = np.diag(all_poles(poles, c).real)
    first = np.arange(c)
    a[first, first + c], a[first + c, first] = poles[:c].imag, -poles[:c].imag
    a[:c] -= 2 * coefficients
    a[2 * c :] -= coefficients
    # With the large poles first, the QR algorithm keeps the relative accuracy of the small ones.
    order = np.argsort(-np.abs(all_poles(poles, c)), kind="stable")
    try:
        return np.linalg.eigvals(a[order][:, order]).astype(complex)
    except np.linalg.LinAlgError:
        return poles
