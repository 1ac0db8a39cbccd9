"""Follow modes from one measurement to the next.

Each track predicts its mode's frequency, damping, strength and shape, and learns how far off its predictions
usually are. A measurement's modes go to the tracks by the assignment of greatest likelihood. Errors are taken
as Cauchy distributed, so that a sudden step in one feature does not outweigh agreement in the others.
"""

import math
from typing import NamedTuple

import numpy as np

# A mode's features: the logarithms of its frequency, damping ratio and strength, and its shape's direction.
_FREQUENCY, _DAMPING, _STRENGTH, _SHAPE = range(4)
_FIRST_SPREAD = np.array([0.01, 0.3, 0.3, 0.3])  # of a track that has been seen once
_LEAST_SPREAD = 0.03  # however steady a track has been; for the frequency, in half-widths of the resonance
_RANGE = np.array([5.0, 3.0, 5.0, 4.0])  # over which the features of an unrelated mode lie
_BIRTH_ODDS = 1e-4  # of a new mode against one that goes on
_FARTHEST = math.log(1.25)  # a mode that jumps further is a new one, unless its track is as erratic
_MEMORY = 20  # measurements that a track averages over
_PATIENCE = 10  # a track ends when missed this many times as often as it was seen
_LEAST_DAMPING = 1e-9
_IMPOSSIBLE = 1e6
_ROUNDS = 3  # of dealing a reference's modes again, after which hardly any changes its place
_IN_PLACE = 7.5  # median deviations, or five standard ones. A mode further from its usual frequency jumped
_JUMP_ODDS = 100  # that a mode has jumped and is not a new one, to match it: a wrong match is a false alarm


def follow_modes(step: np.ndarray, poles: np.ndarray, residues: np.ndarray, std: np.ndarray) -> np.ndarray:
    """A track number for each mode. It depends only on the modes of the same and of earlier steps.

    Parameters
    ----------
    step : (n,) int ndarray
        The measurement that each mode is from, in rising order. Numbers that are left out are gaps.
    poles : (n,) complex ndarray
    residues : (n, components) complex ndarray
        NaN for an absent component.
    std : (n, 2) ndarray
        The standard deviations of the poles' moduli and of their damping ratios, or NaN.
    """
    from scipy.optimize import linear_sum_assignment

    features, shapes, errors = _features(poles, residues, std)
    tracks, numbers = _Tracks(shapes.shape[1]), np.empty(len(step), int)
    birth = np.log(_RANGE).sum() - math.log(_BIRTH_ODDS)
    for own in _measurements(step):
        now = int(step[own[0]])
        misses = tracks.misses(now, features[own], shapes[own])
        costs = np.hstack([tracks.costs(now, misses, errors[own]), np.full((len(own), len(own)), birth)])
        chosen = linear_sum_assignment(costs)[1]
        old = chosen < len(tracks.state)
        seen, born = own[old], own[~old]
        numbers[seen] = tracks.update(now, chosen[old], misses[old, chosen[old]], shapes[seen], errors[seen])
        numbers[born] = tracks.renew(now, features[born], shapes[born])
    return numbers


def _measurements(step: np.ndarray) -> list[np.ndarray]:
    return np.split(np.arange(len(step)), np.flatnonzero(np.diff(step)) + 1) if len(step) else []


def _features(poles: np.ndarray, residues: np.ndarray, std: np.ndarray) -> tuple[np.ndarray, ...]:
    """The three logarithms, the shapes as unit vectors, and the standard deviations of all four features."""
    tiny = np.finfo(float).tiny
    modulus, residues = np.maximum(np.abs(poles), tiny), np.nan_to_num(residues)
    damping = np.maximum(np.abs(poles.real) / modulus, _LEAST_DAMPING)
    strength = np.maximum(np.linalg.norm(residues, axis=1), tiny)
    # A residue is about as uncertain, relatively, as the damping.
    relative = np.column_stack([std[:, 0] / modulus, *[std[:, 1] / damping] * 3])
    logarithms = np.log(np.column_stack([modulus, damping, strength]))
    return logarithms, residues / strength[:, None], np.minimum(np.nan_to_num(relative), _RANGE)


