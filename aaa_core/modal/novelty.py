"""Test measurements against a healthy reference, at a known rate of false alarms.

Each feature is predicted twice by least squares over the reference: from the measured causes alone, and also
from its neighbouring features, which takes out whatever moves them together (Hawkins' regression adjustment).
For normal scatter, each prediction's error has Student's distribution, however short the reference and
whichever values it lacks. Hotelling's T² would need complete rows, and many more of them than features. The
tests depend on each other, so they are combined by the harmonic mean of their p-values.
"""

import math
from typing import NamedTuple

import numpy as np

from .regression import FEWEST_DEGREES, Regression, is_curved, log_p_value, regress

_FEWEST_ROWS = 12  # with fewer, a move must be over six standard deviations before one test of ten notices
_ROWS_A_CAUSE = 2  # for its slope and its curvature
_ROWS_A_NEIGHBOUR = 4  # so that the neighbours take at most a quarter of the degrees of freedom
_MOST_NEIGHBOURS = 6  # features move together for only a few reasons
_SHARED_ROWS = 0.6  # of a feature's rows, which its neighbours must leave complete

# The chance that, in any feature, a good value is taken for an outlier or a straight line for a curve. Either
# makes the scatter look smaller than it is, so this is well below the usual rate of false alarms.
_CHANCE = 0.004

# However steady a feature was, its scatter counts as no less than these: a share of its error bar, a share of
# the typical feature's scatter, and rounding. Both shares are low enough to be rare by chance.
_LEAST_OF_ERROR, _LEAST_OF_TYPICAL, _ROUNDING = 0.5, 0.1, 1e-9
# Beyond the range of a cause, a curvature too slight to show in the reference alters its slope so much.
_SLOPE_DOUBT = 0.02

_AS_CLEAR = 3  # error bars within this factor are those of modes that are about as easy to find


class Measurements(NamedTuple):
    """One a row. NaN is a value that is not known."""

    values: np.ndarray  # (n, features): relative changes, with related features next to each other
    errors: np.ndarray  # (n, features): their standard deviations from noise
    causes: np.ndarray  # (n, causes)

    def take(self, rows: np.ndarray) -> "Measurements":
        return Measurements(*(part[rows] for part in self))


def shortest_reference(causes: int) -> int:
    """How many rows a reference needs."""
    return _FEWEST_ROWS + _ROWS_A_CAUSE * causes


def log_p_of_losses(seen: np.ndarray, blur: np.ndarray) -> np.ndarray:
    """For each mode, the logarithm of the chance that a healthy row lacks one that is as steady and as clear.

    `seen` is (rows, modes) over the reference, and `blur` each mode's error bar over its half-width. As Good
    and Turing reason, the modes that were missed only a few times also speak for those that never were. One
    mode that was never there is counted in, so that the chance is not zero.
    """
    seen = seen[seen.sum(axis=1) >= np.median(seen.sum(axis=1)) / 2]  # a row with half the modes is a bad one
    rows, missed = len(seen) + 1, (~seen).sum(axis=0)
    expected = np.where(missed <= missed[:, None], missed, 1 / np.maximum(missed, 1))
    as_clear = ~(blur > _AS_CLEAR * blur[:, None])
    return np.log(np.minimum((1 / rows + (expected * as_clear).sum(axis=1)) / rows, 1))


class _Tests(NamedTuple):
    log_p: np.ndarray  # (n, 2, features): by the causes alone, and with the neighbours. NaN is no test
    misses: np.ndarray  # the values less their predictions

    def combined(self) -> np.ndarray:
        """The logarithm of each row's harmonic mean p-value, or NaN."""
        log_p = np.hstack([self.log_p[:, 0], self.log_p[:, 1]])
        count = np.isfinite(log_p).sum(axis=1)
        total = np.logaddexp.reduce(np.where(np.isnan(log_p), -np.inf, -log_p), axis=1)
        return np.where(count > 0, np.minimum(np.log(np.maximum(count, 1)) - total, 0), np.nan)

    def sizes(self, rate: float) -> np.ndarray:
        """(n, features): the miss by the causes alone where that is clear, since neighbours may move too."""
        alone = (self.log_p[:, 0] < math.log(rate)) | np.isnan(self.misses[:, 1])
        return np.where(alone, self.misses[:, 0], self.misses[:, 1])


