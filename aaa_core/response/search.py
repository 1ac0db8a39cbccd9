"""Finding the order: add poles, move them, and drop those that do not pay for themselves."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from ..numerics.scaling import EPS
from .linear import Model, solve
from .outliers import without_outliers
from .proportional import proportional_noise
from .propose import additions, real_addition
from .pruning import constant_cost, price, prune, shrink, size, smaller
from .relocate import descend, refine
from .resolution import unproven_needles, wildness, without_needles

_ROUNDS = 80
_ATTEMPTS = 3
# Slow progress by this many needles is a chase after something that stable poles cannot fit.
_MANY_NEEDLES = 6
# What is left of a pole's price when the order is there to be used.
_BARGAIN = 0.01
# A proportional term gives way to a real pole within this multiple of the top frequency.
_NEARBY = 20.0
# Needles stay after all if the fit without them is far worse, and off by more than this share of the data.
_TOLERABLE = 0.015


@dataclass
class Search:
    """One search, and what it learns on the way."""

    most: int  # the highest order
    fill: bool  # whether to use that order even on noise
    tolerance: float
    largest: Callable[[Model], float]  # the largest error in any component, under the caller's weights
    values: int  # how many complex numbers the tolerance applies to
    floor: float  # a squared error too small to matter
    beyond: Model | None = None  # the best model that had too high an order
    evened: np.ndarray | None = None  # the weights that even out noise which grows with the response
    exhausted: bool = False
    history: list[float] = field(default_factory=list)  # the largest error after each round

    def run(self, model: Model) -> Model:
        """The best model that can be reached from this one."""
        model = self._climb(self._capped(self._pruned(self._refined(model, 3, 1))))
        if self.meets(model):
            return self._finished(self._economised(model))
        if not self.fill:
            model = without_outliers(model)
        if unproven_needles(model):
            model.problem.effort.renew()
            self.beyond, self.exhausted = None, False
            blunt, *others = starts = without_needles(model)
            for trial in others + [self._refined(start, 0) for start in starts]:
                blunt = trial if self._advantage(trial, blunt) > 0 else blunt
            blunt = self._climb(blunt)
            if blunt.rss < max(3 * model.rss, _TOLERABLE**2 * model.problem.energy):
                model = blunt
        return self._finished(self._simplified(model))

    def meets(self, model: Model) -> bool:
        """Whether the tolerance holds, with a margin for the rounding of terms that cancel."""
        if not model.rss <= self.tolerance**2 * self.values:
            return False
        return self.largest(model) <= max(self.tolerance - 4 * EPS * model.cancellation, 0.3 * self.tolerance)

    def is_capped(self, model: Model) -> bool:
        """Whether a higher order than allowed is known to be better than `model`."""
        beyond = self.beyond
        if beyond is None:
            return False
        extra = max(size(beyond) - size(model), 1)
        return self.meets(beyond) or model.rss - beyond.rss > extra * _lenience(beyond) * price(beyond)

    def _climb(self, model: Model) -> Model:
        """Add poles for as long as that helps, more of them at a time while it does."""
        failures, chasing, pairs = 0, 0, 1
        for _ in range(_ROUNDS):
            self.history.append(self.largest(model))
            patient = model.structure or self.fill or self.is_capped(model)
            if self.meets(model) or failures >= (_ATTEMPTS if patient else 1):
                return model
            if model.problem.effort.share > 1:
                break
            if self.evened is None and not self.fill and (evening := proportional_noise(model)) is not None:
                self.evened, self.beyond, failures = evening, None, 0
                model = self._pruned(self._refined(model.moved_to(model.problem.trusting(evening)), 1))
            trial = self._grown(model, pairs + bool(model.structure), failures)
            advantage = self._advantage(trial, model)
            if self.meets(trial):
                return trial
            if advantage > 1 or (advantage > 0.25 and trial.rss < 0.999 * model.rss):
                failures, pairs = 0, max(1, min(trial.order - model.order, 1 + trial.order // 5))
            else:
                failures += 1
            if advantage > 0:
                slow, model = trial.rss > 0.5 * model.rss, trial
                chasing = chasing + 1 if slow and unproven_needles(model) >= _MANY_NEEDLES else 0
                if chasing > 2 and model.problem.widths is None:
                    return model
        self.exhausted = True
        return model

    def _grown(self, model: Model, pairs: int, attempt: int) -> Model:
        """Try new poles, of another kind at each attempt. At the cap they replace others."""
        problem = model.problem
        room = self.most - model.order
        pairs = min(pairs, max(room // 2, 1 + (room < 2)))
        if attempt == 0:
            new = additions(model, pairs)
        elif attempt == 1:
            new = np.append(additions(model, int(room != 1)), real_addition(model))
        else:
            outside = [1.3j - 0.2, problem.lowest * (0.7j - 0.2)]
            new = np.concatenate([additions(model, pairs, skip=1), outside])
        if not problem.stable and attempt:
            new = np.where(new.imag > 0, -new.conj(), new)
        # The basis must leave the data some freedom, even on trial.
        spare = problem.equations - 3 - model.n_poles
        new = new[np.cumsum(1 + (new.imag > 0)) <= spare]
        trial = solve(problem, np.concatenate([model.poles, new]), True, spare > 0)
        trial = self._refined(trial, 3, 2) if model.structure else self._refined(trial, 1, 2)
        if not model.structure and model.rss - trial.rss < self._price(model):
            return model
        return self._capped(self._pruned(trial))

    def _pruned(self, model: Model) -> Model:
        """Drop and move poles in turn, since each makes more of the other possible."""
        for _ in range(4):
            pruned = prune(model, self._price(model, lenient=True))
            model, before = self._refined(pruned, 0, 5), model
            if pruned is before or model.rss > 0.9 * pruned.rss:
                break
        return model

    def _capped(self, model: Model) -> Model:
        """Come down to the highest order allowed, and remember what that gave up."""
        if model.order > self.most and model.freedom > 0 and (not self.beyond or model.rss < self.beyond.rss):
            self.beyond = model
        while model.order > self.most:
            # Neighbours make up for a lost pole, so one leaves at a time where that is affordable.
            trials = [shrink(model, max(self.most, model.order - 1 - model.order // 16))]
            if model.order == self.most + 1 and model.order < 40:
                trials += [t for t in smaller(model, np.inf) if not np.array_equal(t.poles, trials[0].poles)]
            model = min((self._refined(trial, 2) for trial in trials), key=lambda trial: trial.rss)
        return model

    def _simplified(self, model: Model) -> Model:
        """Drop terms that the other poles can make up for by moving."""
        if self.fill or self.is_capped(model):
            return model
        if (trial := prune(model, self._price(model))) is not model:
            trial = self._refined(trial, 0)
            model = trial if self._advantage(trial, model, lenient=False) > 0 else model
        while model.problem.effort.share < 1.2:
            trials = (self._refined(trial, 0) for trial in smaller(model, 300 * self._price(model)))
            better = next((t for t in trials if self._advantage(t, model, lenient=False) > 0), None)
            if better is None:
                break
            model = better
        return model

    def _economised(self, model: Model) -> Model:
        """The lowest order found that still meets the tolerance."""
        limit = 1e4 * self.tolerance**2 * model.residual.size
        stride = model.order // 8
        while model.problem.effort.share < 1.2:
            trials = [shrink(model, model.order - stride)] if stride > 2 else smaller(model, limit)
            refined = (t if self.meets(t) else self._refined(t, 2) for t in trials)
            if (better := next(filter(self.meets, refined), None)) is not None:
                model = better
            elif stride > 2:
                stride //= 2
            else:
                break
        return model

    def _finished(self, model: Model) -> Model:
        """Keep only the polynomial part that the data calls for, and go all the way to the minimum."""
        met = self.meets(model)

        def acceptable(trial: Model, slack: float) -> bool:
            if met:
                return self.meets(trial)
            return trial.rss <= model.rss + slack and wildness(trial) <= wildness(model) + 1

        def polished(start: Model) -> Model:
            steps = 40 if start.problem.effort.share < 1.3 else 3
            gain = 0.02 if met else min(0.01 * price(start) / max(start.rss, 1e-300), 3e-3)
            return descend(start, 1e-6 if self.fill else gain, steps, 1e-30 * start.problem.energy)

        if model.constant and not self.fill and constant_cost(model) < self._price(model) / 2:
            trial = solve(model.problem, model.poles, False, model.slope)
            model = trial if acceptable(trial, self._price(model) / 2) else model
        if acceptable(trial := polished(model), 0):
            model = trial
        if model.slope:
            near = replace(model.problem, reach=max(_NEARBY, np.abs(model.poles).max(initial=0)))
            trial = solve(near, np.append(model.poles, -_NEARBY / 2), True, False)
            trial = self._refined(trial, 0, 3)
            if met or trial.rss < 1.2 * model.rss:
                trial = polished(trial)
            slack = 0 if self.fill else min(self._price(model), 0.005 * model.rss)
            if acceptable(trial, slack):
                model = trial
        # Damping that the data cannot tell from none is not left at the limit of the arithmetic.
        misfit = np.sqrt(model.rss / max(model.problem.energy, 1e-300))
        least = 1e-3 * misfit * model.problem.distance(model.poles)
        if (faint := np.abs(model.poles.real) < least).any():
            trial = model.with_poles(np.where(faint, 1j * model.poles.imag - least, model.poles))
            if acceptable(trial, 1e-6 * model.rss if self.fill else 0.1 * price(model)):
                model = trial
        return model

    def _refined(self, model: Model, leaps: int, steps: int = 6) -> Model:
        gain = min(max(0.1 * price(model) / max(model.rss, 1e-300), 2e-3), 0.02)
        return refine(model, gain, leaps, steps, self.floor)

    def _price(self, model: Model, lenient: bool = False) -> float:
        """The fall in the squared error that a pole must bring: less on the way up than in the end."""
        if self.fill or (model.order <= self.most and self.is_capped(model)):
            share = _BARGAIN
        else:
            share = _lenience(model) ** (1 if lenient else 0.5)
        return max(share * price(model), self.floor)

    def _advantage(self, model: Model, other: Model, lenient: bool = True) -> float:
        """By how many prices of a pole `model` is the better one."""
        each = self._price(model if model.rss < other.rss else other, lenient)
        return (other.rss - model.rss) / each + size(other) - size(model) + wildness(other) - wildness(model)


def _lenience(model: Model) -> float:
    """The share of the residual that may be noise. A smooth one, as of a delay, goes a little at a time."""
    return max(1 - model.correlation**2, 0.1)