def _misses(features: np.ndarray, shapes: np.ndarray, level: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """How far each mode is from each expected level and shape: (modes, expected, features)."""
    turn = np.sqrt(np.maximum(2 - 2 * (shapes @ shape.conj().T).real, 0))
    return np.dstack([features[:, None] - level, turn])


def _scale(spread: np.ndarray, level: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """How large those misses usually are."""
    least = np.full(spread.shape, _LEAST_SPREAD)
    least[:, _FREQUENCY] *= np.exp(level[:, _DAMPING])
    return np.hypot(np.maximum(spread, least), errors[:, None])


def _cauchy_costs(misses: np.ndarray, scale: np.ndarray) -> np.ndarray:
    return np.log(math.pi * (scale + misses**2 / scale)).sum(axis=2)


class _Tracks:
    """The tracks that have not ended."""

    def __init__(self, components: int) -> None:
        counts = [(name, int) for name in ("number", "last_step", "seen", "missed")]
        estimates = [("level", float, (3,)), ("slope", float), ("shape", complex, (components,))]
        self.state = np.zeros(0, [*counts, *estimates, ("spread", float, (4,))])
        self._born = 0

    def _predicted(self, now: int) -> np.ndarray:
        level = self.state["level"].copy()
        level[:, _FREQUENCY] += self.state["slope"] * (now - self.state["last_step"])
        return level

    def misses(self, now: int, features: np.ndarray, shapes: np.ndarray) -> np.ndarray:
        """How far each mode is from each track's prediction: (modes, tracks, features)."""
        return _misses(features, shapes, self._predicted(now), self.state["shape"])

    def costs(self, now: int, misses: np.ndarray, errors: np.ndarray) -> np.ndarray:
        """The negative log-likelihood that each mode continues each track."""
        state = self.state
        spread = state["spread"] * (1 + (now - state["last_step"] - 1) / _MEMORY)[:, None]
        costs = _cauchy_costs(misses, _scale(spread, state["level"], errors))
        costs += np.log1p(state["missed"] / np.minimum(state["seen"], _MEMORY))
        reach = np.maximum(_FARTHEST, 3 * spread[:, _FREQUENCY])
        return np.where(np.abs(misses[..., _FREQUENCY]) <= reach, costs, _IMPOSSIBLE)

    def update(
        self, now: int, which: np.ndarray, misses: np.ndarray, shapes: np.ndarray, errors: np.ndarray
    ) -> np.ndarray:
        """Move the tracks `which` toward their modes. Returns their numbers."""
        predicted = self._predicted(now)
        trust = np.where(self._blended(predicted, which), 0.0, 1.0)[:, None]
        self.state["missed"] += 1
        own = self.state[which]
        # A mode whose error bars are wider than usual moves its track less.
        trust = trust / np.maximum(1, (errors / np.maximum(2 * own["spread"], _LEAST_DAMPING)) ** 2)
        n = np.minimum(own["seen"] + 1, _MEMORY)
        gain = trust / n[:, None]
        # These two gains fit a straight line to the latest n frequencies.
        gain[:, _FREQUENCY] *= (4 * n - 2) / (n + 1)
        steepening = trust[:, _FREQUENCY] * 6 / (n * (n + 1)) / (now - own["last_step"])
        own["slope"] += steepening * misses[:, _FREQUENCY]
        own["level"] = predicted[which] + (gain * misses)[:, :_SHAPE]
        shape = own["shape"] + gain[:, _SHAPE, None] * (shapes - own["shape"])
        own["shape"] = shape / np.maximum(np.linalg.norm(shape, axis=1, keepdims=True), _LEAST_DAMPING)
        own["spread"] += trust / n[:, None] * (np.abs(misses) - own["spread"])
        own["last_step"], own["missed"] = now, 0
        own["seen"] += 1
        self.state[which] = own
        return own["number"]

    def _blended(self, predicted: np.ndarray, which: np.ndarray) -> np.ndarray:
        """Whether each of these tracks overlaps an established one that got no mode.

        A fit gives two modes that cross as one, whose damping and shape are those of neither.
        """
        state = self.state
        hidden = (state["seen"] >= _MEMORY // 4) & (state["missed"] < state["seen"])
        hidden[which] = False
        frequency, width = predicted[:, _FREQUENCY], np.exp(predicted[:, _DAMPING])
        apart = np.abs(frequency[which, None] - frequency[hidden])
        return (apart < np.maximum(width[which, None], width[hidden])).any(axis=1)

    def renew(self, now: int, features: np.ndarray, shapes: np.ndarray) -> np.ndarray:
        """End the tracks that are long lost, and start one for each of these modes. Returns their numbers."""
        lost = self.state["missed"] > _PATIENCE * self.state["seen"]
        new = np.zeros(len(features), self.state.dtype)
        if len(new) or lost.any():
            new["number"] = self._born + np.arange(len(new))
            new["last_step"], new["seen"] = now, 1
            new["level"], new["shape"], new["spread"] = features, shapes, _FIRST_SPREAD
            self.state, self._born = np.concatenate([self.state[~lost], new]), self._born + len(new)
        return new["number"]


class Modes(NamedTuple):
    """The modes of several measurements, as `follow_modes` takes them."""

    step: np.ndarray
    poles: np.ndarray
    residues: np.ndarray
    std: np.ndarray

    def take(self, which: np.ndarray) -> "Modes":
        return Modes(*(part[which] for part in self))


class KnownModes:
    """The modes of a reference, in order of frequency, to be recognised in other measurements.

    A track follows its mode, and may hand it to another after a jump. These stay as they were learned, and
    each measurement is matched alone.
    """

    def __init__(self, reference: Modes, measurements: int) -> None:
        self._measurements = measurements
        self._learn(reference, follow_modes(*reference))
        for _ in range(_ROUNDS):
            self._learn(reference, self.recognise(reference))

    def __len__(self) -> int:
        return len(self._level)

    def _learn(self, modes: Modes, numbers: np.ndarray) -> None:
        features, shapes, _ = _features(*modes[1:])
        members = [np.flatnonzero(numbers == number) for number in np.unique(numbers[numbers >= 0])]
        members.sort(key=lambda own: np.median(features[own, _FREQUENCY]))
        self._seen = np.array([len(own) for own in members], int)
        self._level, self._spread = np.empty((len(members), 3)), np.empty((len(members), 4))
        self._shape = np.empty((len(members), shapes.shape[1]), complex)
        for k, own in enumerate(members):
            self._level[k], shape = np.median(features[own], axis=0), shapes[own].mean(axis=0)
            self._shape[k] = shape / max(np.linalg.norm(shape), _LEAST_DAMPING)
            misses = _misses(features[own], shapes[own], self._level[k, None], self._shape[k, None])[:, 0]
            self._spread[k] = _FIRST_SPREAD / len(own) + np.median(np.abs(misses), axis=0)

    def recognise(self, modes: Modes) -> np.ndarray:
        """For each mode, the number of the known one that it is, or -1."""
        features, shapes, errors = _features(*modes[1:])
        numbers = np.full(len(features), -1)
        for own in _measurements(modes.step) if len(self) else ():
            misses = _misses(features[own], shapes[own], self._level, self._shape)
            # The weather moves all modes alike, and maybe by more than lies between two of them.
            first = _assigned(self._costs(misses, errors[own]))
            if len(matched := np.flatnonzero(first >= 0)):
                misses[..., _FREQUENCY] -= np.median(misses[matched, first[matched], _FREQUENCY])
            costs = self._costs(misses, errors[own])
            place = np.maximum(_IN_PLACE * self._spread[:, _FREQUENCY], np.exp(self._level[:, _DAMPING]))
            stayed = _assigned(np.where(np.abs(misses[..., _FREQUENCY]) <= place, costs, _IMPOSSIBLE))
            free = (stayed < 0)[:, None] & ~np.isin(np.arange(len(self)), stayed)
            jumped = _assigned(np.where(free, costs + math.log(_JUMP_ODDS), _IMPOSSIBLE))
            numbers[own] = np.maximum(stayed, jumped)
        return numbers

    def _costs(self, misses: np.ndarray, errors: np.ndarray) -> np.ndarray:
        """The logarithm of the odds that each mode is unrelated to each known one."""
        there = (self._seen + 1) / (self._measurements - self._seen + 1)
        costs = _cauchy_costs(misses, _scale(self._spread, self._level, errors))
        return costs - np.log(there * _RANGE.prod())


def _assigned(costs: np.ndarray) -> np.ndarray:
    """Each row's column in the cheapest assignment, or -1. A row without one costs nothing."""
    from scipy.optimize import linear_sum_assignment

    chosen = linear_sum_assignment(np.hstack([costs, np.zeros((len(costs), len(costs)))]))[1]
    return np.where(chosen < costs.shape[1], chosen, -1)
