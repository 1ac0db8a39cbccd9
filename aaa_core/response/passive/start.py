"""From the search's plain fit to what enforcement starts from."""

import numpy as np

from ...data.samples import Samples
from ...forms import PoleResidue
from ...forms.dissipation import count_ports
from ..objective import Objective
from ..search import Found, search
from ..stored import pole_residue_of
from ..trend import shaping_guards
from .enforcement import Enforced, enforce
from .limits import Limit
from .pins import Pins


def made_passive(samples: Samples, found: Found, parameter: str) -> Enforced:
    """The passive model of `samples`, from which any delay has been taken out, as it has for `found`."""
    objective = found.objective
    spectrum, request = objective.spectrum, objective.request
    s_unit, f_unit, _ = spectrum.units

    def in_callers_units(fit: Found) -> PoleResidue:
        form = pole_residue_of(fit, samples.shape)
        polynomial = (form.polynomial.T * s_unit ** np.arange(len(form.polynomial))).T
        return PoleResidue(form.poles / s_unit, form.residues / s_unit / f_unit, polynomial / f_unit)

    def refit(order: int) -> PoleResidue:
        return in_callers_units(search(Objective.of(spectrum, request._replace(cap=order))))

    outliers = spectrum.omega[np.broadcast_to(objective.noise.is_outlier, spectrum.omega.shape)]
    trusted = samples.take(np.flatnonzero(~np.isin(np.abs(samples.z.imag) * s_unit, outliers)))
    omega, weights = shaping_guards(objective.problem, found.model.poles)
    guards = omega / s_unit, weights * f_unit
    ports, form = count_ports(samples.shape), request.form
    at_zero = spectrum.at_zero.reshape(ports, ports) / f_unit if request.pinned else None
    pins = Pins(Limit(parameter == "S"), ports, at_zero, form.vanishes)
    keep_poles = form.real or form.given is not None
    return enforce(in_callers_units(found), trusted, guards, pins, request.cap, refit, keep_poles)
