"""Judge each later row of a group against the group's healthy reference."""

import math
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from aaa_core.backend import KnownModes, Measurements, Scatter, log_p_of_losses

from .. import log
from ..errors import UsageError
from ..options import gives_responses
from ..reading.labels import Table, label_columns
from ..reading.stored import StoredFits
from .features import Features, joined
from .reference import Reference
from .series import Series

LIMIT = 1.0  # of the novelty, which is the logarithm of a p-value over that of the rate of false alarms

_WATCHED = 0.5  # a mode must be in this share of the reference: rarer ones are mostly the fit's own doing
_STEADY = 0.9  # from this share on, a row that lacks the mode says so, even without an alarm
_NOISIER = 5  # than the reference, from which a row may fail to show its modes
_GROUPS_SHOWN = 10


class _Verdicts(NamedTuple):
    """For the later rows of one group."""

    log_p: np.ndarray  # NaN if a row could not be tested
    moved: list[str]
    watched: str
    lacks_a_mode: np.ndarray | bool = False


def alarm_columns(
    fits: StoredFits, series: Series, reference: Reference, rated: Table, features: Iterable[Features]
) -> Table:
    """The columns that a reference adds, for the fits in `rated`: their sorted ``row`` and ``quality``."""
    rows, groups = rated["row"], defaultdict(list)
    for part in features:
        groups[int(series.group[part.rows[0]])].append(part)
    inside, has_causes = reference.rows[rows], np.isfinite(reference.causes).all(axis=1)
    novelty, moved = np.full(len(rows), np.nan), np.full(len(rows), "", object)
    unjudged = np.full(len(rows), "it cannot be compared with the reference", object)
    longest, watched, beyond = 0, {}, np.zeros(len(rows), bool)
    for parts in sorted(groups.values(), key=lambda own: min(part.rows.min() for part in own)):
        group = joined(parts)
        lines, later = np.searchsorted(rows, group.rows), ~reference.rows[group.rows]
        comparable = np.isfinite(group.response).any(axis=(1, 2))
        healthy = ~later & has_causes[group.rows] & comparable
        longest = max(longest, count := int(healthy.sum()))
        if count < reference.shortest:
            unjudged[lines] = f"its group's reference has {count} usable rows, and needs {reference.shortest}"
        elif (tested := later & comparable).any():
            found = _by_modes(group, series, reference, healthy, tested)
            found = found or _by_response(fits, group, reference, healthy, tested)
            novelty[lines[tested]] = np.abs(found.log_p / math.log(reference.rate))
            moved[lines[tested]], watched[int(group.rows[0])] = found.moved, found.watched
            unjudged[lines[tested & (novelty[lines] >= 0)]] = ""
            unjudged[lines[tested][np.flatnonzero(found.lacks_a_mode)]] = "it lacks a mode of the reference"
            causes = reference.causes[group.rows]
            low, high = causes[healthy].min(axis=0), causes[healthy].max(axis=0)
            beyond[lines] = ((causes < low) | (causes > high)).any(axis=1)
    if longest < reference.shortest:
        raise _too_short(reference, longest, len(groups))
    # Such a row is still tested, but a move of all modes alike would go unseen.
    unjudged[~has_causes[rows]] = f"it has no value of {' or '.join(reference.given)}"
    unjudged[rated["quality"] == "poor"] = "its fit is poor"
    unjudged[inside | (novelty > LIMIT)] = ""
    columns = {"novelty": novelty, "alarm": novelty > LIMIT, "moved": moved}
    columns |= {"in_reference": inside, "unjudged": unjudged}
    _say_what_is_watched(fits, series, watched)
    _warn(columns, beyond, reference.given)
    return columns


def _too_short(reference: Reference, longest: int, groups: int) -> UsageError:
    causes = f" and a value of {' and '.join(reference.given)}" if reference.given else ""
    return UsageError(
        f"the reference is too short: it needs at least {reference.shortest} rows with a usable fit{causes}, "
        + (f"and no group has more than {longest}" if groups > 1 else f"and has {longest}")
        + ". A usable fit is not poor, and has the ports and most of the band of its group's first. "
        "Fits from version 0.1 need `aaa fit --refresh`"
    )


def _say_what_is_watched(fits: StoredFits, series: Series, watched: dict[int, str]) -> None:
    """`watched` has a row of each group."""
    for row in list(watched)[:_GROUPS_SHOWN]:
        labels = label_columns(fits, np.array([row]), series.by)
        group = ", ".join(f"{name} {column[0]}" for name, column in labels.items())
        log.event("watching", f"watching {watched[row]}" + (f" for {group}" if group else ""))
    if len(watched) > _GROUPS_SHOWN:
        log.event("watching", f"and {len(watched) - _GROUPS_SHOWN:,} more groups")


