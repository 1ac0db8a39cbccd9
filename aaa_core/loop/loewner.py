"""The paper's least-squares problem on stored samples, with all rows in memory: the NumPy engine."""

import math
from collections.abc import Iterator

import numpy as np

from ..data.samples import Samples
from ..fit import Status
from ..numerics.scaling import unit_of
from ..numerics.tall_qr import factor
from ..numerics.updated_qr import UpdatedQR, longer
from ..numerics.weights import silence_idle, smallest_vector
from .greedy import Terms, no_room

# More components than this are mixed down to this many. Each mixture has every pole of the whole.
MIXTURES = 8


class LoewnerSystem:
    """The Loewner matrix A_ij = u_i (F_i − f_j) / (Z_i − z_j), one block of rows a component.

    A `System` for `greedy`. It counts itself stalled once every sample that can still become a support
    point is within `tolerance`. Call it with NumPy's warnings off: a support point's row divides by zero.
    """

    def __init__(self, samples: Samples, tolerance: float = 0.0) -> None:
        self.samples, self.tolerance = samples, tolerance
        dtype, n = samples.dtype, len(samples)
        self._unit = unit_of(samples.f)
        self._z = (samples.z * unit_of(samples.z)).astype(dtype, copy=False)
        self._f = np.ascontiguousarray(mixed(samples.f * self._unit).T, dtype)
        u = samples.row_weights
        self._u = None if u is None else u * unit_of(u)
        self._qr = UpdatedQR(self._f.size, dtype)
        self._cauchy = np.empty((0, n), dtype)
        self._values = np.empty((0, samples.f.shape[1]), dtype)
        self._points = np.empty(0, dtype)
        self._index = self._indices = np.empty(0, int)
        self.worst = int(self._moduli(self._f - self._f.mean(axis=1, keepdims=True)).argmax())
        self._hopeless = False

    @property
    def support(self) -> np.ndarray:
        return self._index

    def extend(self, max_terms: int) -> Status | None:
        m = len(self._index)
        if self._hopeless:
            return Status.STALLED
        if ending := no_room(m, max_terms, len(self._z)):
            return ending
        j, n = self.worst, len(self._z)
        self._add_point(j)
        self._qr.remove(slice(j, None, n))
        for column in range(len(self._qr), m + 1):
            self._qr.append(self._column(column))
        # Points too close for their scale overflow the matrix.
        return None if not m or math.isfinite(self._qr.h[m, m].real) else Status.STALLED

    def solve(self) -> Terms:
        m = len(self._index)
        w = smallest_vector(self._qr.h) if m > 1 else np.ones(1, self._z.dtype)
        z, f = self._points[:m], self._values[:m]
        return Terms(z, f.reshape(m, *self.samples.shape), silence_idle(z, f, w))

    def sweep(self, terms: Terms) -> float:
        error = self._sweep(self._f, terms.w)
        components = self.samples.f.shape[1]
        # The mixtures estimate a 2-norm over the components; near the end only the real thing will do.
        if components > MIXTURES and error <= 2 * math.sqrt(components) * self.tolerance:
            error = self._sweep(self.samples.f.T * self._unit, terms.w)
        return error

    def is_rough(self) -> bool:
        """Whether the last error jumps about from sample to sample: a cheap first test for noise."""
        rising = self._errors[1:] > self._errors[:-1]
        return 3 * int(np.count_nonzero(rising[1:] != rising[:-1])) > len(self._errors)

    def _sweep(self, f: np.ndarray, w: np.ndarray) -> float:
        index, cauchy = self._index, self._cauchy[: len(w)]
        values = f.take(index, axis=1)
        if len(w) == 1:
            difference = f - values
        elif len(f) == 1:  # without the axis of components, which makes each call slower
            difference = (f[0] - (w * values[0]).dot(cauchy) / w.dot(cauchy))[None]
        else:
            difference = f - (w * values).dot(cauchy) / w.dot(cauchy)
        errors = self._errors = self._moduli(difference)
        errors[index] = -1
        self.worst = int(errors.argmax())
        error = _nan_as_inf(errors.item(self.worst)) / self._unit
        self._hopeless = False
        if np.count_nonzero(w) < len(w):
            # A support point of weight zero is not interpolated, and cannot be chosen again.
            self._hopeless = error <= self.tolerance
            active, silent = w != 0, index[w == 0]
            terms = w[active] / (self._z[silent, None] - self._z[index[active]])
            difference[:, silent] = f[:, silent] - values[:, active] @ terms.T / terms.sum(axis=1)
            error = max(error, _nan_as_inf(self._moduli(difference)[silent].max()) / self._unit)
        return error

    def _moduli(self, difference: np.ndarray) -> np.ndarray:
        moduli = np.abs(difference[0]) if len(difference) == 1 else np.abs(difference).max(axis=0)
        u = self.samples.error_weights
        return moduli if u is None else moduli * u

    def _add_point(self, j: int) -> None:
        m = len(self._index)
        if m == len(self._points):
            self._cauchy, self._points, self._values = map(longer, (self._cauchy, self._points, self._values))
            self._indices = longer(self._indices)
        self._indices[m], self._index = j, self._indices[: m + 1]
        self._points[m], self._values[m] = self.samples.z[j], self.samples.f[j]
        cauchy = self._cauchy[m]
        np.reciprocal(np.subtract(self._z, self._z[j], out=cauchy), out=cauchy)
        cauchy[self._index] = self._cauchy[:m, j] = 0

    def _column(self, column: int) -> np.ndarray:
        cauchy = self._cauchy[column] if self._u is None else self._cauchy[column] * self._u
        j = self._index.item(column)
        blocks = [(values - values[j]) * cauchy for values in self._f]
        return blocks[0] if len(blocks) == 1 else np.concatenate(blocks)


