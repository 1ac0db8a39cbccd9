"""From poles and residues to the barycentric form."""

import numpy as np
import pytest

from aaa_core import Barycentric
from aaa_core.forms import PoleResidue
from aaa_core.forms.conversion import barycentric_terms
from aaa_core.rational.quotient import is_real
from tests.core.response.models import POLES, RESIDUES, S


@pytest.mark.parametrize("with_zero", [False, True])
@pytest.mark.parametrize("polynomial", [[0.0], [0.3, 0.02]])
@pytest.mark.parametrize("rate", [1e-6, 1e10])
def test_the_form_is_exactly_real_and_keeps_values_and_poles(rate, polynomial, with_zero):
    polynomial = np.array(polynomial) / rate ** np.arange(len(polynomial))
    form = PoleResidue(POLES * rate, RESIDUES * rate, polynomial)
    model = Barycentric(*barycentric_terms(form, with_zero=with_zero))
    assert is_real(model) and model.degree == 4 + len(polynomial)
    assert model(S * rate) == pytest.approx(form(S * rate), abs=1e-13)
    assert model.poles() == pytest.approx(form.poles, rel=1e-12)
    assert 0 in model.support_points or not with_zero
