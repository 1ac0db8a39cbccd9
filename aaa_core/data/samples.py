"""From what the caller has to samples that a method can rely on."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..numerics.arguments import REALS, as_array, as_numbers

DEFAULT_RTOL = 1e-13


@dataclass(frozen=True)
class Samples:
    """Finite samples at distinct points, in the caller's order and units. The arrays may be the caller's."""

    z: np.ndarray  # (M,)
    f: np.ndarray  # (M, K): the components along one axis
    row_weights: np.ndarray | None = None  # (M,) positive, for the least-squares rows
    error_weights: np.ndarray | None = None  # (M,) positive, for the greedy choice and the error
    shape: tuple[int, ...] = ()  # of one sample, as the caller gave it
    n_skipped: int = 0
    default_rtol: float = DEFAULT_RTOL
    kept: np.ndarray | None = None  # where these samples stood in the input; None for all of it
    entry_weights: np.ndarray | None = None  # (K,) positive, on each component's error of a response

    def __len__(self) -> int:
        return len(self.z)

    @property
    def dtype(self) -> np.dtype:
        """The type of a fit's arrays."""
        return np.result_type(self.z, self.f)

    @cached_property
    def size(self) -> float:
        """The largest weighted |f|, which relative errors refer to."""
        moduli = np.abs(self.f if self.entry_weights is None else self.f * self.entry_weights).max(axis=1)
        return float((moduli if self.error_weights is None else moduli * self.error_weights).max())

    def error_factors(self, rows: np.ndarray | slice = slice(None)) -> np.ndarray | float:
        """All weights on the errors of some samples, to multiply `f[rows]` by."""
        u = 1.0 if self.error_weights is None else self.error_weights[rows, None]
        return u if self.entry_weights is None else u * self.entry_weights

    def entry_sizes(self) -> np.ndarray:
        """The norm of each component under all weights, over the `size`."""
        return np.linalg.norm(self.f * (self.error_factors() / (self.size or 1.0)), axis=0)

    def take(self, rows: np.ndarray | slice) -> "Samples":
        """Some of the samples."""
        u, v = (None if a is None else a[rows] for a in (self.row_weights, self.error_weights))
        return Samples(
            self.z[rows], self.f[rows], u, v, self.shape, 0, self.default_rtol, None, self.entry_weights
        )


def prepare(
    z: ArrayLike,
    f: ArrayLike,
    sample_weights: ArrayLike | None = None,
    *,
    weight_rows_only: bool = False,
    relative: bool = False,
) -> Samples:
    """Check the input, skip what is not finite or has weight zero, and merge repeated points.

    `relative` divides each weight by the sample's largest modulus; a sample of zero takes the
    smallest nonzero modulus instead.
    """
    f = as_array(f, "f")
    default_rtol = default_rtol_for(f.dtype)
    z, f = as_numbers(z, "z"), as_numbers(f, "f")
    if z.ndim != 1:
        raise ValueError(f"z must be one-dimensional, not of shape {z.shape}")
    if f.shape[:1] != z.shape:
        raise ValueError(f"f must have one sample a point, shape ({len(z)}, ...), not {f.shape}")
    if not f.size:
        raise ValueError("there are no samples")
    shape, f = f.shape[1:], f.reshape(len(z), -1)

    usable = np.isfinite(z) & np.isfinite(f).all(axis=1)
    u = None if sample_weights is None else _checked_weights(sample_weights, usable)
    n_skipped = len(z) - int(np.count_nonzero(usable))
    if n_skipped == len(z):
        raise ValueError("no usable sample: every one is NaN, infinite or masked")
    if u is not None:
        usable &= u > 0
        if not usable.any():
            raise ValueError("no usable sample: every finite one has weight zero")
    kept = None if usable.all() else np.flatnonzero(usable)
    if kept is not None:
        z, f, u = z[kept], f[kept], None if u is None else u[kept]
    if not _strictly_monotonic(z):
        first, u = _merge_repeats(z, f, u)
        if len(first) < len(z):
            z, f, kept = z[first], f[first], first if kept is None else kept[first]
    if relative:
        moduli = np.abs(f).max(axis=1)
        if moduli.any():
            u = (1.0 if u is None else u) / np.maximum(moduli, moduli[moduli > 0].min())
    samples = Samples(z, f, u, None if weight_rows_only else u, shape, n_skipped, default_rtol, kept)
    with np.errstate(over="ignore"):
        if not math.isfinite(samples.size):
            raise ValueError("the modulus of f, times its weight, overflows: scale the data down")
    return samples


def default_rtol_for(dtype: np.dtype) -> float:
    """A tolerance just above the rounding of data stored with this type."""
    if dtype.kind in "fc":
        return max(DEFAULT_RTOL, 8 * float(np.finfo(dtype).eps))
    return DEFAULT_RTOL


def checked_rtol(rtol: Any, default: float = DEFAULT_RTOL) -> float:
    """`rtol` as a float, or the default for None."""
    if rtol is None:
        return default
    if isinstance(rtol, bool) or not isinstance(rtol, REALS) or not 0 <= float(rtol) < math.inf:
        raise ValueError(f"rtol must be a finite number, 0 or more, not {rtol!r}")
    return float(rtol)


def _checked_weights(sample_weights: ArrayLike, usable: np.ndarray) -> np.ndarray:
    """The weights. A NaN weight, like a NaN value, takes its sample out of `usable`."""
    u = as_numbers(sample_weights, "sample_weights")
    if u.shape != usable.shape:
        raise ValueError(f"sample_weights must have shape {usable.shape}, not {u.shape}")
    if np.iscomplexobj(u):
        raise ValueError("sample_weights must be real")
    bad = np.flatnonzero(usable & ((u < 0) | np.isinf(u)))
    if len(bad):
        raise ValueError(f"sample_weights must be finite and not negative, but entry {bad[0]} is {u[bad[0]]}")
    usable &= ~np.isnan(u)
    return u


def _strictly_monotonic(z: np.ndarray) -> bool:
    """The usual grid, known to be free of repeats without a sort."""
    parts = (z.imag, z.real) if np.iscomplexobj(z) else (z,)
    return any((p[1:] > p[:-1]).all() or (p[1:] < p[:-1]).all() for p in parts)


def _merge_repeats(
    z: np.ndarray, f: np.ndarray, u: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray | None]:
    """Where each point first stands, and the largest weight it was given."""
    order = np.argsort(z, kind="stable")
    repeat = np.flatnonzero(z[order[1:]] == z[order[:-1]])
    if not len(repeat):
        return np.arange(len(z)), u
    before, after = order[repeat], order[repeat + 1]
    clash = np.flatnonzero((f[before] != f[after]).any(axis=1))
    if len(clash):
        a, b = f[before[clash[0]]], f[after[clash[0]]]
        k = int((a != b).argmax())
        raise ValueError(
            f"conflicting values at the repeated point z = {z[before[clash[0]]]}: {a[k]} and {b[k]}"
        )
    starts = np.setdiff1d(np.arange(len(z)), repeat + 1, assume_unique=True)
    back = np.argsort(order[starts])
    return order[starts][back], None if u is None else np.maximum.reduceat(u[order], starts)[back]
