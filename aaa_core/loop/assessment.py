"""What a model does between its samples, and from that the measures of its quality.

Trouble between samples sits beside a support point or a pole, so only the gaps there are examined.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from ..barycentric import Barycentric
from ..data.measure import Assessment
from ..data.neighbours import NEIGHBOURS, Gaps, distance_from_set, gaps_at, samples_around
from ..data.quality import LIMITS
from ..data.rows import Rows, evenly, joined
from ..data.samples import Samples
from ..numerics.errors import Errors, ErrorSum, relative_to
from ..numerics.routines import routines_for
from ..numerics.scaling import EPS, unit_of
from ..numerics.tall_qr import factor
from ..numerics.weights import FLOOR
from ..rational.evaluation import residues_at
from ..rational.quotient import active_terms
from .cleanup import quick_poles
from .greedy import Terms
from .loewner import MIXTURES, loewner_blocks, mixed

# The samples show a pole if it adds this many errors to this many of them. Any pole can match two.
SHOWN, SHOWN_AT = 10.0, 3
# An error below this share of the data's RMS is no concern, however much smaller it is at the samples.
HARMLESS = 1e-12
# Nor is an error between the samples whose RMS they keep below this share: single precision is no better.
_NEGLIGIBLE = 1e-6
# One gap may be this much worse than the RMS without being unusual.
_PEAK_OVER_RMS = 2.0
# Samples taken evenly, for each term, to stand for those that are not near a support point or a pole.
SPREAD_A_TERM = 8
_SAME_POINT = 1e-3  # of the gap to the next sample


def unknowns_of(terms: int, components: int = 1) -> int:
    """The free numbers in a model: its values, and its weights but for their scale."""
    return terms * components + terms - 1


def expected_error(rms_error: float, unknowns_share: float, leeway: float) -> float:
    """The RMS error at new points: Akaike's final prediction error, and the leeway between the samples."""
    return math.hypot(rms_error * math.sqrt((1 + unknowns_share) / (1 - unknowns_share)), leeway)


def tolerated_leeway(rms_error: float, data_rms: float) -> float:
    """The leeway above which a gap raises the concern `overfit`."""
    return LIMITS["overfit"][0] * _usual_peak(rms_error, data_rms)


def _usual_peak(rms_error: float, data_rms: float) -> float:
    return _PEAK_OVER_RMS * max(rms_error, HARMLESS * data_rms)


def assessment_from(
    rms_error: float,
    data_rms: float,
    unknowns_share: float,
    widest: float = 0.0,
    leeway: float = 0.0,
    spike: float = 1.0,
) -> Assessment:
    """The measures of a fit that can move by `widest` in its worst gap, and by `leeway` as an RMS."""
    # The worst gap counts, because at a kink the true error is often a hundred times the leeway.
    overfit = relative_to(widest, _usual_peak(rms_error, data_rms))
    if leeway <= LIMITS["large_error"][0] * data_rms:
        overfit = min(overfit, LIMITS["overfit"][1])  # an error that is still small does not make a fit poor
    measures = {
        "large_error": relative_to(rms_error, data_rms),
        "spike": spike,
        "overfit": overfit,
        "few_samples": unknowns_share,
    }
    # Where the samples do not pin the model down, its error may be far above any estimate from them.
    pinned = all(measures[name] <= LIMITS[name][0] for name in ("spike", "overfit", "few_samples"))
    return Assessment(measures, expected_error(rms_error, unknowns_share, leeway) if pinned else math.nan)


