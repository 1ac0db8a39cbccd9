"""The quality of a variant's fit, judged as that of a plain fit to equivalent samples."""

from dataclasses import replace

import numpy as np

from ..barycentric import Barycentric
from ..data.measure import Assessment
from ..data.rows import RowsInMemory, joined
from ..data.samples import Samples
from ..loop.assessment import assess, unknowns_of
from ..numerics.errors import Errors
from .fit_data import SLOPE_STEP, FitData, nearest
from .symmetry import NO_SYMMETRY, TWINS
from .system import Family


def assess_variant(model: Barycentric, problem: FitData, family: Family, errors: Errors) -> Assessment:
    """`assess`, with the data that slopes and a symmetry add and the unknowns that a type takes away."""
    samples, terms, components = problem.as_weighted(), model.degree + 1, problem.samples.f.shape[1]
    if problem.slopes is not None and problem.steps is not None:
        known = np.isfinite(problem.slopes).any(axis=1)
        z = (samples.z + SLOPE_STEP * problem.steps * _heading(samples.z))[known]
        values = model(z).reshape(len(z), components)
        beside = replace(samples.take(known), z=z, f=values)
        samples = _united(samples, beside.take(np.isfinite(values).all(axis=1)))
    symmetry = family.symmetry
    if symmetry is not NO_SYMMETRY:
        samples = _united(samples, replace(samples, z=symmetry.point(samples.z), f=symmetry.value(samples.f)))
    unknowns = unknowns_of(terms, components)
    if family.degrees is not None:
        mu, nu = (min(degree, terms - 1) for degree in family.degrees)
        unknowns = (mu + 1) * components + nu
    return assess(model, RowsInMemory(samples, terms), errors, unknowns / samples.f.size)


def _heading(z: np.ndarray) -> np.ndarray:
    """The direction from each point to its nearest neighbour."""
    return np.sign(z[nearest(z, z, 2)[1][:, 1]] - z)


def _united(given: Samples, implied: Samples) -> Samples:
    """The `given` samples, and those `implied` ones that do not lie on one of them."""
    if len(given) < 2 or not len(implied):
        return given
    distances = nearest(given.z, implied.z, 2)[0]
    return joined([given, implied.take(distances[:, 0] > TWINS * distances[:, 1])])
