"""`aaa` with the options of a variant: pose the problem, run the loop, choose an iterate and report."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ..barycentric import Barycentric
from ..data.measure import conclude
from ..data.samples import checked_rtol
from ..domains import Domain
from ..domains.sets import pole_violation
from ..fit import Fit, Status
from ..loop.cleanup import clean_up
from ..loop.greedy import REASONS, NoiseTest, Terms, Trace, greedy
from ..loop.noise import NOT_NOISE, noise_left_by
from ..loop.plain import REFINE_ABOVE, cautious_noise_test
from ..numerics.errors import Errors, relative_to
from .assessment import assess_variant
from .fit_data import FitData, Units, pose
from .least_squares import descend, least_squares, misfit
from .options import check_options, checked_type
from .rows import linearised
from .symmetry import NO_SYMMETRY, SYMMETRIES, fold
from .system import Family, Solver, Step, VariantSystem

DEGREE_REACHED = "The degree was reached before the tolerance."
_NOT_SYMMETRIC = "The data does not have {} symmetry to within the tolerance."
_DESCENT_STEPS = 40


class Run:
    """A problem made ready for the loop. Iterates live on `scaled`, its folded and scaled form."""

    def __init__(
        self,
        problem: FitData,
        family: Family,
        rtol: float,
        domain: Domain | None,
        refine: bool | None = None,
    ) -> None:
        self.refine = family.interpolate and len(problem) > REFINE_ABOVE if refine is None else refine
        self.problem, self.family, self.rtol, self.domain = problem, family, rtol, domain
        self.units = Units.of(problem)
        scaled = self.units.apply(problem)
        self.tolerance = rtol * scaled.size
        self.scaled, departure = fold(scaled, family.symmetry)
        self.is_asymmetric = departure > max(self.tolerance, problem.samples.default_rtol * scaled.size)

    def model(self, terms: Terms) -> Barycentric:
        return self.units.model(terms, self.problem)

    def is_allowed(self, terms: Terms) -> bool:
        return self.domain is None or self.domain.admits(self.model(terms))

    def loop(self, family: Family, solver: Solver, max_terms: int) -> tuple[VariantSystem, Trace]:
        def admissible(terms: Terms) -> bool:
            # The last word is with the samples as they were given.
            met = self.is_asymmetric or self.problem.measure(self.model(terms)).relative_error <= self.rtol
            return met and self.is_allowed(terms)

        system = VariantSystem(self.scaled, family, self.tolerance, solver, self.is_allowed, self.refine)
        if family.degrees is not None:
            max_terms = max(family.degrees) + 1
        trace = greedy(
            system, self.tolerance, max_terms, admissible=admissible, noise_test=self._noise_test(max_terms)
        )
        return system, trace

    def first_allowed(self, steps: Iterable[Step]) -> Step:
        steps = list(steps)
        return next((step for step in steps if self.is_allowed(step.terms)), steps[0])

    def ranked(self, steps: list[Step], ending: Status) -> list[Step]:
        """The best first, but for iterates with too few terms to behave as asked at infinity."""
        if ending is Status.CONVERGED:
            return steps[::-1]
        mu, nu = self.family.degrees or (0, 0)
        fewest = min(abs(mu - nu) + 1, max(len(step.terms.z) for step in steps))
        error_of_zero = self.scaled.size
        return sorted(steps, key=lambda s: (len(s.terms.z) < fewest or s.error > error_of_zero, s.error))

    def _noise_test(self, max_terms: int) -> NoiseTest | None:
        if self.family.degrees is not None:
            return None
        samples = self.scaled.as_weighted()
        return cautious_noise_test(samples, relative_to(self.tolerance, samples.size), max_terms, "numpy")


def fit_variant(
    z: ArrayLike,
    f: ArrayLike,
    *,
    rtol: float | None,
    max_terms: int,
    sample_weights: ArrayLike | None,
    weight_rows_only: bool,
    cleanup: bool,
    symmetry: str | None,
    degree: int | tuple[int, int] | None,
    derivatives: ArrayLike | None,
    interpolate: bool,
    chordal: bool,
    domain: Domain | None = None,
    refine: bool | None = None,
    chunk_rows: int | None = None,
    engine: str = "auto",
) -> Fit:
    """See `aaa`, which has checked `max_terms` and `domain`. Every `engine` is NumPy here."""
    check_options(
        symmetry=symmetry,
        degree=degree,
        derivatives=derivatives,
        interpolate=interpolate,
        chordal=chordal,
        max_terms=max_terms,
        refine=refine,
        chunk_rows=chunk_rows,
    )
    problem = pose(z, f, sample_weights, weight_rows_only, derivatives, chordal)
    check_options(chordal=chordal, components=problem.samples.f.shape[1])
    rtol = checked_rtol(rtol, problem.samples.default_rtol)
    degrees = None if degree is None else checked_type(degree)
    family = Family(NO_SYMMETRY if symmetry is None else SYMMETRIES[symmetry], degrees, bool(interpolate))

    with np.errstate(all="ignore"):  # overflow and poles on samples show as infinite errors
        run = Run(problem, family, rtol, domain, refine)
        system, trace = run.loop(family, linearised if interpolate else least_squares, max_terms)
        if interpolate or trace.ending is Status.CONVERGED:
            step = run.first_allowed(run.ranked(system.steps, trace.ending))
        else:
            step = _least_rms(run, system, trace.ending, max_terms)
        model = run.model(step.terms)
        errors = problem.measure(model)
        if cleanup:

            def refit(points: np.ndarray) -> Barycentric:
                return run.model(system.refit(points * run.units.z))

            def measure(trial: Barycentric) -> Errors:
                measured = problem.measure(trial)
                allowed = domain is None or domain.admits(trial)
                return measured if allowed else measured._replace(relative_error=math.inf)

            if math.isfinite(errors.relative_error):
                model, errors = clean_up(model, errors, rtol, refit, measure)

    status, reason = trace.ending, REASONS[trace.ending]
    noise = run.units.error(trace.noise, problem)
    if status is Status.NOISE_FLOOR and step.terms is not trace.best:
        # Another iterate was tested, not the one that is returned.
        if noise_left_by(model, errors.max_error, problem.as_weighted(), rtol * problem.size) is None:
            status, reason, noise = Status.STALLED, NOT_NOISE, math.nan
    elif status is Status.MAX_TERMS and degrees is not None:
        reason = DEGREE_REACHED
    elif status in (Status.CONVERGED, Status.STALLED) and run.is_asymmetric:
        status, reason = Status.STALLED, _NOT_SYMMETRIC.format(symmetry)
    elif status is Status.STALLED and domain is not None and trace.errors.min() <= run.tolerance:
        reason = f"Every fit that met the tolerance had a pole in {domain}."
    return conclude(
        model,
        errors,
        rtol,
        otherwise=status,
        reason=reason,
        violation=pole_violation(domain, model),
        assessment=assess_variant(model, problem, family, errors),
        noise=noise,
        n_skipped=problem.samples.n_skipped,
        errors=run.units.error(trace.errors, problem),
    )


def _least_rms(run: Run, system: VariantSystem, ending: Status, max_terms: int) -> Step:
    """Descend from the most promising iterates, and from the interpolant, so as never to lose to it.

    At a noise floor a term must earn its place, by the Bayesian information criterion.
    """
    problem, family = run.scaled, run.family
    count = np.count_nonzero(problem.known)
    penalty = (
        (problem.samples.f.shape[1] + 1) * math.log(count) / count if ending is Status.NOISE_FLOOR else 0
    )
    if family.symmetry is not NO_SYMMETRY:
        penalty /= 2

    def score(step: Step) -> float:
        return 2 * float(np.log(misfit(problem, step.terms))) + penalty * np.count_nonzero(step.terms.w)

    rival, trace = run.loop(replace(family, interpolate=True), linearised, max_terms)
    ours = sorted(run.ranked(system.steps, ending), key=score)
    starts = [*ours[:2], run.first_allowed(ours), run.first_allowed(run.ranked(rival.steps, trace.ending))]
    starts = list({id(step): step for step in starts}.values())
    ends = [
        system.judge(descend(problem, family, step.terms, step.sign, _DESCENT_STEPS), step.sign)
        for step in starts
    ]
    return run.first_allowed(sorted([*ends, *starts], key=score))
