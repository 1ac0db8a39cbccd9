"""What goes wrong in one channel of a logger: no signal, stuck stretches, spikes and clipping."""

import numpy as np

# A sensor that repeats one value this often, under steady shaking, has stopped.
_STUCK = 100
# So has one that does so for the first number of samples, just after it crossed the second number of its
# smallest steps in as many. A smooth signal comes to rest far more slowly.
_SUDDEN, _LIVELY = 12, 60
# A spike leaves and returns by this many times the largest step of so many samples on either side.
_SPIKE, _AROUND_SPIKE = 20, 8
# Clipping leaves at least this many samples at an extreme, or within this share of the range from it. They
# are then at least half as many as in the next, wider share. A sine has little over a quarter.
_PILE, _BLUR, _BESIDE = 3, 0.005, 0.1
# A signal with this share of its samples at each extreme only switches between them.
_SWITCHING = 0.4


def swings(row: np.ndarray) -> bool:
    """Whether a channel both rises and falls, as a constant, a clock or a counter does not."""
    steps = np.diff(row[np.isfinite(row)])
    return bool(steps.min(initial=0) < 0 < steps.max(initial=0))


def runs_of(flags: np.ndarray) -> np.ndarray:
    """The start and the stop of each run of True, (n, 2)."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)


def unusable(row: np.ndarray, drive: np.ndarray | None, is_one_hit: bool) -> np.ndarray:
    """Where an output is missing, stuck or a spike, given the input if there is one."""
    lost = ~np.isfinite(row)
    with np.errstate(invalid="ignore"):
        steps = np.nan_to_num(np.abs(np.diff(row)), nan=0, posinf=0)
    runs = runs_of(row[1:] == row[:-1])
    runs = runs[runs[:, 1] - runs[:, 0] >= _SUDDEN]
    if len(runs):
        smallest, extremes = steps.min(where=steps > 0, initial=np.inf), (np.nanmin(row), np.nanmax(row))
        force = np.ones(len(row)) if drive is None else _off_rest(drive) ** 2
        usual = force.mean()
        for start, stop in runs:
            long = stop - start >= _STUCK
            lively = steps[max(start - _SUDDEN, 0) : start].sum() > _LIVELY * smallest
            shaken = not is_one_hit and force[start:stop].mean() > usual / 2
            # A short stay at an extreme is clipping.
            if (long and shaken) or (lively and (long or row[start] not in extremes)):
                lost[start : stop + 1] = True
    lost[_spikes(steps, drive)] = True
    return lost


def _off_rest(drive: np.ndarray) -> np.ndarray:
    """The input's distance from its median, at most 1, and 0 where it is missing."""
    finite = np.isfinite(drive)
    force = np.where(finite, np.abs(drive - np.median(drive[finite])), 0)
    return force / (force.max() or 1.0)


def span_of_force(drive: np.ndarray) -> tuple[int, int]:
    """The samples between which nearly all of an input falls."""
    shares = np.cumsum(_off_rest(drive) ** 4)  # so that the noise of a long record does not count
    start, stop = shares.searchsorted(np.array([0.01, 0.99]) * shares[-1]).tolist()
    return start, stop


def _spikes(steps: np.ndarray, drive: np.ndarray | None) -> list[int]:
    """The single samples that are far off, unless the input is so too, as under a hammer."""
    both, found = np.minimum(steps[:-1], steps[1:]), []
    for k in np.flatnonzero(both > _SPIKE * steps.mean()).tolist():
        near = slice(max(k - _AROUND_SPIKE, 0), k + _AROUND_SPIKE + 2)
        if both[k] > _SPIKE * np.sort(steps[near])[-3]:
            found.append(k + 1)
    if drive is not None and found:
        force = _off_rest(drive)
        usual = _SPIKE * force.mean()
        found = [k for k in found if force[max(k - _AROUND_SPIKE, 0) : k + _AROUND_SPIKE].max() < usual]
    return found


def is_clipped(row: np.ndarray) -> bool:
    """Whether samples pile up at an extreme. Rounding to a few levels makes the extremes rare instead."""
    from_top = (row.max() - row) / np.ptp(row)
    return _is_piled(from_top) or _is_piled(1 - from_top)


def _is_piled(depths: np.ndarray) -> bool:
    """From each sample's distance from an extreme, as a share of the range."""
    exact, blurred = depths == 0, depths <= _BLUR
    # A signal that rests at its extreme, as a hammer's force does, is not clipped.
    far = np.mean(depths >= 1 - _BLUR)
    if not _PILE <= blurred.sum() < len(depths) / 2 or min(far, blurred.mean()) > _SWITCHING:
        return False
    others = depths[~exact]
    if others.min() == others.max():  # a square pulse
        return False
    if exact.sum() >= max(_PILE, 2 * np.sum(others <= max(2 * _BLUR, others.min()))):
        return True
    # Noise or later processing blurs the limit. The one highest sample of each period is no such pile.
    plateaus = np.sum(blurred[1:] & blurred[:-1])
    rest = depths[~blurred]
    return bool(plateaus >= 2 and 2 * blurred.sum() >= np.sum(rest <= max(_BESIDE, 4 * rest.min())))
