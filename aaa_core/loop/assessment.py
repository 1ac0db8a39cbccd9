"""What a model does between its samples, and from that the measures of its quality.

Trouble between samples sits beside a support point or a pole, so only the gaps there are examined.
"""

import math
from functools import partial

import numpy as np

from ..barycentric import Barycentric
from ..data.measure import Assessment
from ..data.neighbours import Gaps, distance_from_set, gaps_at, samples_around
from ..data.quality import LIMITS
from ..data.rows import Rows, evenly, joined
from ..data.samples import Samples
from ..numerics.errors import Errors, ErrorSum, relative_to
from ..numerics.routines import routines_for
from ..numerics.scaling import EPS, unit_of
from ..numerics.tall_qr import factor
from ..rational.evaluation import evaluate, residues_at
from ..rational.quotient import active_terms
from .loewner import MIXTURES, loewner_blocks

# The samples show a pole if it adds this many errors to the third nearest: any pole can match two samples.
SHOWN = 10.0
# An error below this share of the data's RMS is no concern, however much smaller it is at the samples.
HARMLESS = 1e-12
# Samples taken evenly, for each term, to stand for those that are not near a support point or a pole.
_SPREAD_A_TERM = 4


def unknowns_of(terms: int, components: int = 1) -> int:
    """The free numbers in a model: its values, and its weights but for their scale."""
    return terms * components + terms - 1


def expected_error(rms_error: float, unknowns_share: float, leeway: float) -> float:
    """The RMS error at new points: Akaike's final prediction error, and the leeway between the samples."""
    return math.hypot(rms_error * math.sqrt((1 + unknowns_share) / (1 - unknowns_share)), leeway)


def is_good(rms_error: float, data_rms: float, unknowns_share: float, leeway: float) -> bool:
    """Whether `assessment_from` would find no concern. It takes a tenth of the time, for the compiled fit."""
    return (
        rms_error <= LIMITS["large_error"][0] * data_rms
        and unknowns_share <= LIMITS["few_samples"][0]
        and leeway <= LIMITS["overfit"][0] * max(rms_error, HARMLESS * data_rms)
    )


def assessment_from(
    rms_error: float, data_rms: float, unknowns_share: float, leeway: float = 0.0, spike: float = 1.0
) -> Assessment:
    """The measures of a fit that has `leeway`, as an RMS over all gaps, to move between its samples."""
    overfit = relative_to(leeway, max(rms_error, HARMLESS * data_rms)) if leeway < math.inf else leeway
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


def assess(model: Barycentric, rows: Rows, errors: Errors, share: float | None = None) -> Assessment:
    """Measure the concerns of a model whose `errors` on `rows` are known, in one pass over them.

    `share` is the number of unknowns over that of the data, if it is not the plain algorithm's.
    """
    z, f, _ = active_terms(model)
    poles = model.poles()
    points = np.concatenate([poles, z])
    size, parts = ErrorSum(rows.count), [rows.spread.take(evenly(len(rows.spread), _SPREAD_A_TERM * len(z)))]
    for totals, part in rows.map(partial(_survey, points)):
        size.add_piece(*totals)
        parts.append(part)
    if share is None:
        share = unknowns_of(*f.shape) / (rows.count * f.shape[1])
    if len(z) == 1 or rows.count == 1 or not 0 < size.rms < math.inf or errors.rms_error == math.inf:
        return assessment_from(errors.rms_error, size.rms, share)

    near = joined(parts)
    near = near.take(np.unique(near.z, return_index=True)[1])
    with np.errstate(all="ignore"):  # a pole can lie on a sample or in the very middle of a gap
        gaps = gaps_at(near.z, points)
        leeway = _leeway(model, near, gaps)
        doubt = np.maximum(errors.rms_error, leeway[:, : len(poles)].max(axis=0))
        spike = _spike(model, poles, near, doubt, size.rms)
    ends = np.minimum(gaps.nearest, gaps.beside) * len(near) + np.maximum(gaps.nearest, gaps.beside)
    total = ErrorSum(rows.count)
    total.add(leeway.ravel()[np.unique(ends, return_index=True)[1]])
    return assessment_from(errors.rms_error, size.rms, share, total.rms, spike)


