"""Time constants and series elements."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from aaa_core import Fit, fit_response
from aaa_core.forms import PoleResidue
from aaa_core.forms.conversion import barycentric_terms

S = 1j * np.geomspace(0.1, 1e4, 80)


def made(poles, residues, polynomial, band=(0.1, 1e4)):
    form = PoleResidue(np.array(poles, complex), np.array(residues, complex), np.array(polynomial))
    terms = barycentric_terms(form, 1e4, False, 0.1)
    return Fit(*terms, status="converged", max_error=0, relative_error=0, band=band)


def rebuilt(fit, x=S):
    (resistance, inductance, capacitance), table = fit.series_elements(), fit.time_constants()
    x = x.reshape(-1, *[1] * np.ndim(resistance))
    arcs = sum(row["resistance"] / (1 + x * row["time_constant"]) for row in table)
    return resistance + x * inductance + (1 / capacitance) / x + arcs


def test_the_elements_of_a_made_cell_come_back():
    fit = fit_response(S, 1 + S / 3e4 + 20 / S + 2 / (1 + S / 5) + 3 / (1 + S / 400))
    assert_allclose(fit.series_elements(), [1, 1 / 3e4, 1 / 20], rtol=1e-7)
    assert_allclose(fit.time_constants().tolist(), [(1 / 400, 3, 1 / 1200), (1 / 5, 2, 1 / 10)], rtol=1e-7)
    assert fit.time_constants().dtype.names == ("time_constant", "resistance", "capacitance")


@pytest.mark.parametrize("s", [S, np.r_[0, S]])
def test_absent_elements_are_a_short_circuit(s):
    series = fit_response(s, 1 + 2 / (1 + s / 5)).series_elements()
    assert (series.resistance, series.inductance, series.capacitance) == (pytest.approx(1), 0, np.inf)


def test_a_resistor_has_no_time_constant():
    fit = fit_response(S, np.full(len(S), 3.0))
    assert len(fit.time_constants()) == 0 and fit.series_elements() == pytest.approx((3, 0, np.inf))


def test_a_fit_without_a_band_has_them_too():
    fit = made([-5], [10], [1.0], band=(np.nan, np.nan))
    assert_allclose(fit.time_constants().tolist(), [(0.2, 2, 0.1)], rtol=1e-9)


@pytest.mark.parametrize("seed", range(24))
def test_the_chain_is_the_model(seed):
    rng = np.random.default_rng(seed)
    shape = (2, 3) if seed % 3 == 0 else ()
    rates = np.geomspace(2e-3, 10 ** rng.uniform(3, 9), rng.integers(1, 16))
    poles, residues = -rates, (rng.uniform(0.1, 1, (*shape, len(rates))) * rates).T.reshape(-1, *shape)
    if seed % 2:
        poles, residues = np.r_[-1e-13, poles], np.r_[np.full((1, *shape), 5.0), residues]
    fit = made(poles, residues, [np.full(shape, value) for value in (1, 1e-5)[: 1 + seed // 12]])
    assert_allclose(rebuilt(fit), fit(S), rtol=1e-9)
    table = fit.time_constants()
    assert (np.diff(table["time_constant"]) > 0).all() and table["resistance"].shape[1:] == shape
    assert np.isfinite(fit.series_elements().capacitance).all() == seed % 2


@pytest.mark.parametrize("poles", [[-1 - 30j, -1 + 30j], [-1, 30]])
def test_other_poles_are_refused(poles):
    for method in (Fit.time_constants, Fit.series_elements):
        with pytest.raises(ValueError, match='poles="real"'):
            method(made(poles, [1, 1], [1.0]))