def solve_on_support(samples: Samples, points: np.ndarray) -> Terms:
    """The least-squares weights for given support points, which are among the samples."""
    support = [(samples.z == point).argmax() for point in points]
    z, f, u = samples.z[support].astype(samples.dtype), samples.f[support], samples.row_weights
    units = unit_of(samples.z), unit_of(samples.f), 1.0 if u is None else unit_of(u)
    with np.errstate(all="ignore"):  # a support point's own row divides by zero, and is then replaced
        w = silence_idle(z, f, smallest_vector(factor(loewner_blocks(z, f, units, samples))))
    return Terms(z, f.astype(z.dtype).reshape(len(z), *samples.shape), w)


def loewner_blocks(
    z: np.ndarray, f: np.ndarray, units: tuple[float, float, float], chunk: Samples
) -> Iterator[np.ndarray]:
    """The rows of `chunk`, one block a component, with z, f and the weights scaled by `units`.

    They are built transposed, which is the order that LAPACK wants.
    """
    z_unit, f_unit, u_unit = units
    gaps = chunk.z * z_unit - z[:, None] * z_unit
    own = (gaps == 0).any(axis=0)
    cauchy = np.divide(1 if chunk.row_weights is None else chunk.row_weights * u_unit, gaps, out=gaps)
    cauchy[:, own] = 0
    for values, at_support in zip(mixed(chunk.f * f_unit).T, mixed(f * f_unit).T, strict=True):
        block = np.subtract(values, at_support[:, None], dtype=np.result_type(cauchy, values, at_support))
        block *= cauchy
        yield block.T


def mixed(f: np.ndarray) -> np.ndarray:
    """Fixed random mixtures of many components, whose least-squares problem estimates theirs without bias."""
    if f.shape[1] <= MIXTURES:
        return f
    return f @ np.random.default_rng(0).standard_normal((f.shape[1], MIXTURES)).astype(f.dtype) / 2


def _nan_as_inf(value: float) -> float:
    return math.inf if math.isnan(value) else float(value)