def assess(
    model: Barycentric,
    rows: Rows,
    errors: Errors,
    share: float | None = None,
    poles: np.ndarray | None = None,
) -> Assessment:
    """Measure the concerns of a model whose `errors` on `rows` are known, in one pass over them.

    `share` is the number of unknowns over that of the data, if it is not the plain algorithm's.
    """
    z, f, _ = active_terms(model)
    poles = quick_poles(model) if poles is None else poles
    points = np.concatenate([poles, z])
    size, parts = ErrorSum(rows.count), [rows.spread.take(evenly(len(rows.spread), SPREAD_A_TERM * len(z)))]
    few = rows.count <= 2 * NEIGHBOURS * len(points)  # so that a search would cost more than it saves
    for totals, part in rows.map(partial(_survey, None if few else points)):
        size.add_piece(*totals)
        parts.append(part)
    if share is None:
        share = unknowns_of(*f.shape) / (rows.count * f.shape[1])
    # A constant has no freedom between samples, and where all may be support points nothing can measure it.
    if not (1 < len(z) < rows.count and 0 < size.rms < math.inf and errors.rms_error < math.inf):
        return assessment_from(errors.rms_error, size.rms, share)

    near = joined(parts)
    near = near.take(np.unique(near.z, return_index=True)[1])
    with np.errstate(all="ignore"):  # a pole can lie on a sample or in the very middle of a gap
        gaps = gaps_at(near.z, points)
        leeway = _leeway(model, near, gaps)
        doubt = np.maximum(errors.rms_error, leeway[:, : len(poles)].max(axis=0))
        spike = _spike(model, poles, near, gaps.first(len(poles)), doubt, size.rms)
    # A gap may lie beside two of the points, and counts once.
    ends = np.minimum(gaps.nearest, gaps.beside) * len(near) + np.maximum(gaps.nearest, gaps.beside)
    once = np.unique(ends, return_index=True)[1]
    total = ErrorSum(rows.count)
    total.add(leeway.ravel()[once])
    if (loose := leeway > tolerated_leeway(errors.rms_error, size.rms)).any():
        # The leeway understates the error at a kink, so it takes dense samples to call a loose gap harmless.
        at_most = ErrorSum(rows.count)
        at_most.add(np.where(loose, np.maximum(leeway, _variation(model, near, gaps)), leeway).ravel()[once])
        if at_most.rms <= _NEGLIGIBLE * size.rms:
            return assessment_from(errors.rms_error, size.rms, share, leeway=at_most.rms, spike=spike)
    return assessment_from(errors.rms_error, size.rms, share, total.largest, total.rms, spike)


def _survey(points: np.ndarray | None, piece: Samples) -> tuple[tuple[int, float, float], Samples]:
    """The length, peak and RMS of the weighted data, and the samples around the points, or all."""
    size = ErrorSum.of(np.abs(piece.f) * _weights(piece)[:, None])
    near = piece if points is None else piece.take(np.unique(samples_around(piece.z, points)))
    return (len(piece), size.largest, size.rms), near


def _weights(samples: Samples) -> np.ndarray:
    return np.ones(len(samples)) if samples.error_weights is None else samples.error_weights


def _leeway(model: Barycentric, near: Samples, gaps: Gaps) -> np.ndarray:
    """How far the model can move in the middle of each gap and still fit as well, shaped like `gaps.beside`.

    This is the standard error of a least-squares prediction, σ ‖a R⁻¹‖. The rows of QR are the derivatives
    of r by its weights at the samples, a is that in the gap, and σ is the RMS residual. The last of the
    `gaps` must be those at the support points.
    """
    z, f, w = active_terms(model)
    z_unit, f_unit = unit_of(near.z), unit_of(near.f)
    z, w = z.astype(np.result_type(near.dtype, z, f, w)), w * unit_of(w)
    # A symmetry can leave a support point a rounding error away from its sample, whose row is then noise.
    own, next_one = gaps.nearest[-len(z) :], gaps.beside[0, -len(z) :]
    own = own[np.abs(near.z[own] - z) < _SAME_POINT * np.abs(near.z[own] - near.z[next_one])]
    r, sigma = _factor_and_residual(
        Terms(z, f, w), near.take(np.delete(np.arange(len(near)), own)), z_unit, f_unit
    )

    start, end = np.broadcast_to(gaps.nearest, gaps.beside.shape).ravel(), gaps.beside.ravel()
    x, f = near.z[start] / 2 + near.z[end] / 2, f * f_unit
    cauchy = np.reciprocal((x[:, None] - z) * z_unit)
    cauchy /= (cauchy @ w)[:, None]
    values = cauchy @ (w[:, None] * f)
    blocks = [(at_x[:, None] - at_z) * cauchy for at_x, at_z in zip(mixed(values).T, mixed(f).T, strict=True)]
    solved = routines_for(r.dtype).trsm(1, r, np.concatenate(blocks), side=1)
    leeway = sigma * np.sqrt((np.abs(solved) ** 2).sum(axis=1).reshape(len(blocks), -1).mean(axis=0))
    # Beside a pole, a shift that the samples cannot see is a large error in r. There that of 1/r counts.
    level, weights = np.abs(near.f).max(axis=1) * f_unit, _weights(near)
    leeway /= np.maximum(1, np.abs(values).max(axis=1) / np.maximum(level[start], level[end])) ** 2
    return np.fmax(leeway / f_unit * np.minimum(weights[start], weights[end]), 0).reshape(2, -1)


