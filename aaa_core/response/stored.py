"""From the search's model to the forms that leave it."""

import numpy as np

from ..barycentric import Barycentric
from ..forms import PoleResidue
from ..forms.conversion import barycentric_terms
from .search import Found


def pole_residue_of(found: Found, shape: tuple[int, ...]) -> PoleResidue:
    """The model of all components without their weights and delays, in the search's units."""
    objective, model = found.objective, found.model
    model = model._replace(coefficients=objective.all_coefficients(model))
    form = objective.spectrum.pole_residue(model, objective.request.pinned, shape)
    return _without_constant(form) if objective.request.form.vanishes and len(form.poles) else form


def _without_constant(form: PoleResidue) -> PoleResidue:
    """A pinned model keeps a trace of a constant. The widest pole takes over its value at zero."""
    poles = form.poles
    widest = poles.real == poles.real[np.abs(poles.real).argmax()]
    shares = np.where(widest, -poles / widest.sum(), 0)
    residues = form.residues + np.multiply.outer(shares, form.polynomial[0])
    return PoleResidue(poles, residues, np.zeros_like(form.polynomial))


def barycentric_of(found: Found, shape: tuple[int, ...]) -> Barycentric:
    """The model as it is stored, in the caller's units."""
    spectrum, pinned = found.objective.spectrum, found.objective.request.pinned
    z, values, w = barycentric_terms(
        pole_residue_of(found, shape), spectrum.omega[-1], pinned, spectrum.lowest
    )
    if pinned:
        values[z == 0] = spectrum.at_zero.reshape(shape)
    z, values = z / spectrum.units[0], values / spectrum.units[1]
    if not (np.isfinite(z).all() and np.isfinite(values).all()):
        raise ValueError("the model overflows outside the band: scale s or h down")
    return Barycentric(z, values, w, delay=spectrum.delay.reshape(shape))
