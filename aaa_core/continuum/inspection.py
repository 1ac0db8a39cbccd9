"""The error of a model over a continuous set, from points that the fit never saw."""

import math
from typing import NamedTuple

import numpy as np

from ..barycentric import Barycentric
from ..data.measure import sample_errors
from ..data.samples import Samples
from ..domains.sets import Disk, Domain, format_point, geometry_of
from ..numerics.errors import Errors, ErrorSum, relative_to
from .sampler import Sampler, Values

_GOLDEN = (math.sqrt(5) - 1) / 2
_SCAN = 4096
# Across a gap between support points: evenly, and graded toward both ends as far as a double can tell.
_GRADED = 3.0 ** -np.arange(3, 35)
_ACROSS = np.concatenate([_GRADED, np.linspace(0, 1, 12)[1:-1], 1 - _GRADED])
_BY_A_POLE = np.array([-4, -2, -1, -0.5, 0, 0.5, 1, 2, 4])
_PEAKS = 8
_ZOOM = np.linspace(0, 1, 17)
_ZOOMS = 18  # each narrows a bracket eightfold


class Inspection(NamedTuple):
    errors: Errors
    peaks: Values  # where the error is locally largest, the worst of such places


def scan(domain: Domain, count: int) -> np.ndarray:
    """Parameters over the whole edge. They are irregular, so that no oscillation hides between them."""
    steps = np.arange(count)
    shares = (steps + (0.5 + steps * _GOLDEN) % 1) / count
    low, high = geometry_of(domain).ends
    if math.isfinite(low) and math.isfinite(high):
        return np.concatenate([low * (1 - shares) + high * shares, [low, high, min(max(0, low), high)]])
    # No scale is known, so every one is tried: closely for twelve decades either way, then on to 1e60.
    exponents = np.concatenate([4 * shares - 2, 24 * shares - 12, 12 + 48 * shares[:: count // 32]])
    reach = np.append(10**exponents, 0)
    origins = [end for end in (low, high) if math.isfinite(end)]
    t = np.concatenate([origin + side * reach for origin in {0.0, *origins} for side in (-1, 1)])
    return t[(low <= t) & (t <= high)]


class Inspector:
    """Looks for the largest error: all over, toward each support point, beside each pole, then closer."""

    def __init__(self, sampler: Sampler) -> None:
        self.sampler, domain = sampler, sampler.domain
        self._scan = sampler(scan(domain, _SCAN))
        self.data_rms = ErrorSum.of(np.abs(self._scan.f).max(axis=1)).rms
        self._inside: tuple[np.ndarray, np.ndarray] | None = None
        if isinstance(domain, Disk):
            # The edge speaks for the inside only if the function is analytic there.
            steps = np.arange(512)
            z = domain.center + domain.radius * np.sqrt(steps / 512) * np.exp(2j * np.pi * _GOLDEN * steps)
            f = sampler.at(z)
            finite = np.isfinite(f).all(axis=1)
            self._inside = z[finite], f[finite]
            if np.isinf(f).any() or np.count_nonzero(~finite) > 1:
                sampler.fault = (
                    sampler.fault or f"The function is not finite at {format_point(z[~finite][0])}."
                )

    def __call__(self, model: Barycentric, known: Values) -> Inspection:
        """The errors on the edge, where `known` values count too."""
        geometry = self.sampler.geometry
        poles = model.poles()
        beneath = geometry.parameter(poles)
        cuts = self.sampler.cuts(geometry.parameter(model.support_points), known)
        low, width = cuts[:-1, None], np.diff(cuts)[:, None]
        offsets = (
            np.abs(poles - geometry.point(beneath))[:, None] / getattr(geometry, "radius", 1) * _BY_A_POLE
        )
        t = np.concatenate([low + width * _ACROSS, beneath[:, None] + offsets], axis=None)
        values = self.sampler(t).merged(self._scan).merged(known)

        errors = self.errors_at(model, values.z, values.f)
        padded = np.pad(errors, 1, constant_values=-1)
        tops = np.flatnonzero((errors >= padded[:-2]) & (errors > padded[2:]))
        tops = tops[np.argsort(-errors[tops])[: 4 * _PEAKS]]
        sides = values.t[np.clip(tops[:_PEAKS, None] + [-1, 1], 0, len(errors) - 1)]
        peaks = values.take(tops).merged(self._zoom(model, sides))

        largest = float(self.errors_at(model, peaks.z, peaks.f).max())
        rms = ErrorSum.of(self.errors_at(model, self._scan.z, self._scan.f)).rms
        return Inspection(Errors(largest, relative_to(largest, self.sampler.size), rms), peaks)

    def missed_by(self, model: Barycentric) -> Values:
        """The points of the fixed scan where the error is largest. Unlike a search, it avoids the poles."""
        errors = self.errors_at(model, self._scan.z, self._scan.f)
        return self._scan.take(np.sort(np.argsort(-errors)[: 4 * _PEAKS]))

    def errors_at(self, model: Barycentric, z: np.ndarray, f: np.ndarray) -> np.ndarray:
        """The error of the worst component at each point."""
        return sample_errors(model, Samples(z, f), self.sampler.size).max(axis=1)

    def error_inside(self, model: Barycentric) -> float:
        """The largest error found inside a disk, and 0 for other domains."""
        return float(self.errors_at(model, *self._inside).max(initial=0)) if self._inside else 0.0

    def _zoom(self, model: Barycentric, brackets: np.ndarray) -> Values:
        """The worst point of each bracket. It narrows until the error is level across it."""
        found = self._scan.take(np.arange(0))
        for _ in range(_ZOOMS):
            values = self.sampler((brackets[:, :1] + np.diff(brackets) * _ZOOM).ravel())
            errors, narrower, worst = self.errors_at(model, values.z, values.f), [], []
            for low, high in brackets:
                rows = np.flatnonzero((low <= values.t) & (values.t <= high))
                if not len(rows):
                    continue
                k = int(errors[rows].argmax())
                worst.append(rows[k])
                near = rows[max(k - 1, 0) : k + 2]
                rounding = 1e-15 * self.sampler.size
                if len(rows) > 3 and errors[near].min() < 0.99 * errors[rows[k]] - rounding:
                    narrower.append(values.t[near[[0, -1]]])
            found = found.merged(values.take(np.array(worst, int)))
            if not narrower:
                break
            brackets = np.array(narrower)
        return found
