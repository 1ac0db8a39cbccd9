"""Solve, linearise, move and prune. This is plain Python on `primitives`, which Numba can also compile.

With the poles fixed, the best coefficients are a linear least-squares problem. Everything about it follows
from the triangle of its rows, so the samples are visited once a solve, a chunk at a time. The poles move by
variable projection (Golub and Pereyra, 1973) with Kaufman's Jacobian (1975), or by a step of vector fitting.
"""

import math
from typing import NamedTuple

import numpy as np

from ...numerics.scaling import EPS
from ..constants import FAR_GUARD, FARTHEST_POLE, FREE_PHASE, GUARDS_A_SIDE, LEAST_DAMPING, SPIKE_KNEE
from .primitives import (
    NOTHING,
    PRODUCTS,
    SLOPES,
    absorb,
    add_gram,
    add_product,
    block,
    chain_rule,
    cholesky,
    column_squares,
    design_rows,
    divide,
    filtered,
    place,
    row_products,
    samples_of,
    scaled,
    sum_of_squares,
    transposed,
)

Array = np.ndarray

_CHUNK = 512  # samples whose rows stay in the cache
_TINY = 1e-280
# The share of a row's square that is added to a Gram matrix, which covers its rounding.
_JITTER = 2e-14
_ROUNDING = 16 * EPS * EPS
# Gram matrices are fast but square the condition. Above this share of the error, reflections take over.
_MOST_ROUNDING = 0.02
_RIDGE_ROUNDS = 4
_NEAREST_GUARD = 0.04  # in widths of the band
_LONGEST_MOVE = 0.7  # of a pole in one step, in widths


class Problem(NamedTuple):
    """Scaled samples under one noise model and one prior."""

    omega: Array  # (M,) increasing, to at most 1
    values: Array  # (K, 2M) real parts, then imaginary parts; less the pinned value
    weights: Array  # (M,) one over each sample's noise level
    taps: Array  # (p + 1, p + 1) the filter that whitens correlated noise: see `filtered`
    size: float  # the largest norm of a sample
    knee: float  # outside the band, the prior charges for more than this many times `size`
    strength: float  # of the prior, against the logarithm of the squared error
    floor: float  # a squared error too small to matter
    lowest: float  # the lowest frequency above zero
    stable: bool
    pinned: bool


class Model(NamedTuple):
    """Poles with their best coefficients."""

    poles: Array  # the upper pole of each pair, and the real poles
    constant: bool
    slope: bool
    order: int  # the degree, in which a term in s counts as a pole
    coefficients: Array  # (K, terms), on the basis of `design_rows`
    triangle: Array  # of the basis, the slopes if it `has_slopes`, and the values; the prior included
    has_slopes: bool
    careful: bool  # whether it takes reflections
    rss: float  # the whitened squared error
    ridge: float  # the weight of the prior's rows in the least-squares problem
    score: float  # log rss plus the prior's charge


def gap_at(omega: Array, x: float) -> int:
    """The number of the last sample below x, or of the first, but never of the very last."""
    low, high = 0, len(omega) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if omega[middle] < x else (low, middle)
    return low


def distance_to_samples(omega: Array, x: float) -> float:
    i = gap_at(omega, x)
    return min(abs(omega[i] - x), abs(omega[min(i + 1, len(omega) - 1)] - x))


def admitted(problem: Problem, poles: Array) -> Array:
    """Upper and real poles that are within reach, off the axis, and stable if they must be."""
    out = np.empty(len(poles), np.complex128)
    for j in range(len(poles)):
        shrink = FARTHEST_POLE / max(abs(poles[j]), FARTHEST_POLE)
        frequency = abs(poles[j].imag) * shrink
        damping = max(abs(poles[j].real) * shrink, LEAST_DAMPING * max(frequency, problem.lowest))
        out[j] = complex(-damping if problem.stable or poles[j].real <= 0 else damping, frequency)
    return out