def _variation(model: Barycentric, near: Samples, gaps: Gaps) -> np.ndarray:
    """The model's error in the middle of each gap, at most, if the data varies there as it does beside it.

    That is how far the model strays from the sample at the gap, plus how far that sample's neighbours do.
    """
    own, weights = near.f[gaps.nearest], _weights(near)
    middles = near.z[gaps.nearest] / 2 + near.z[gaps.beside] / 2
    with np.errstate(all="ignore"):  # a pole can lie in the very middle
        of_model = np.abs(model(middles).reshape(2, *own.shape) - own).max(axis=2)
        of_data = np.abs(near.f[gaps.beside] - own).max(axis=(0, 2))
        return (of_model + of_data) * np.maximum(weights[gaps.nearest], weights[gaps.beside])


def _factor_and_residual(
    terms: Terms, rows: Samples, z_unit: float, f_unit: float
) -> tuple[np.ndarray, float]:
    """R and σ for `_leeway`. The derivatives are the rows of the Loewner matrix over the denominator."""
    z, f, w = terms
    denominator = np.reciprocal((rows.z[:, None] - z) * z_unit) @ w
    weights = _weights(rows) * unit_of(_weights(rows)) / np.abs(denominator)
    r = factor(loewner_blocks(z, f, (z_unit, f_unit, 1.0), replace(rows, row_weights=weights)))
    spare_rows = max(len(rows) - len(z) + 1, 1) * min(f.shape[1], MIXTURES)
    sigma = float(np.linalg.norm(r @ w)) / math.sqrt(spare_rows)
    # No column is known better than its rounding, and a model that is exact has a singular R.
    np.fill_diagonal(r, r.diagonal() + np.copysign(EPS * np.abs(r).max(axis=0) + FLOOR, r.diagonal().real))
    return r, sigma


def _spike(
    model: Barycentric, poles: np.ndarray, near: Samples, gaps: Gaps, doubt: np.ndarray, data_rms: float
) -> float:
    """The tallest peak of a pole that the samples do not show, over the data around it."""
    if not len(poles):
        return 1.0
    weights = _weights(near)
    residues = np.abs(residues_at(*active_terms(model), poles)).max(axis=1)
    distances = np.abs(near.z[gaps.around] - poles[:, None])
    added = np.sort(residues[:, None] / distances * weights[gaps.around], axis=1)
    unseen = added[:, -min(SHOWN_AT, added.shape[1])] <= SHOWN * doubt
    if not unseen.any():
        return 1.0
    closest = distance_from_set(near.z, poles, gaps)
    # A pole makes a peak if it comes twice as near to the set as to any sample.
    peaks = unseen & (2 * closest < distances.min(axis=1))
    level = np.maximum((np.abs(near.f).max(axis=1) * weights)[gaps.around].max(axis=1), data_rms)
    return 1 + float((residues / closest * weights[gaps.nearest] / level)[peaks].max(initial=0))
