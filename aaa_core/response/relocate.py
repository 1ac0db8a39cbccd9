"""Moving the poles: vector fitting for long moves, damped Gauss-Newton steps down to the minimum.

Vector fitting (Gustavsen and Semlyen, with Gustavsen's relaxation) solves a linearised problem whose
fixed point is not the least-squares optimum. Variable projection with Kaufman's Jacobian finds that.
"""

import math

import numpy as np

from .linear import Model, all_poles, combine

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
    damping = 0.03
    for _ in range(steps):
        if not model.n_poles or model.rss <= floor:
            break
        hessian, gradient = _normal_equations(model)
        scale = 1 / np.sqrt(np.maximum(hessian.diagonal(), 1e-300))
        hessian, gradient = hessian * scale * scale[:, None], gradient * scale
        # This bounds the curvature that Gauss-Newton leaves out, so it fades as the residual does.
        distance = model.problem.distance(model.poles)
        curvature = math.sqrt(model.rss) * scale / np.concatenate([distance[: model.pairs], distance])
        for _ in range(6):
            step = _bounded_step(model, hessian + np.diag(damping * curvature + 1e-14), gradient, scale)
            predicted = step @ (2 * gradient - hessian @ step)
            if not predicted > 0.3 * gain * model.rss and damping < 1:
                return model
            trial = model.with_poles(_moved(model, step * scale))
            won = model.rss - trial.rss
            if won > 0 and trial.n_poles == model.n_poles:
                break
            damping *= 8
        else:
            break
        damping *= 0.2 if won > 0.6 * predicted else 1 if won > 0.25 * predicted else 3
        model = trial
        if max(won, predicted) < gain * model.rss:
            break
    return model


def _normal_equations(model: Model) -> tuple[np.ndarray, np.ndarray]:
    """JᵀJ and Jᵀe for the poles' real and imaginary parts. All components share one projection."""
    problem, n, c = model.problem, model.n_poles, model.pairs
    squares = model.cauchy * model.cauchy
    if problem.pinned:
        squares -= all_poles(model.poles, c)[:, None] ** -2
    slopes = combine(squares, c).view(float)
    if problem.weights is not None:
        slopes *= problem.weights.repeat(2)
    slopes = model.project_out(slopes)
    gram, pull = slopes @ slopes.T, model.residual @ slopes.T
    # A pair's residue x + iy turns a move α + iβ into the coefficients xα − yβ and yα + xβ.
    swap = np.concatenate([np.arange(c, 2 * c), np.arange(c), np.arange(2 * c, n)])
    x = model.coefficients[:, :n].copy()
    y = np.zeros_like(x)
    y[:, :c], y[:, c : 2 * c] = x[:, c : 2 * c], -x[:, c : 2 * c]
    x[:, c : 2 * c] = x[:, :c]
    swapped = gram[:, swap]
    cross = swapped * (x.T @ y)
    hessian = gram * (x.T @ x) + cross + cross.T + swapped[swap] * (y.T @ y)
    problem.effort.spent += slopes.size * (n + len(x))
    return hessian, (x * pull + y * pull[:, swap]).sum(axis=0)


def _bounded_step(model: Model, matrix: np.ndarray, gradient: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """The scaled step. A pole that would cross the axis goes most of the way, and the others adapt."""
    step = np.linalg.solve(matrix, gradient)
    if not model.problem.stable:
        return step
    room = -0.9 * all_poles(model.poles, model.pairs).real / scale
    room[model.pairs : 2 * model.pairs] = np.inf
    held = np.zeros(len(step), bool)
    for _ in range(4):
        if not (over := step > room).any():
            break
        held |= over
        step[held], free = room[held], ~held
        step[free] = np.linalg.solve(
            matrix[free][:, free], gradient[free] - matrix[free][:, held] @ step[held]
        )
    return step


def _moved(model: Model, step: np.ndarray) -> np.ndarray:
    """The poles after a step. Those that interact move as zeros of a denominator, and so can meet or part."""
    c = model.pairs
    move = np.concatenate([step[:c] + 1j * step[c : 2 * c], step[2 * c :]])
    gaps = np.abs(model.poles[:, None] - all_poles(model.poles, c))
    gaps[gaps == 0] = np.inf
    close = np.abs(all_poles(move, c)) > 0.1 * gaps
    if not close.any():
        return model.poles + move
    hit = close.any(axis=0)
    joint = close.any(axis=1) | np.concatenate([hit[:c] | hit[c : 2 * c], hit[2 * c :]])
    together = _zeros(model.poles[joint], -step[np.concatenate([joint[:c], joint])])
    return np.concatenate([(model.poles + move)[~joint], together])


def _vector_fit(model: Model) -> Model:
    """Move the poles to the zeros of the σ for which σh is nearest to a model with the present poles."""
    problem, n = model.problem, model.n_poles
    basis = combine(model.cauchy, model.pairs, 1)
    basis[n] = 1
    triangles = [
        np.linalg.qr(model.project_out((basis * h).view(float)).T, mode="r")
        for h in mixtures(problem.values, _MIXTURES)
    ]
    problem.effort.spent += 6 * len(triangles) * basis.size * n
    # The mean real part of σ is held away from zero.
    mean = basis.real.mean(axis=1) * np.linalg.norm(problem.data)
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
