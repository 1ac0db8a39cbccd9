"""Section 10, iterative reweighting: the function of a given type with the least largest error."""

from itertools import islice
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..data.measure import conclude
from ..data.samples import DEFAULT_RTOL, checked_rtol
from ..domains import Domain, checked_domain
from ..domains.sets import pole_violation
from ..fit import Fit, Status
from ..loop.greedy import Terms
from .assessment import assess_variant
from .exchange import denominator_signs, exchange, extrema, signed_errors, stretched
from .fit_data import pose
from .fitting import Run
from .lawson import lawson
from .options import Type, checked_type
from .rows import linearised
from .symmetry import Nodes
from .system import Family

_SHORT = "The degree was reached before the tolerance"
EQUIOSCILLATES = f"{_SHORT}, and the error equioscillates."
NEAR_BEST = f"{_SHORT}, and the error is within 1% of the least for it."
UNPROVEN = f"{_SHORT}, and a smaller error may exist for it."

_NEAR = 1.01
# Errors below this share of the data are rounding, which no iteration can level.
_ROUNDING = DEFAULT_RTOL / 20
_LAWSON_STEPS = 400
# On real data the exchange is tried after each of these runs of Lawson steps.
_HANDOVERS = (6, 24)
# A pole between real samples must divide the error by this much: else it only serves a sample or two.
_GAIN_FOR_A_POLE = 2.0


def minimax(
    z: ArrayLike,
    f: ArrayLike,
    degree: int | tuple[int, int],
    *,
    rtol: float | None = None,
    sample_weights: ArrayLike | None = None,
    domain: Domain | None = None,
) -> Fit:
    """Fit the rational function of a given type whose largest error on the samples is least.

    It starts from the AAA fit of that type and is never worse. Lawson's iteration improves it, and on real
    scalar data Remez's exchange then makes the error equioscillate.

    Parameters
    ----------
    z : (M,) array_like
        Real or complex points, dense enough to show every swing of the error.
    f : (M, ...) array_like
        The values. Trailing axes are components, which share the poles. NaN and infinity are skipped.
    degree : int or (int, int)
        The type (n, n), or (μ, ν): the most for the degrees of the numerator and the denominator.
    rtol : float, optional
        Decides the status only. The default is that of `aaa`.
    sample_weights : (M,) array_like, optional
        Factors on each sample's error: 1 / |f| minimises the relative error.
    domain : Interval, Circle, Disk or ImaginaryAxis, optional
        A set in which the fit may have no pole.

    Returns
    -------
    Fit
        Its status is ``converged`` only if the error meets `rtol`. Otherwise it is ``max_terms``, and
        `reason` says whether the error is known to be within 1% of the least.

    Examples
    --------
    >>> import numpy as np
    >>> x = np.linspace(-1, 1, 2000)
    >>> print(f"{minimax(x, np.exp(x), 3).max_error:.3e}")
    1.551e-07
    """
    degrees = checked_type(degree)
    if domain is not None:
        checked_domain(domain)
    problem = pose(z, f, sample_weights)
    rtol = checked_rtol(rtol, problem.samples.default_rtol)
    with np.errstate(all="ignore"):  # overflow and poles on samples show as infinite errors
        search = _Search(Run(problem, Family(degrees=degrees), _ROUNDING, domain), degrees)
        terms, reason = search.result()
    model = search.run.model(terms)
    errors = problem.measure(model)
    return conclude(
        model,
        errors,
        rtol,
        otherwise=Status.MAX_TERMS,
        reason=reason,
        violation=pole_violation(domain, model),
        assessment=assess_variant(model, problem, search.run.family, errors),
        n_skipped=problem.samples.n_skipped,
        errors=search.run.units.error(np.array(search.history), problem),
    )


class _Found(NamedTuple):
    error: float
    terms: Terms
    degrees: Type


