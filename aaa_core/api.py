"""`aaa`: check the call and choose the route."""

import numpy as np
from numpy.typing import ArrayLike

from .data.samples import checked_rtol, prepare
from .domains.sets import Domain, checked_domain
from .fit import Fit
from .large.routes import fit_samples
from .loop.options import LoopOptions
from .loop.plain import REFINE_ABOVE, check_engine, compiled_engine, fit_plain
from .numerics.arguments import checked_count, is_double_vector
from .variants import fit_variant


def aaa(
    z: ArrayLike,
    f: ArrayLike,
    *,
    rtol: float | None = None,
    max_terms: int = 100,
    sample_weights: ArrayLike | None = None,
    weight_rows_only: bool = False,
    cleanup: bool = True,
    engine: str = "auto",
    domain: Domain | None = None,
    refine: bool | None = None,
    chunk_rows: int | None = None,
    symmetry: str | None = None,
    degree: int | tuple[int, int] | None = None,
    derivatives: ArrayLike | None = None,
    interpolate: bool = True,
    chordal: bool = False,
) -> Fit:
    """Fit a rational function to samples by the AAA algorithm.

    Parameters
    ----------
    z : (M,) array_like
        Real or complex points, in any order. A repeated point counts once, and must repeat its value.
    f : (M, ...) array_like
        The values. Trailing axes are components, fitted with shared poles. Samples that are NaN,
        infinite or masked are skipped and counted.
    rtol : float, optional
        Stop when the largest error is within this share of max|f|. By default 1e-13, or about 1e-6 for
        single-precision `f`. With 0 the loop also runs on through a plateau of noise.
    max_terms : int
        The most support points to use.
    sample_weights : (M,) array_like, optional
        Factors on each sample's least-squares row and on its error. Weight zero ignores a sample.
    weight_rows_only : bool
        Leave the errors unweighted, as suits quadrature weights on graded points.
    cleanup : bool
        Remove Froissart doublets, where that costs no accuracy.
    engine : {"auto", "numba", "numpy"}
        "auto" compiles the loop where it can. The engines' models agree to rounding.
    domain : Interval, Circle, Disk or ImaginaryAxis, optional
        The continuous set that the samples stand for. The fit has no pole in it, even if it must then
        miss the tolerance.
    refine : bool, optional
        Solve on a working set that grows where a sweep of all samples finds the error. By default, for
        large sets. The reported error is over all samples either way.
    chunk_rows : int, optional
        Take this many samples at a time wherever all of them are used, so that memory stays flat.
    symmetry : {"even", "odd", "conjugate"}, optional
        Make f(−z) = f(z), f(−z) = −f(z) or f(z̄) = conj f(z) hold exactly. Give one half of the samples
        or both.
    degree : int or (int, int), optional
        The type (n, n), or (μ, ν): the most for the degrees of the numerator and the denominator. The fit
        stops earlier if it meets `rtol`.
    derivatives : (M, ...) array_like, optional
        f′ at the points, NaN where unknown. A slope's error counts times the distance to the nearest sample.
    interpolate : bool
        With False the support values are fitted too, for the least RMS error, as suits noisy data.
    chordal : bool
        Treat large and small values alike, so that infinite samples are data. Above the median of |f|,
        errors are those of 1/f, and `rtol` refers to that median.

    Returns
    -------
    Fit
        The function, with its `status`, its `quality` and its error over all usable samples. Short of
        convergence it is the best iterate.

    Raises
    ------
    ValueError
        If the input is unusable.

    Examples
    --------
    >>> import numpy as np
    >>> x = np.linspace(-1, 1, 200)
    >>> r = aaa(x, np.tan(x))
    >>> r.status, round(float(abs(r.poles()[0])), 8)
    ('converged', 1.57079633)
    """
    max_terms = checked_count(max_terms, "max_terms")
    check_engine(engine)
    if domain is not None:
        checked_domain(domain)
    if refine is not None and not isinstance(refine, bool | np.bool_):
        raise ValueError(f"refine must be True, False or None, not {refine!r}")
    if chunk_rows is not None:
        chunk_rows = checked_count(chunk_rows, "chunk_rows")
    if symmetry is not None or degree is not None or derivatives is not None or chordal or not interpolate:
        return fit_variant(
            z,
            f,
            rtol=rtol,
            max_terms=max_terms,
            sample_weights=sample_weights,
            weight_rows_only=weight_rows_only,
            cleanup=cleanup,
            engine=engine,
            domain=domain,
            refine=refine,
            chunk_rows=chunk_rows,
            symmetry=symmetry,
            degree=degree,
            derivatives=derivatives,
            interpolate=interpolate,
            chordal=chordal,
        )

    # A routine call takes less time than `prepare` does, so the compiled steps check it themselves.
    begun = None
    plain = domain is None and refine is None and chunk_rows is None
    vectors = is_double_vector(z) and is_double_vector(f) and len(z) == len(f) <= REFINE_ABOVE
    if vectors and plain and sample_weights is None and (compiled := compiled_engine(engine)):
        rtol = checked_rtol(rtol)
        begun = compiled.CompiledSystem(z, f, rtol, max_terms, checked=False)
        if fit := begun.routine_fit(rtol, cleanup):
            return fit
        begun = begun if begun.usable else None

    samples = prepare(z, f, sample_weights, weight_rows_only=weight_rows_only)
    rtol = checked_rtol(rtol, samples.default_rtol)
    if plain and len(samples) <= REFINE_ABOVE:
        return fit_plain(samples, rtol, max_terms, cleanup, engine, begun)
    return fit_samples(samples, LoopOptions(rtol, max_terms, cleanup, engine, domain), refine, chunk_rows)