def _survey(points: np.ndarray, piece: Samples) -> tuple[tuple[int, float, float], Samples]:
    """The length, peak and RMS of the weighted data, and the samples around the points."""
    size = ErrorSum.of(np.abs(piece.f) * _weights(piece)[:, None])
    return (len(piece), size.largest, size.rms), piece.take(np.unique(samples_around(piece.z, points)))


def _weights(samples: Samples) -> np.ndarray:
    return np.ones(len(samples)) if samples.error_weights is None else samples.error_weights


def _leeway(model: Barycentric, near: Samples, gaps: Gaps) -> np.ndarray:
    """How far the model can move in the middle of each gap and still fit as well, shaped like `gaps.beside`.

    This is the standard error of a least-squares prediction: σ ‖a R⁻¹‖ for the row a that a sample there
    would add to the Loewner matrix QR, with σ the RMS residual of a row. Dividing by the denominator
    turns it into an error of the function.
    """
    z, f, w = active_terms(model)
    dtype = np.result_type(near.dtype, z, f, w)
    u = near.row_weights
    units = unit_of(near.z), unit_of(near.f), 1.0 if u is None else unit_of(u)
    z, w = z.astype(dtype), w * unit_of(w)
    r = factor(loewner_blocks(z, f, units, near))
    spare_rows = max(len(near) - 2 * len(z) + 1, 1) * min(f.shape[1], MIXTURES)
    sigma = np.linalg.norm(r @ w) / math.sqrt(spare_rows)
    # No column is known better than its rounding, and a model that is exact has a singular R.
    r = factor([r, np.diag(EPS * np.abs(r).max(axis=0) + 1e-150).astype(dtype)])

    start, end = np.broadcast_to(gaps.nearest, gaps.beside.shape).ravel(), gaps.beside.ravel()
    x = near.z[start] / 2 + near.z[end] / 2
    values = evaluate(z, f, w, x)
    blocks = list(loewner_blocks(z, f, (units[0], units[1], 1.0), Samples(x, values)))
    solved = routines_for(dtype).trsm(1, r, np.concatenate(blocks), side=1)
    leverage = np.sqrt((np.abs(solved) ** 2).sum(axis=1).reshape(len(blocks), -1).mean(axis=0))
    denominator = np.abs(np.reciprocal((x[:, None] - z) * units[0]) @ w)
    leeway = (
        sigma * leverage / denominator / units[1] * np.minimum(_weights(near)[start], _weights(near)[end])
    )
    # Beside a pole, a shift that the samples cannot see is a large error in r. There that of 1/r counts.
    level = np.abs(near.f).max(axis=1)
    excess = np.abs(values).max(axis=1) / np.maximum(level[start], level[end])
    return np.nan_to_num(leeway / np.maximum(1, excess) ** 2, nan=0.0, posinf=np.inf).reshape(2, -1)


def _spike(model: Barycentric, poles: np.ndarray, near: Samples, doubt: np.ndarray, data_rms: float) -> float:
    """The tallest peak of a pole that the samples do not show, over the data around it."""
    if not len(poles):
        return 1.0
    gaps, weights = gaps_at(near.z, poles), _weights(near)
    residues = np.abs(residues_at(*active_terms(model), poles)).max(axis=1)
    distances = np.abs(near.z[gaps.around] - poles[:, None])
    added = np.sort(residues[:, None] / distances * weights[gaps.around], axis=1)
    unseen = added[:, -min(3, added.shape[1])] <= SHOWN * doubt
    if not unseen.any():
        return 1.0
    closest = distance_from_set(near.z, poles, gaps)
    peaks = unseen & (2 * closest < distances.min(axis=1))
    level = np.maximum((np.abs(near.f).max(axis=1) * weights)[gaps.around].max(axis=1), data_rms)
    return 1 + float((residues / closest * weights[gaps.nearest] / level)[peaks].max(initial=0))