class _Search:
    """Keeps the best function met so far, and the best one with no pole between real samples."""

    def __init__(self, run: Run, degrees: Type) -> None:
        self.run, self.degrees = run, degrees
        self.problem = problem = run.scaled.take(np.argsort(run.scaled.samples.z))
        self.history: list[float] = []
        zero = Terms(problem.samples.z[:1], 0 * problem.targets[:1], np.ones(1))
        self._best = self._smooth = _Found(problem.size, zero, (0, 0))
        self._bound = 0.0  # below the least error of the type
        self._is_real = problem.dtype.kind == "f" and problem.targets.shape[1] == 1

    def result(self) -> tuple[Terms, str]:
        """The function, and what is known of it."""
        start = self._greedy(self.degrees)
        limit = min(self.history)
        solved = self._improve(start, self.degrees) is not None
        mu, nu = self.degrees
        if self._is_real and not solved:
            self._climb([(max(0, mu - k), max(0, nu - k)) for k in range(max(mu, nu) + 1)])
            if mu != nu:
                self._climb([(min(mu, k), min(nu, k)) for k in range(max(mu, nu), -1, -1)])
        elif not self._is_real and min(mu, nu) and not self._is_settled():
            # Where the best function is of a lower type, the spare pole keeps Lawson's iteration from it.
            self._improve(self._greedy((mu - 1, nu - 1)), (mu - 1, nu - 1))
        limit = min(limit, _GAIN_FOR_A_POLE * self._best.error)
        found = self._smooth if self._smooth.error <= limit else self._best
        if self._is_real and self._reference(found, self.degrees) is not None:
            return found.terms, EQUIOSCILLATES
        return found.terms, NEAR_BEST if found.error <= _NEAR * self._bound else UNPROVEN

    def _greedy(self, degrees: Type) -> _Found:
        """The last step of AAA for this type."""
        system, _ = self.run.loop(Family(degrees=degrees), linearised, max(degrees) + 1)
        return [self._offer(step.terms, degrees) for step in system.steps][-1]

    def _improve(self, start: _Found, degrees: Type) -> np.ndarray | None:
        """Lawson's iteration on the nodes of `start`, and the exchange. The final reference, if it solves."""
        problem, (z, f, _) = self.problem, start.terms
        iteration = lawson(
            problem, Family(degrees=degrees).space(problem, Nodes(z, f, np.ones(len(z), bool)))
        )
        for count in _HANDOVERS if self._is_real else (_LAWSON_STEPS,):
            for terms, bound in islice(iteration, count):
                start = min(start, self._offer(terms, degrees), key=lambda found: found.error)
                if degrees == self.degrees and len(z) == max(degrees) + 1:
                    self._bound = bound
                if self._is_exact() or (not self._is_real and self._best.error <= _NEAR * bound):
                    return None
            if not self._is_real:
                break
            reference = extrema(signed_errors(problem, start.terms), sum(degrees) + 2)
            signs = denominator_signs(problem.samples.z, start.terms)
            if abs(signs.sum()) < len(signs):
                self._level(degrees, reference, signs)
            if (solution := self._level(degrees, reference)) is not None:
                return solution
        return None

    def _climb(self, ladder: list[Type]) -> None:
        """Step down to a type that can be solved, and let each solution start the exchange for the next."""
        references: list[np.ndarray] = []
        rung = 0
        while not references and rung + 1 < len(ladder) and not self._is_settled():
            rung += 1
            if (reference := self._improve(self._greedy(ladder[rung]), ladder[rung])) is not None:
                references.append(reference)
        for degrees in reversed(ladder[:rung]):
            # For an even or odd function, every other type gains nothing.
            for reference in references[:-3:-1]:
                if not self._is_settled() and (solution := self._level(degrees, reference)) is not None:
                    references.append(solution)
                    break

    def _level(
        self, degrees: Type, reference: np.ndarray, signs: np.ndarray | None = None
    ) -> np.ndarray | None:
        """The exchange from a reference of any length. The final one, if no pole is needed for it."""
        problem, count = self.problem, sum(degrees) + 2
        if len(problem) < count or len(reference) < 2:
            return None
        starts = [stretched(reference, count, len(problem))]
        if len(reference) < count < len(problem):
            # On a symmetric reference, a symmetric function has the level zero.
            starts.append(stretched(reference, count + 1, len(problem))[1:])
        for start in starts:
            for terms in exchange(problem, Family(degrees=degrees), start, signs):
                self._offer(terms, degrees)
            if (solution := self._reference(self._smooth, degrees)) is not None:
                return solution
        return None

    def _reference(self, found: _Found, degrees: Type) -> np.ndarray | None:
        """Where the error equioscillates as Chebyshev's theorem asks for this type, if it does."""
        defect = min(ours - theirs for ours, theirs in zip(degrees, found.degrees, strict=True))
        count = sum(degrees) + 2 - defect if found.terms.f.any() else degrees[0] + 2
        errors = signed_errors(self.problem, found.terms)
        reference = extrema(errors, count, max(found.error / _NEAR - self.run.tolerance, found.error / 2))
        return reference if defect >= 0 and len(reference) == count else None

    def _offer(self, terms: Terms, degrees: Type) -> _Found:
        found = _Found(float(self.problem.errors(terms).max()), terms, degrees)
        if found.error < self._smooth.error and self.run.is_allowed(terms):
            if found.error < self._best.error:
                self._best = found
            if not self._has_pole_between_samples(terms):
                self._smooth = found
        self.history.append(self._best.error)
        return found

    def _has_pole_between_samples(self, terms: Terms) -> bool:
        if not self._is_real:
            return False
        z, poles = self.problem.samples.z, terms.model().poles()
        return bool(((poles.imag == 0) & (z[0] <= poles.real) & (poles.real <= z[-1])).any())

    def _is_exact(self) -> bool:
        return self._best.error <= self.run.tolerance

    def _is_settled(self) -> bool:
        if not self._is_real:
            return self._is_exact() or self._best.error <= _NEAR * self._bound
        return self._is_exact() or self._reference(self._smooth, self.degrees) is not None
