"""An augmented Lagrangian method, whose cost grows only with the cube of the ports.

It works on the frequencies that have violated, and solves Newton's equations by conjugate gradients, so no
matrix couples all entries. A few rounds suffice unless the device is nearly lossless and its error tiny.
"""

import math

import numpy as np

from .fixed_poles import CLOSE_ENOUGH, RIDGE, FixedPoles
from .limits import Excess, adjoint
from .problem import Entries, Problem, basis, stacked

_FIRST_PENALTY, _GROWTH = 4.0, 4.0
# Beyond this, conjugate gradients no longer converge, and the multipliers must do the rest.
_MOST_PENALTY = 1e5
# A point is held inside the bound by what would cost this share of the RMS error, if it alone were moved,
# and by at most this share of its size. The margin covers the peaks between the points.
_MARGIN = 0.01
_NEWTON_STEPS, _NEWTON_TOLERANCE = 4, 1e-3
_CG_STEPS, _CG_TOLERANCE = 40, 1e-3
_BACKTRACKS = 12


def raise_penalty(
    fixed: FixedPoles, goal: float, give_up: float, rounds: int, least_ridge: float = 0.0
) -> bool:
    """Improve `fixed`'s best model. False if it ends neither close to the optimum nor above `give_up`.

    `goal` is a first guess at the squared error.
    """
    problem = fixed.problem
    omega, multipliers = np.empty(0), np.empty((0, problem.entries.ports, problem.entries.ports), complex)
    back, free, _ = fixed.whitened(max(RIDGE * max(goal, fixed.least_rss), least_ridge))
    x, penalty = fixed.origin + back @ free, _FIRST_PENALTY
    for _ in range(rounds):
        rss = fixed.error(x)
        if rss > give_up:
            return True
        finished, on_grid, peaks = fixed.inspect(x)
        if finished:
            return True
        new = np.setdiff1d(np.concatenate([on_grid, peaks]), omega)
        omega, multipliers = np.append(omega, new), np.pad(multipliers, [(0, len(new)), (0, 0), (0, 0)])

        back, free, metric = fixed.whitened(max(RIDGE * rss, least_ridge))
        functions = basis(fixed.poles, omega)
        rows, pinned = functions @ back, problem.entries.unpack(functions @ fixed.origin)
        # How far a unit of error can move each point: little in the band, and much outside it.
        reach = np.linalg.norm(rows, axis=1)
        margin = _MARGIN * np.minimum(math.sqrt(rss) * reach, problem.size(omega))
        cost = np.linalg.norm(multipliers, axis=(1, 2)) @ margin
        margin /= max(1, 4 * cost / (CLOSE_ENOUGH * rss))
        y, stiffness = np.linalg.solve(fixed.free.T @ back, fixed.free.T @ x), penalty / reach**2
        shift = pinned + multipliers / stiffness[:, None, None]
        y, multipliers = _minimised(problem, rows, margin, stiffness, shift, free, metric, y)
        x, penalty = fixed.origin + back @ y, min(penalty * _GROWTH, _MOST_PENALTY)
    return fixed.error(x) > give_up or fixed.inspect(x).finished


def _minimised(
    problem: Problem,
    rows: np.ndarray,
    margin: np.ndarray,
    stiffness: np.ndarray,
    shift: np.ndarray,
    free: np.ndarray,
    metric: np.ndarray,
    y: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Lower Σ metric · (y − free)² + Σ stiffness · excess², and return y with the next multipliers."""
    entries = problem.entries

    def measured(y: np.ndarray) -> tuple[Excess, float]:
        excess = problem.limit.excess(entries.unpack(rows @ y) + shift, margin)
        return excess, (np.sum(metric * (y - free) ** 2) + stiffness @ (excess.over**2).sum(axis=1)) / 2

    excess, value = measured(y)
    for _ in range(_NEWTON_STEPS):
        active = np.flatnonzero(excess.over.any(axis=1))
        part, root = excess.take(active), np.sqrt(stiffness[active, None])
        real = stacked(rows[active] * root)
        gradient = metric * (y - free) + real.T @ stacked(root * entries.pack(part.matrices()))
        step = -_newton_step(entries, real, part, metric, gradient)
        gain, length = -float(np.sum(step * gradient)), 1.0
        for _ in range(_BACKTRACKS):
            trial, trial_value = measured(y + length * step)
            if trial_value <= value:
                break
            # The least point of the parabola through both values, with the known slope.
            length *= max(0.1, gain * length / (2 * (trial_value - value + gain * length)))
        else:
            break
        y, excess, value = y + length * step, trial, trial_value
        if gain < _NEWTON_TOLERANCE * value:
            break
    return y, excess.matrices() * stiffness[:, None, None]


def _newton_step(
    entries: Entries, real: np.ndarray, excess: Excess, metric: np.ndarray, gradient: np.ndarray
) -> np.ndarray:
    """Conjugate gradients, preconditioned by the mean curvature over each frequency's entries."""
    hermitian, skew = excess.curvatures()
    same, cross, points = (hermitian + skew) / 2, (hermitian - skew) / 2, len(hermitian)
    left_h, right_h = adjoint(excess.left), adjoint(excess.right)

    def times_hessian(change: np.ndarray) -> np.ndarray:
        h = real @ change
        t = left_h @ entries.unpack(h[:points] + 1j * h[points:]) @ excess.right
        return metric * change + real.T @ stacked(
            entries.pack(excess.left @ (same * t + cross * adjoint(t)) @ right_h)
        )

    mean = (real.T * np.tile(same.mean(axis=(1, 2)), 2)) @ real
    inverses = np.linalg.inv(mean + metric.T[:, None] * np.eye(len(mean)))

    def preconditioned(r: np.ndarray) -> np.ndarray:
        return inverses[0] @ r if len(inverses) == 1 else (inverses @ r.T[:, :, None])[:, :, 0].T

    step, residual = np.zeros_like(gradient), gradient
    direction = preconditioned(residual)
    product = first = np.sum(residual * direction)
    for _ in range(_CG_STEPS):
        if product <= _CG_TOLERANCE * first:
            break
        image = times_hessian(direction)
        length = product / np.sum(direction * image)
        step, residual = step + length * direction, residual - length * image
        eased = preconditioned(residual)
        product, before = np.sum(residual * eased), product
        direction = eased + product / before * direction
    return step
