"""Finding the order: add poles, move them, and drop those that do not pay for themselves."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .linear import Model, solve
from .problem import Problem
from .propose import additions
from .relocate import descend, refine
from .whiteness import correlation, local_power, structure

_ROUNDS = 60
EFFORT = 3e10


@dataclass
class Search:
    problem: Problem
    most: int  # the highest order
    tolerance: float
    meets: Callable[[Model], bool]

    def __post_init__(self) -> None:
        self.floor = (0.01 * self.tolerance) ** 2
        self.lenient = True

    def run(self, model: Model) -> Model:
        model = self.settle(model)
        failures, pace = 0, 2
        for _ in range(_ROUNDS):
            if self.meets(model) or self.problem.effort.spent > EFFORT:
                break
            white = self.is_white(model)
            if failures >= (1 if white else 3):
                break
            trial = self.grown(model, 1 if white and pace <= 2 else pace, failures)
            if self.meets(trial) or self.advantage(trial, model) > 0.25:
                gained = trial.order - model.order
                pace = max(2, min(gained + 1, 2 + trial.order // 4))
                model, failures = trial, 0
            else:
                model = trial if self.advantage(trial, model) > 0 else model
                failures += 1
        if self.meets(model):
            return self.finish(self.economise(model))
        self.lenient = model.order >= self.most - 1
        return self.finish(self.simplify(self.prune(model)))

    def is_white(self, model: Model) -> bool:
        return not structure(model.errors, 1 - model.freedom / self.problem.data.size)

    def price(self, model: Model) -> float:
        """The fall in the squared error that one more pole must bring."""
        k = len(model.residual)
        variances = np.einsum("ij,ij->i", model.residual, model.residual) * k / max(model.freedom, 1)
        variances /= k
        m = self.problem.equations
        price = (
            2 * (variances.sum() * k - variances.max() * k) + 2 * math.log(max(m, 20)) * variances.max() * k
        )
        price *= 1 + 2 * math.log(max(m, 20)) / max(model.freedom, 1)
        if self.lenient:
            price *= max(1 - correlation(model.errors) ** 2, 0.1)
        return max(price, self.floor)

    def advantage(self, model: Model, other: Model) -> float:
        """By how many prices of a pole `model` is the better one."""
        price = self.price(model if model.rss < other.rss else other)
        saved = (
            other.order
            - model.order
            - 0.5 * (other.slope - model.slope)
            + 0.5 * (other.constant - model.constant)
        )
        return (other.rss - model.rss) / max(price, 1e-300) + saved

    def gain(self, model: Model) -> float:
        return max(0.1 * self.price(model) / max(model.rss, 1e-300), 2e-3) if model.rss > self.floor else 1.0

    def refined(self, model: Model, leaps: int = 3, steps: int = 6) -> Model:
        return refine(model, min(self.gain(model), 0.02), leaps, steps, self.floor)

    def settle(self, model: Model) -> Model:
        model = self.refined(model, steps=3)
        for _ in range(4):
            pruned = self.prune(model)
            if pruned is model:
                return self.refined(model, 0)
            model = self.refined(pruned, 0, 4)
        return model

    def grown(self, model: Model, pairs: int, attempt: int) -> Model:
        room = min(self.most + 4, self.problem.equations - 2) - model.order
        new = additions(model, max(min(pairs + attempt, room // 2), 0), attempt // 2)
        if attempt % 2 or not len(new) or self.most == 1:
            new = np.append(new[:-1], -2.0 if attempt % 2 else -math.sqrt(self.problem.lowest))
        if not self.problem.stable and attempt:
            new = -new.conj()
        return self.settle(solve(self.problem, np.concatenate([model.poles, new]), True, True))

    def costs(self, model: Model, inverse: np.ndarray, c: np.ndarray) -> np.ndarray:
        """The rise in the squared error from dropping each pole or pair, and last the slope."""
        p, n = model.pairs, model.n_poles
        d = np.maximum(inverse.diagonal(), 1e-300)
        single = (c * c).sum(axis=0) / d
        first = np.arange(p)
        lean = inverse[first, first + p] / d[:p]
        rest = np.maximum(d[p : 2 * p] - lean * lean * d[:p], 1e-15 * d[p : 2 * p])
        paired = single[:p] + ((c[:, p : 2 * p] - lean * c[:, :p]) ** 2).sum(axis=0) / rest
        return np.concatenate([paired, single[2 * p : n], single[-1:] if model.slope else []])

    def sizes(self, model: Model) -> np.ndarray:
        return np.concatenate([1 + (model.poles.imag > 0), np.ones(int(model.slope), int)])

    def without(self, model: Model, keep: np.ndarray) -> Model:
        n = len(model.poles)
        return solve(self.problem, model.poles[keep[:n]], model.constant, bool(keep[n:].any()))

    def prune(self, model: Model) -> Model:
        """Drop, one by one with the other poles held, what costs more than it brings or exceeds the cap."""
        sizes = self.sizes(model)
        prices = self.price(model) * sizes
        if model.slope:
            prices[-1] /= 2
        if len(model.poles):
            power = local_power(model.errors)
            reach = np.abs(np.delete(model.cauchy, np.s_[model.pairs : 2 * model.pairs], axis=0)) ** 2
            if self.problem.weights is not None:
                reach *= self.problem.weights**2
            local = reach @ power / np.maximum(reach.sum(axis=1), 1e-300)
            prices[: len(local)] *= np.maximum(1, local * len(power) / max(model.rss, 1e-300))
        keep = np.ones(len(sizes), bool)
        root, c = model.transform.copy(), model.coefficients.copy()
        while keep.any():
            worth = np.where(keep, self.costs(model, root.T @ root, c) / np.maximum(prices, 1e-300), np.inf)
            excess = sizes[keep].sum() - self.most
            j = int((worth * (sizes if excess == 1 else 1)).argmin())
            if worth[j] > 1 and excess <= 0:
                break
            keep[j] = False
            p = model.pairs
            for column in [j, j + p] if j < p else [j + p] if j < len(model.poles) else [-1]:
                v = root[:, column].copy()
                along = (v @ root) / max(v @ v, 1e-300)
                c -= np.outer(c[:, column], along)
                root -= np.outer(v, along)
        return model if keep.all() else self.without(model, keep)

    def smaller(self, model: Model, limit: float):
        """Models of lower order, the most promising first, with the other poles not yet moved."""
        costs = self.costs(model, model.transform.T @ model.transform, model.coefficients)
        for j in np.argsort(costs / self.sizes(model))[:2]:
            if costs[j] < limit:
                yield self.without(model, np.arange(len(costs)) != j)
        pairs = model.poles[: model.pairs]
        if len(pairs):
            j = int((pairs.imag / np.abs(pairs.real)).argmin())
            if pairs[j].imag < 2 * abs(pairs[j].real):
                poles = model.poles.copy()
                poles[j] = math.copysign(abs(pairs[j]), pairs[j].real)
                yield model.with_poles(poles)

    def simplify(self, model: Model) -> Model:
        while self.problem.effort.spent < 1.3 * EFFORT:
            for trial in self.smaller(model, 300 * self.price(model)):
                trial = self.refined(trial, 0)
                if self.advantage(trial, model) > 0:
                    model = trial
                    break
            else:
                break
        return model

    def economise(self, model: Model) -> Model:
        while self.problem.effort.spent < 1.3 * EFFORT:
            for trial in self.smaller(model, 1e4 * self.tolerance**2 * self.problem.data.size):
                if not self.meets(trial):
                    trial = self.refined(trial, 2)
                if self.meets(trial):
                    model = trial
                    break
            else:
                break
        return model

    def finish(self, model: Model) -> Model:
        met = self.meets(model)

        def better(trial: Model) -> Model:
            if met:
                return trial if self.meets(trial) else model
            return trial if self.advantage(trial, model) > 0 else model

        if model.slope:
            trial = self.refined(
                solve(self.problem, np.append(model.poles, -5.0), model.constant, False), 0, 12
            )
            if not met:
                model = better(trial)
        if model.constant:
            j = model.n_poles
            cost = (model.coefficients[:, j] ** 2).sum() / (model.transform[:, j] ** 2).sum()
            if cost < self.price(model):
                model = better(solve(self.problem, model.poles, False, model.slope))
        return better(descend(model, min(self.gain(model) / 20, 1e-3), 30))