def _warn(columns: Table, beyond: np.ndarray, given: tuple[str, ...]) -> None:
    if count := int((columns["alarm"] & beyond).sum()):
        where = f"{' or '.join(given)} lies outside the range of the reference"
        log.warn("extrapolated", f"in {count:,} of the alarms, {where}, where its effect may be different")
    if columns["in_reference"].all():
        log.warn("reference", "every fit is in the reference, so none has been judged yet")
    if reasons := Counter(reason for reason in columns["unjudged"].tolist() if reason):
        lines = [f"  {count:,}: {reason}" for reason, count in reasons.most_common()]
        count = reasons.total()
        log.warn(
            "unjudged", "\n".join([f"{count:,} row{'s' * (count > 1)} could not be judged in full", *lines])
        )


def _by_modes(
    group: Features, series: Series, reference: Reference, healthy: np.ndarray, tested: np.ndarray
) -> _Verdicts | None:
    """None if the reference has no modes to watch."""
    modes = group.modes.take(np.argsort(series.step[group.modes.step], kind="stable"))
    line = np.searchsorted(group.rows, modes.step)
    modes = modes._replace(step=series.step[modes.step])
    known = KnownModes(modes.take(healthy[line]), int(healthy.sum()))
    numbers = known.recognise(modes)
    poles, std = (
        np.full((len(healthy), len(known)), np.nan, complex),
        np.full((len(healthy), len(known)), np.nan),
    )
    found = numbers >= 0
    poles[line[found], numbers[found]] = modes.poles[found]
    std[line[found], numbers[found]] = modes.std[found, 0]

    seen = np.isfinite(poles)
    if not (watched := seen[healthy].mean(axis=0) >= _WATCHED).any():
        return None
    poles, std, seen = poles[:, watched], std[:, watched], seen[:, watched]
    usual = np.nanmedian(np.abs(poles[healthy]), axis=0)
    rows = Measurements(np.abs(poles) / usual - 1, std / usual, reference.causes[group.rows])
    scatter, later = Scatter(rows.take(healthy)), rows.take(tested)
    log_p, moves = scatter.log_p_values(later), scatter.moves(later, reference.rate)

    blur = np.nanmedian(std[healthy], axis=0) / np.nanmedian(np.abs(poles[healthy].real), axis=0)
    low, high = group.measured[tested].T[..., None]
    absent = ~seen[tested] & (low < usual) & (usual < high)
    losses = absent * log_p_of_losses(seen[healthy], blur)
    lost = absent & ((losses < math.log(reference.rate)) | (seen[healthy].mean(axis=0) >= _STEADY))
    # Noise hides modes, so their loss from a noisy row proves nothing.
    quiet = ~(group.misfit[tested] > _NOISIER * np.median(group.misfit[healthy]))
    log_p_lost = (losses * lost).sum(axis=1) * quiet
    log_p = np.where(log_p_lost < math.log(reference.rate), np.fmin(log_p, log_p_lost), log_p)
    names = [_hertz(omega) for omega in usual]
    moved = [
        "; ".join(
            f"{name} lost" if gone else f"{name} {_percent(move)}"
            for name, move, gone in zip(names, own_moves, own_lost, strict=True)
            if gone or np.isfinite(move)
        )
        for own_moves, own_lost in zip(moves, lost, strict=True)
    ]
    return _Verdicts(
        log_p, moved, f"the mode{'s' * (len(names) > 1)} at {', '.join(names)}", lost.any(axis=1)
    )


def _by_response(
    fits: StoredFits, group: Features, reference: Reference, healthy: np.ndarray, tested: np.ndarray
) -> _Verdicts:
    with warnings.catch_warnings():
        # A band that is absent or zero gives NaN, as it should.
        warnings.simplefilter("ignore", RuntimeWarning)
        own = group.response[healthy]
        usual = np.nanmedian(own.real, axis=0) + 1j * np.nanmedian(own.imag, axis=0)
        usual[usual == 0] = np.nan
        change = group.response / usual - 1
    # Gain and phase alternate, so that a feature's neighbours are those of its own and the nearest bands.
    values = np.stack([change.real, change.imag], axis=-1).reshape(len(change), -1)
    errors = (group.noise[:, None] / np.abs(usual).ravel()).repeat(2, axis=1)
    rows = Measurements(values, errors, reference.causes[group.rows])
    scatter, later = Scatter(rows.take(healthy)), rows.take(tested)
    log_p = scatter.log_p_values(later)
    moved, in_hertz = [""] * len(log_p), gives_responses(fits.settings)
    places = [_hertz(abs(at)) if in_hertz else f"{np.real_if_close(at).item():.4g}" for at in group.centres]
    alarms = np.flatnonzero(log_p < math.log(reference.rate))
    for line, feature, move in zip(alarms, *scatter.worst(later.take(alarms), reference.rate), strict=True):
        band, is_phase = divmod(feature % (2 * len(group.centres)), 2)
        size = f"{math.degrees(move):+.2g} degrees" if is_phase else _percent(move)
        moved[line] = f"{'phase' if is_phase else 'magnitude'} near {places[band]} {size}"
    return _Verdicts(log_p, moved, f"the response in bands around {places[0]} to {places[-1]}")


def _hertz(omega: float) -> str:
    return f"{float(f'{omega / (2 * math.pi):.4g}'):g} Hz"


def _percent(share: float) -> str:
    return f"{float(f'{100 * share:.2g}'):+g}%"
