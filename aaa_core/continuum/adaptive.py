"""The least-squares problem on a continuous set: samples are added between the support points."""

import numpy as np

from ..barycentric import Barycentric
from ..data.samples import Samples
from ..fit import Status
from ..loop.greedy import Terms
from ..loop.loewner import mixed
from ..numerics.errors import Errors, relative_to
from ..numerics.scaling import unit_for, unit_of
from ..numerics.tall_qr import factor
from ..numerics.weights import smallest_vector
from .inspection import Inspector, scan
from .sampler import Sampler, Values

_FIRST_SAMPLES = 128
_IN_A_GAP = np.array([0.25, 0.5, 0.75])


class AdaptiveSystem:
    """A `System` for `greedy` whose errors are relative, since max|f| is learnt on the way.

    An iterate that meets `rtol` on the samples is inspected, and what that finds joins the samples.
    """

    def __init__(self, sampler: Sampler, rtol: float) -> None:
        self.sampler, self.rtol = sampler, rtol
        self.values = sampler(scan(sampler.domain, _FIRST_SAMPLES))
        if not len(self.values.t):
            raise ValueError(f"func has no finite value on {sampler.domain}")
        self.inspector = Inspector(sampler)
        self.support = self.values.take(np.arange(0))
        self.models: list[Barycentric] = []
        self.history: list[float] = []  # absolute errors
        self.hindrance = ""  # why more terms cannot help, once that is known
        self._inspected: tuple[Barycentric, Errors] | None = None
        self._reach = _reach(self.values, sampler, rtol)
        self._note(np.abs(self.values.f - (self.values.f / len(self.values.f)).sum(axis=0)).max(axis=1))

    @property
    def samples(self) -> Samples:
        return Samples(self.values.z, self.values.f, shape=self.sampler.shape or ())

    def extend(self, max_terms: int) -> Status | None:
        m = len(self.support.t)
        exhausted = not len(self.worst.t) or 2 * (m + 1) > len(self.values.t)
        if m and (self.sampler.fault or self.hindrance or exhausted):
            return Status.STALLED
        if m >= max_terms:
            return Status.MAX_TERMS
        cuts = self.sampler.cuts(self.support.t, self.values)
        t = self.worst.t[0]
        k = min(max(int(cuts.searchsorted(t)), 1), len(cuts) - 1)
        fresh = t + (cuts[[k - 1, k], None] - t) * _IN_A_GAP
        self.support = self.support.merged(self.worst)
        self.values = self.values.merged(self.sampler(fresh.ravel()))
        try:
            self._terms = self.solve_on(self.support)
        except OverflowError:
            return Status.STALLED
        return None

    def solve(self) -> Terms:
        return self._terms

    def sweep(self, terms: Terms) -> float:
        model = terms.model()
        self.models.append(model)
        errors = self.inspector.errors_at(model, self.values.z, self.values.f)
        if errors.max() <= self.rtol * self.sampler.size:
            if self.sampler.domain.admits(model):
                self.inspect(model)
            else:  # the samples may have missed a feature, and no further term would then remove the pole
                self.values = self.values.merged(self.inspector.missed_by(model))
            errors = self.inspector.errors_at(model, self.values.z, self.values.f)
        self._note(errors)
        self.history.append(float(errors.max()))
        return relative_to(self.history[-1], self.sampler.size)

    def inspect(self, model: Barycentric) -> Errors:
        """The model's errors on the edge. The places where they peak become samples."""
        if self._inspected is None or self._inspected[0] is not model:
            errors, peaks = self.inspector(model, self.values)
            self.values, self._inspected = self.values.merged(peaks), (model, errors)
        return self._inspected[1]

    def solve_on(self, support: Values) -> Terms:
        """The weights for these support points."""
        dtype = np.result_type(self.values.z, self.values.f)
        z, f, w = support.z.astype(dtype), support.f.astype(dtype), np.ones(1, dtype)
        if len(z) > 1:
            rest = self.values.take(~np.isin(self.values.t, support.t))
            z_unit, f_unit = unit_of(z), unit_for(self.sampler.size)
            apart = np.abs(z[:, None] - z) * z_unit
            # Where support points cluster, good weights shrink like the root of their spacing.
            columns = np.sqrt(np.partition(apart, 1, axis=1)[:, 1])
            cauchy = columns[:, None] / ((rest.z - z[:, None]) * z_unit)
            # Rows of equal size: neither one beside a support point nor one far out on an axis takes over.
            cauchy /= np.abs(cauchy).sum(axis=0)
            pairs = zip(mixed(rest.f * f_unit).T, mixed(f * f_unit).T, strict=True)
            r = factor(((values - at_support[:, None]) * cauchy).T for values, at_support in pairs)
            if not np.isfinite(r).all():
                raise OverflowError("the points are too close for their scale")
            w = smallest_vector(r) * columns
            w /= np.linalg.norm(w)
        return Terms(z, f.reshape(len(z), *self.samples.shape), w)

    def _note(self, errors: np.ndarray) -> None:
        """Remember the worst sample that can become a support point."""
        rows = np.flatnonzero(
            ~np.isin(self.values.t, self.support.t) & (np.abs(self.values.t) <= self._reach)
        )
        self.worst = self.values.take(rows[[errors[rows].argmax()]] if len(rows) else rows)


def _reach(values: Values, sampler: Sampler, rtol: float) -> float:
    """How far out support points may lie: some way past where the function has reached its limit."""
    reach = sampler.scale
    for end, last in zip(sampler.geometry.ends, (0, -1), strict=True):
        if np.isinf(end):
            moving = np.abs(values.f - values.f[last]).max(axis=1) > max(rtol, 1e-15) * sampler.size
            reach = max(reach, 100 * np.abs(values.t[moving & (values.t * end > 0)]).max(initial=0))
    return reach