class Scatter:
    """How features vary while all is well, learned from a reference whose causes are all known."""

    def __init__(self, reference: Measurements) -> None:
        self._centre = reference.causes.mean(axis=0)
        self._range = reference.causes.min(axis=0), reference.causes.max(axis=0)
        self._causes = reference.causes - self._centre
        self._values = reference.values.copy()
        self._features = self._values.shape[1]
        self._chance = _CHANCE / self._features
        self._error = np.array([_median(column) for column in reference.errors.T])
        self._curved = [is_curved(self._causes, column, self._chance) for column in self._values.T]
        self._regressions: dict[tuple[int, tuple[int, ...], bool], Regression | None] = {}
        # Outliers go first, or they would pull on the predictions of their neighbours.
        alone = [self._regression(j, (), True) for j in range(self._features)]
        for j, found in enumerate(alone):
            self._values[np.s_[:] if found is None else ~found.kept, j] = np.nan
        self._known = np.isfinite(self._values)
        everything = np.ones(self._features, bool)
        helped = [self._regression(j, self._neighbours(j, everything), True) for j in range(self._features)]
        typical = [_median(np.array([one.scatter for one in own if one])) for own in (alone, helped)]
        self._least = np.maximum(_LEAST_OF_TYPICAL * np.array(typical), _ROUNDING)

    def log_p_values(self, rows: Measurements) -> np.ndarray:
        """For each row, the logarithm of the chance that a healthy one is as unusual, or NaN."""
        return self._tests(rows).combined()

    def worst(self, rows: Measurements, rate: float) -> tuple[np.ndarray, np.ndarray]:
        """Each row's most unusual feature, and by how much it moved."""
        tests = self._tests(rows)
        feature = np.nansum(tests.log_p, axis=1).argmin(axis=1)
        return feature, tests.sizes(rate)[np.arange(len(feature)), feature]

    def moves(self, rows: Measurements, rate: float) -> np.ndarray:
        """(n, features): by how much the features moved that make a row unusual at `rate`. NaN for others.

        One feature that moves spoils the predictions of its neighbours. So the worst is set aside and the
        rest are tested again, until they pass.
        """
        left, moved = rows.values.copy(), np.full(rows.values.shape, np.nan)
        rest, active = rows._replace(values=left), np.arange(len(left))
        while len(active := active[self.log_p_values(rest.take(active)) < math.log(rate)]):
            worst, sizes = self.worst(rest.take(active), rate)
            moved[active, worst], left[active, worst] = sizes, np.nan
        # Each size again, now against only the features that stayed.
        for j in np.flatnonzero(np.isfinite(moved).any(axis=0)).tolist():
            own = np.flatnonzero(np.isfinite(moved[:, j]))
            values = np.where(np.arange(self._features) == j, rows.values, left)
            sizes = self._tests(rows._replace(values=values).take(own), only=j).sizes(rate)[:, j]
            moved[own, j] = np.where(np.isnan(sizes), moved[own, j], sizes)
        return moved

    def _tests(self, rows: Measurements, only: int | None = None) -> _Tests:
        tests = _Tests(*np.full((2, len(rows.values), 2, self._features), np.nan))
        known = np.column_stack([np.isfinite(rows.values), np.isfinite(rows.causes).all(axis=1)])
        patterns, which = np.unique(known, axis=0, return_inverse=True)
        for number, pattern in enumerate(patterns):
            own, present, with_causes = np.flatnonzero(which == number), pattern[:-1], bool(pattern[-1])
            alike = rows.take(own)
            for j in np.flatnonzero(present).tolist() if only is None else [only]:
                for kind, neighbours in enumerate([(), self._neighbours(j, present)]):
                    # Without its causes, a row may lie far beyond their range. Only neighbours can tell.
                    if with_causes or neighbours:
                        found = self._test(alike, j, neighbours, with_causes)
                        tests.log_p[own, kind, j], tests.misses[own, kind, j] = found
        return tests

    def _neighbours(self, feature: int, present: np.ndarray) -> tuple[int, ...]:
        """The features that help to predict one. A choice by their values would flatter the prediction."""
        rows = self._known[:, feature]
        count = int(rows.sum())
        chosen: list[int] = []
        shared = self._known[rows].sum(axis=0)
        order = np.lexsort((np.abs(np.arange(self._features) - feature), -shared))
        for other in order[present[order] & (order != feature)].tolist():
            left = int((rows & self._known[:, other]).sum())
            spare = left - 1 - _ROWS_A_CAUSE * len(self._centre)
            needed = max(_ROWS_A_NEIGHBOUR * (len(chosen) + 1), FEWEST_DEGREES + len(chosen) + 1)
            if len(chosen) == _MOST_NEIGHBOURS or left < _SHARED_ROWS * count or spare < needed:
                break
            rows = rows & self._known[:, other]
            chosen.append(other)
        return tuple(sorted(chosen))

    def _predictors(self, causes: np.ndarray, neighbours: np.ndarray, feature: int) -> np.ndarray:
        return np.column_stack([causes, *([causes**2] if self._curved[feature] else []), neighbours])

    def _regression(self, feature: int, neighbours: tuple[int, ...], with_causes: bool) -> Regression | None:
        if (key := (feature, neighbours, with_causes)) not in self._regressions:
            causes = self._causes if with_causes else self._causes[:, :0]
            predictors = self._predictors(causes, self._values[:, neighbours], feature)
            self._regressions[key] = regress(predictors, self._values[:, feature], self._chance)
        return self._regressions[key]

    def _test(
        self, rows: Measurements, feature: int, neighbours: tuple[int, ...], with_causes: bool
    ) -> tuple[np.ndarray | float, np.ndarray | float]:
        """The logarithms of one test's p-values, and the misses of its prediction."""
        if (found := self._regression(feature, neighbours, with_causes)) is None:
            return math.nan, math.nan

        def predictors(causes: np.ndarray) -> np.ndarray:
            centred = causes - self._centre if with_causes else causes[:, :0]
            return self._predictors(centred, rows.values[:, neighbours], feature)

        predicted, leverage = found.predict(predictors(rows.causes))
        extrapolated = predicted - found.predict(predictors(np.clip(rows.causes, *self._range)))[0]
        scatter = max(
            found.scatter, self._least[int(bool(neighbours))], _LEAST_OF_ERROR * self._error[feature]
        )
        variance = scatter**2 * (1 + leverage) + (_SLOPE_DOUBT * extrapolated) ** 2
        # A row that is noisier than the reference scatters more, by the part of the scatter that is noise.
        used = [*neighbours, feature]
        weights = np.append(found.slopes[len(found.slopes) - len(neighbours) :], 1) ** 2
        if usual := float(weights @ self._error[used] ** 2):
            noise = (weights * np.nan_to_num(rows.errors[:, used]) ** 2).sum(axis=1)
            variance += min(usual, scatter**2) * np.maximum(noise / usual - 1, 0)
        miss = rows.values[:, feature] - predicted
        return log_p_value(miss / np.sqrt(variance), found.degrees), miss


def _median(values: np.ndarray) -> float:
    """The lower median of the known values, or 0."""
    known = np.sort(values[np.isfinite(values)])
    return float(known[(len(known) - 1) // 2]) if len(known) else 0.0