def guard_weight(problem: Problem, poles: Array, width: float, at: float) -> float:
    """How closely the prior must watch a place beside a pole of this width: not at all where samples do."""
    distance = distance_to_samples(problem.omega, at)
    if not problem.omega[0] < at < problem.omega[-1]:
        unseen = 1.0 if at > FAR_GUARD * problem.omega[-1] else max(1 - 2 * width / (distance + _TINY), 0.0)
        return unseen / (problem.knee * problem.size)
    if width > 4 * distance:
        return 0.0
    # The phase of the poles' all-pass function counts the model's freedom from here to the nearest sample.
    phase, i = 0.0, gap_at(problem.omega, at)
    sample = problem.omega[i] if at - problem.omega[i] < problem.omega[i + 1] - at else problem.omega[i + 1]
    for pole in poles:
        for side in range(2 if pole.imag else 1):
            centre = (2 * side - 1) * pole.imag
            rise, run = distance * abs(pole.real), pole.real * pole.real + (at - centre) * (sample - centre)
            phase += rise / run if run > 5 * rise else math.atan2(rise, run)
    # A resonance between two samples makes the data jump there, and that vouches for a peak of its height.
    jump, m = 0.0, len(problem.omega)
    for k in range(2 * len(problem.values) if 0 < i < m - 2 else 0):
        y, j = problem.values[k // 2], k % 2 * m + i
        jump += (y[j + 1] - y[j] - (y[j + 2] - y[j - 1]) / 3) ** 2
    vouched = math.sqrt(jump) * (problem.omega[i + 1] - problem.omega[i]) / width
    return max(1 - FREE_PHASE / phase, 0.0) / (problem.knee * SPIKE_KNEE * (problem.size + vouched))


def guard_rows(problem: Problem, poles: Array, constant: bool, slope: bool, extra: int) -> Array:
    """The prior, as further samples: of zero outside the band, and of the neighbours' mean inside it.

    They stand at fixed places, on both flanks of each pole, and in the gaps between the samples next to it.
    """
    m, samples = len(problem.omega), problem.omega
    low, top = samples[0], max(samples[-1], problem.lowest)
    # A model could put a zero on each of a few guards, so their number follows its poles.
    each_side = 4 + min(len(poles) // 3, 28)
    omega, weights = np.empty(2 * each_side + 4 * len(poles)), np.empty(2 * each_side + 4 * len(poles))
    nearest, count = _NEAREST_GUARD * max(1 - low / top, 1e-6), 0
    for i in range(each_side):
        stretch = 1 + nearest * ((FAR_GUARD - 1) / nearest) ** (i / (each_side - 1))
        for side in range(2 if low else 1):
            omega[count] = (low / stretch if i < each_side - 1 else 0.0) if side else top * stretch
            weights[count] = math.sqrt(GUARDS_A_SIDE / each_side) / (problem.knee * problem.size)
            count += 1
    for pole in poles:
        width, centre = abs(pole.real), pole.imag
        inside = samples[0] <= centre < samples[-1]
        for k in range(4 if inside else 2):
            at = abs(centre + (1.5 if k else -0.4) * width)
            if k >= 2:
                i = gap_at(samples, centre)
                i = gap_at(samples, centre + (k - 2.5) * (samples[i + 1] - samples[i]))
                at = (samples[i] + samples[i + 1]) / 2
            omega[count], weights[count] = at, guard_weight(problem, poles, width, at)
            count += weights[count] > 0
    values = np.zeros((len(problem.values), 2 * count))
    for j in range(count):
        if samples[0] < omega[j] < samples[-1]:
            i = gap_at(samples, omega[j])
            share = problem.weights[i] / (problem.weights[i] + problem.weights[i + 1] + _TINY)
            for k in range(len(values)):
                for part in range(2):
                    left, right = problem.values[k, part * m + i], problem.values[k, part * m + i + 1]
                    values[k, part * count + j] = share * left + (1 - share) * right
    return design_rows(poles, constant, slope, problem.pinned, omega[:count], weights[:count], values, extra)


def sample_rows(problem: Problem, poles: Array, constant: bool, slope: bool, extra: int, start: int) -> Array:
    """The whitened rows of the chunk that begins at sample `start`."""
    first, stop = max(0, start - len(problem.taps) + 1), min(start + _CHUNK, len(problem.omega))
    omega, weights = problem.omega[first:stop], problem.weights[first:stop]
    values = samples_of(problem.values, first, stop)
    rows = design_rows(poles, constant, slope, problem.pinned, omega, weights, values, extra)
    return filtered(rows, problem.taps, start - first) if len(problem.taps) > 1 else rows


def accumulate(total: Array, rows: Array, careful: bool) -> None:
    """Add further columns of some rows to their triangle if `careful`, else to their Gram matrix."""
    if careful:
        absorb(total, rows)
    else:
        add_gram(total, rows)


def triangle_with(total: Array, rows: Array, careful: bool) -> Array:
    """The triangle of what was accumulated and of `rows`, with no zero on its diagonal.

    It is empty if a Gram matrix has lost too many digits.
    """
    triangle = scaled(total, 1.0)
    accumulate(triangle, rows, careful)
    if careful:
        squares = row_products(triangle, 0)
        for j in range(len(triangle)):
            least = math.sqrt(_ROUNDING * squares[j] + _TINY)
            triangle[j, j] = triangle[j, j] if abs(triangle[j, j]) > least else least
        return triangle
    for j in range(len(triangle)):
        triangle[j, j] = triangle[j, j] * (1 + _JITTER) + _TINY
    return triangle if cholesky(triangle) else np.zeros((0, 0))


def over_samples(
    problem: Problem, poles: Array, constant: bool, slope: bool, extra: int, size: int, careful: bool
) -> Array:
    """The `size` rows, accumulated over all samples."""
    total = np.zeros((size, size))
    for start in range(0, len(problem.omega), _CHUNK):
        accumulate(total, sample_rows(problem, poles, constant, slope, extra, start), careful)
    return total


def duals_of(triangle: Array, count: int) -> Array:
    """L⁻ᵀ for the first `count` rows. Its row j is orthogonal to all of those rows but j."""
    duals = np.zeros((count, count))
    for j in range(count):
        duals[j, j] = 1.0
    divide(duals, triangle, True)
    return duals


def charge(excess: float) -> float:
    """The prior's part of the score: flat up to the knee, and logarithmic far beyond it."""
    return math.log(math.hypot(1.0, excess))


def solve(
    problem: Problem,
    poles: Array,
    constant: bool,
    slope: bool,
    ridge: float,
    with_slopes: bool,
    careful: bool,
) -> Model:
    """The model with these poles, once they are admitted. `ridge` is a first guess."""
    poles, constant = admitted(problem, poles), constant and not problem.pinned
    extra = SLOPES if with_slopes else NOTHING
    guards = guard_rows(problem, poles, constant, slope, extra)
    size, components = len(guards), len(problem.values)
    first_value = size - components
    n = (first_value - constant - slope) // (1 + with_slopes)
    terms = n + constant + slope
    watched = block(guards, 0, terms, 0, guards.shape[1])
    x = triangle = watched
    rss = score = np.inf
    while True:
        total, rounding, guess = (
            over_samples(problem, poles, constant, slope, extra, size, careful),
            np.inf,
            ridge,
        )
        # The charge is not quadratic, so the ridge that stands for it is found by iteration.
        for attempt in range(_RIDGE_ROUNDS):
            factor = triangle_with(total, scaled(guards, math.sqrt(guess)), careful)
            if not len(factor):
                break
            found, at_guards = (
                block(factor, first_value, size, 0, terms),
                block(guards, first_value, size, 0, guards.shape[1]),
            )
            divide(found, factor, False)
            add_product(at_guards, -1.0, found, watched)
            excess, both = (
                sum_of_squares(at_guards),
                sum_of_squares(block(factor, first_value, size, terms, size)),
            )
            squares, strengths, cancelling = row_products(factor, 0), column_squares(found), 0.0
            for j in range(size):
                cancelling += squares[j] * (strengths[0, j] if j < terms else j >= first_value)
            error = (
                max(both - guess * excess - (0.0 if careful else _JITTER * cancelling), 1e-12 * both)
                + _ROUNDING * cancelling
                + problem.floor
            )
            new_score = math.log(error) + problem.strength * charge(excess)
            if new_score < score or not attempt:
                x, triangle, rss, ridge, score, rounding = (
                    found,
                    factor,
                    error,
                    guess,
                    new_score,
                    _JITTER * cancelling,
                )
            wanted = problem.strength * error * excess / (1 + excess * excess)
            if not abs(wanted - guess) * excess > 0.01 * error or 0.7 * guess < wanted < 1.4 * guess:
                break
            # Below the knee the wanted ridge falls as the ridge rises, and full steps would oscillate.
            far = excess > 1 or guess > 10 * problem.strength * error or not guess
            guess = wanted if far else math.sqrt(guess * wanted)
        if careful or rounding < _MOST_ROUNDING * rss:
            return Model(
                poles, constant, slope, n + slope, x, triangle, with_slopes, careful, rss, ridge, score
            )
        careful = True


def linearise(model: Model) -> Array:
    """The derivatives of the fit by each pole's real and imaginary part, and then the residual, as rows.

    They are in the few coordinates that the basis leaves of the slopes, one component after another.
    """
    components, terms = model.coefficients.shape
    n = model.order - model.slope
    own, other, partners = (
        np.zeros((components, n + 1)),
        np.zeros((components, n + 1)),
        np.zeros(n + 1, np.int64),
    )
    j = 0
    for pole in model.poles:
        # A pair's residue x + iy turns a move a + ib into the coefficients xa − yb and ya + xb.
        for k in range(components):
            own[k, j] = model.coefficients[k, j]
            if pole.imag:
                own[k, j + 1] = own[k, j]
                other[k, j], other[k, j + 1] = model.coefficients[k, j + 1], -model.coefficients[k, j + 1]
        if pole.imag:
            partners[j], partners[j + 1] = j + 1, j
        j += 2 if pole.imag else 1
    rows = chain_rule(block(model.triangle, terms, terms + n + 1, terms, terms + n), own, partners, other)
    for k in range(components):
        for i in range(n):
            rows[n, k * n + i] = model.triangle[terms + n + k, terms + i]
    return rows


def descend(problem: Problem, model: Model, gain: float, steps: int) -> Model:
    """Levenberg–Marquardt steps on the poles, until one lowers the score by less than `gain`."""
    if not model.has_slopes:
        model = solve(problem, model.poles, model.constant, model.slope, model.ridge, True, model.careful)
    n, caution = model.order - model.slope, 0.004
    for _ in range(steps if n else 0):
        if model.rss < 2 * problem.floor:
            break
        linear = np.zeros((n + 1, n + 1))
        accumulate(linear, linearise(model), model.careful)
        trial, predicted = model, 0.0
        for refusal in range(6):
            poles, predicted = damped_step(problem, model, linear, caution)
            if not predicted > gain and not refusal:
                caution *= 0.05  # a long, flat valley may hide more
                poles, predicted = damped_step(problem, model, linear, caution)
            if not predicted > 0.5 * gain:
                break
            trial = solve(problem, poles, model.constant, model.slope, model.ridge, True, model.careful)
            if trial.score < model.score:
                break
            caution *= 5 * (1 + refusal)
        won = model.score - trial.score
        if not won > 0:
            break
        model = trial
        caution *= 0.3 if won > 0.6 * predicted else 1.0 if won > 0.25 * predicted else 3.0
        if max(won, predicted) < gain:
            break
    return model


def damped_step(problem: Problem, model: Model, linear: Array, caution: float) -> tuple[Array, float]:
    """New poles, and the share of the squared error that they should save.

    A move costs `caution` times that error for each width of the pole that it covers, squared.
    """
    n, j = len(linear) - 1, 0
    penalty, widths = np.zeros((n + 1, n)), np.empty(n)
    for pole in model.poles:
        widths[j] = abs(pole.real)
        if pole.imag:
            inside = problem.omega[0] < pole.imag < problem.omega[-1]
            widths[j + 1] = widths[j] + (distance_to_samples(problem.omega, pole.imag) if inside else 0.0)
        j += 2 if pole.imag else 1
    for j in range(n):
        penalty[j, j] = math.sqrt(caution * model.rss) / widths[j]
    step, predicted = penalty, 0.0
    for attempt in range(3):
        triangle = triangle_with(linear, penalty, model.careful)
        if not len(triangle):
            return model.poles, 0.0
        step = block(triangle, n, n + 1, 0, n)
        predicted = sum_of_squares(step) / model.rss
        divide(step, triangle, False)
        farthest = 0.0
        for j in range(n):
            farthest = max(farthest, abs(step[0, j]) / widths[j])
        if farthest < 1.3 * _LONGEST_MOVE or attempt == 2:
            break
        # A pole that would go too far is held back alone, so that the others adapt and need no more caution.
        variances = row_products(duals_of(triangle, n), 0)
        for j in range(n):
            over = max(abs(step[0, j]) / widths[j] / _LONGEST_MOVE - 1, 0.0)
            penalty[j, j] = math.sqrt(penalty[j, j] ** 2 + over / variances[j])
    poles, j = np.empty(len(model.poles), np.complex128), 0
    for i in range(len(poles)):
        pole = model.poles[i]
        growth = step[0, j] / pole.real
        # No pole crosses the axis: where it would, it comes ten times nearer.
        growth = max(1 + growth, 0.1) if pole.imag else math.exp(min(max(growth, -2.0), 2.0))
        frequency = max(abs(pole.imag + step[0, j + 1]), 1e-6 * abs(pole)) if pole.imag else 0.0
        poles[i] = complex(pole.real * growth, frequency)
        j += 2 if pole.imag else 1
    return poles, predicted


def prune(model: Model, price: float, most: int) -> tuple[Array, Array]:
    """Drop terms, the cheapest first, while a pole saves less than `price` or the order is above `most`.

    Returns two numbers for each of the model's poles, its constant and its term in s: how much the squared
    error would rise without it (or −1 if it is dropped), and the term's own square. The poles stay in place.
    """
    components, terms = model.coefficients.shape
    count, size, order = len(model.poles), len(model.triangle), model.order
    costs, energies, widths = np.zeros(count + 2), np.zeros(count + 2), np.ones(count + 2, np.int64)
    for i in range(count):
        widths[i] = 2 if model.poles[i].imag else 1
    widths[count], widths[count + 1] = model.constant, model.slope
    # Dropping a term projects its dual out of the fit, and out of the other duals.
    duals = duals_of(model.triangle, terms)
    fit = transposed(block(model.triangle, size - components, size, 0, terms))
    norms = row_products(model.triangle, 0)
    while True:
        x = np.zeros((terms, components))
        add_product(x, 1.0, duals, fit)
        dd, de, xx, xy = (
            row_products(duals, 0),
            row_products(duals, 1),
            row_products(x, 0),
            row_products(x, 1),
        )
        cheapest, first, least, j = -1, 0, np.inf, 0
        for i in range(count + 2):
            if not widths[i] or costs[i] < 0:
                costs[i] = -1.0
            else:
                costs[i], energies[i] = xx[j] / dd[j], xx[j] * norms[j]
                if widths[i] == 2:
                    lean = de[j] / dd[j]
                    rest = max(xx[j + 1] - 2 * lean * xy[j] + lean * lean * xx[j], 0.0)
                    costs[i] += rest / max(dd[j + 1] - lean * de[j], 1e-14 * dd[j + 1])
                    energies[i] += xx[j + 1] * norms[j + 1]
                # The constant has no pole to pay for, and does not count in the order.
                each = costs[i] / widths[i] * (2 if i == count else 1)
                if each < least and (i != count or order <= most):
                    cheapest, first, least = i, j, each
            j += widths[i]
        if cheapest < 0 or not (least < price or order > most):
            return costs, energies
        for j in range(first, first + widths[cheapest]):
            direction, along = block(duals, j, j + 1, 0, terms), np.zeros((terms, 1))
            add_product(along, 1 / (sum_of_squares(direction) + _TINY), duals, transposed(direction))
            add_product(duals, -1.0, along, direction)
        costs[cheapest] = -1.0
        order -= widths[cheapest] if cheapest != count else 0


def relocation(problem: Problem, model: Model, careful: bool) -> Array:
    """For one component, the triangle of vector fitting: basis, poles' functions times values, and values."""
    guards = guard_rows(problem, model.poles, model.constant, model.slope, PRODUCTS)
    while True:
        total = over_samples(
            problem, model.poles, model.constant, model.slope, PRODUCTS, len(guards), careful
        )
        triangle = triangle_with(total, scaled(guards, math.sqrt(model.ridge)), careful)
        if len(triangle):
            return triangle
        careful = True


def evaluate(problem: Problem, model: Model) -> Array:
    """The model at the samples, unweighted and less the pinned value, shaped like `problem.values`."""
    m, components = len(problem.omega), len(model.coefficients)
    out = np.empty((components, 2 * m))
    for start in range(0, m, _CHUNK):
        omega = problem.omega[start : start + _CHUNK]
        rows = design_rows(
            model.poles,
            model.constant,
            model.slope,
            problem.pinned,
            omega,
            np.ones(len(omega)),
            np.zeros((0, 2 * len(omega))),
            NOTHING,
        )
        part = np.zeros((components, 2 * len(omega)))
        add_product(part, 1.0, model.coefficients, rows)
        place(out, part, start)
    return out


def leverages(problem: Problem, model: Model) -> Array:
    """How much each sample's fit depends on that sample, from 0 to 1, if the model `has_slopes`.

    The poles are shared, so each component bears only its part of them.
    """
    components, terms = model.coefficients.shape
    size, out = len(model.triangle) - components, np.zeros((1, 2 * len(problem.omega)))
    inverse = np.zeros((size, size))
    for j in range(size):
        inverse[j, j] = 1.0 if j < terms else 1 / math.sqrt(components)
    divide(inverse, model.triangle, False)
    for start in range(0, len(problem.omega), _CHUNK):
        omega, weights = problem.omega[start : start + _CHUNK], problem.weights[start : start + _CHUNK]
        extra, none = SLOPES if model.has_slopes else NOTHING, np.zeros((0, 2 * len(omega)))
        rows = design_rows(
            model.poles, model.constant, model.slope, problem.pinned, omega, weights, none, extra
        )
        whitened = np.zeros(rows.shape)
        add_product(whitened, 1.0, inverse, rows)
        place(out, column_squares(whitened), start)
    return out
