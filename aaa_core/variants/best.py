"""Section 10, iterative reweighting: the function of a given type with the least largest error."""

import math
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..fit import Fit, Status
from ..greedy import Terms
from ..measure import conclude
from ..samples import DEFAULT_RTOL, checked_rtol
from .exchange import denominator_signs, exchange, extrema, signed_errors, stretched
from .fitting import Run
from .lawson import lawson
from .options import Type, checked_type
from .problem import pose
from .rows import linearised
from .symmetry import Nodes
from .system import Family

if TYPE_CHECKING:
    from ..domains import Domain

NEAR_BEST = "The degree was reached before the tolerance, and the error is within 1% of the least for it."
UNPROVEN = "The degree was reached before the tolerance, and a smaller error may exist for it."

_NEAR = 1.01
# Errors below this share of the data are rounding, which no iteration can level.
_ROUNDING = DEFAULT_RTOL / 20
_LAWSON_STEPS = 400
# On real data the exchange takes over after this many steps, and is tried again after as many more.
_HANDOVERS = (6, 24)


def minimax(
    z: ArrayLike,
    f: ArrayLike,
    degree: int | tuple[int, int],
    *,
    rtol: float | None = None,
    sample_weights: ArrayLike | None = None,
    domain: "Domain | None" = None,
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
        `reason` says whether the error is proven to be within 1% of the least.

    Examples
    --------
    >>> import numpy as np
    >>> x = np.linspace(-1, 1, 2000)
    >>> print(f"{minimax(x, np.exp(x), 3).max_error:.3e}")
    1.551e-07
    """
    degrees = checked_type(degree)
    if domain is not None:
        from ..domains import checked_domain

        checked_domain(domain)
    problem = pose(z, f, sample_weights)
    rtol = checked_rtol(rtol, problem.samples.default_rtol)
    ordered = problem.take(np.argsort(problem.samples.z))
    with np.errstate(all="ignore"):  # overflow and poles on samples show as infinite errors
        search = _Search(Run(ordered, Family(degrees=degrees), _ROUNDING, domain))
        search.find(degrees)
    model = search.run.model(search.best)
    return conclude(
        model,
        problem.measure(model),
        rtol,
        otherwise=Status.MAX_TERMS,
        reason=NEAR_BEST if search.error <= _NEAR * search.bound else UNPROVEN,
        violation="" if domain is None else domain.violation(model),
        n_skipped=problem.samples.n_skipped,
        errors=search.run.units.error(np.array(search.history), problem),
    )


class _Search:
    """Keeps the best function met so far, and a lower `bound` on the least error of the type."""

    def __init__(self, run: Run) -> None:
        self.run, self.problem = run, run.scaled
        self.best = Terms(self.problem.samples.z[:1], 0 * self.problem.targets[:1], np.ones(1))
        self.error, self.bound = self.problem.size, 0.0
        self.history: list[float] = []
        self._is_real = self.problem.dtype.kind == "f" and self.problem.targets.shape[1] == 1

    def find(self, degrees: Type) -> None:
        if self._attempt(degrees) is not None or not self._is_real:
            return
        # Step down to a type that can be solved, and let each solution start the exchange for the next.
        mu, nu = degrees
        references: list[np.ndarray] = []
        drop = 0
        while drop < min(degrees) and not references and not self._is_done():
            drop += 1
            if (reference := self._attempt((mu - drop, nu - drop))) is not None:
                references = [reference]
        for less in range(drop - 1, -1, -1):
            family = Family(degrees=(mu - less, nu - less))
            found = (self._level(family, reference) for reference in references[:-3:-1])
            if (
                not self._is_done()
                and (reference := next((r for r in found if r is not None), None)) is not None
            ):
                references.append(reference)

    def _attempt(self, degrees: Type) -> np.ndarray | None:
        """AAA, Lawson and the exchange for one type. The final reference, if the type was solved."""
        run, problem = self.run, self.problem
        family = Family(degrees=degrees)
        system, trace = run.loop(family, linearised, max(degrees) + 1)
        for step in system.steps:
            self._offer(step.terms, step.error)
        last = system.steps[-1].terms
        if self._is_done() or len(problem) < 2:
            return np.zeros(0, int)
        free = Nodes(last.z, last.f, np.ones(len(last.z), bool))
        space = family.space(problem, free)
        iteration = lawson(problem, space)
        start, least = last, system.steps[-1].error
        for count in (*_HANDOVERS, _LAWSON_STEPS // 4) if self._is_real else (_LAWSON_STEPS,):
            for terms, errors, bound in islice(iteration, count):
                self._offer(terms, error := float(errors.max()))
                if error < least:
                    start, least = terms, error
                if degrees == run.family.degrees and len(last.z) == max(degrees) + 1:
                    self.bound = max(self.bound, bound)
                if not self._is_real and self._is_done():
                    return None
            if self._is_real:
                reference = extrema(signed_errors(problem, start), sum(degrees) + 2)
                signs = denominator_signs(problem.samples.z, start)
                for pattern in [None] if abs(signs.sum()) == len(signs) else [None, signs]:
                    if (found := self._level(family, reference, pattern)) is not None:
                        return found
                if self._is_done():
                    break
        return None

    def _level(
        self, family: Family, reference: np.ndarray, signs: np.ndarray | None = None
    ) -> np.ndarray | None:
        """The exchange from a reference of any length. The final one, if the error equioscillates on it."""
        problem, count = self.problem, sum(family.degrees or ()) + 2
        if len(problem) < count or len(reference) < 2:
            return None
        starts = [stretched(reference, count, len(problem))]
        if len(reference) < count < len(problem):
            # On a symmetric reference, a symmetric function has the level zero.
            starts.append(stretched(reference, count + 1, len(problem))[1:])
        for start in starts:
            least, final = math.inf, None
            for terms in exchange(problem, family, start, signs):
                errors = signed_errors(problem, terms)
                self._offer(terms, error := float(problem.errors(terms).max()))
                if error < least:
                    least, final = error, (terms, errors)
            if final is None:
                continue
            terms, errors = final
            reference = extrema(errors, count)
            slack = 4 * np.finfo(float).eps * problem.size
            level = np.abs(errors[reference]).min() if len(reference) == count else 0
            if least <= _NEAR * level + slack and least <= _NEAR * self.error + slack:
                self._note_bound(family, terms, errors, signs)
                return reference
        return None

    def _note_bound(self, family: Family, terms: Terms, errors: np.ndarray, signs: np.ndarray | None) -> None:
        """De la Vallée Poussin's bound. A lower type proves it too, if it alternates once more for each step."""
        wanted, ours = self.run.family.degrees or (0, 0), family.degrees or (0, 0)
        count = sum(wanted) + 2 - (wanted[0] - ours[0])
        reference = extrema(errors, count)
        if len(reference) == count:
            self.bound = max(self.bound, float(np.abs(errors[reference]).min()))

    def _offer(self, terms: Terms, error: float) -> None:
        if error < self.error and self.run.is_allowed(terms):
            self.best, self.error = terms, error
        self.history.append(self.error)

    def _is_done(self) -> bool:
        return self.error <= max(_NEAR * self.bound, self.run.tolerance)
