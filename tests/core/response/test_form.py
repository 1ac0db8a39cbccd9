"""Given poles, the value at infinity, weights for each entry, and networks as input."""

import numpy as np
import pytest
import skrf

from aaa_core import fit_response

from .models import POLES, RESIDUES, S, assert_sound, noise, rms, truth


@pytest.mark.parametrize("poles", [POLES, POLES[POLES.imag >= 0], POLES[POLES.imag <= 0][::-1]])
def test_given_poles_give_their_residues(poles):
    fit = fit_response(S, truth(S), poles=poles)
    assert (fit.status, fit.quality, fit.degree) == ("converged", "good", 5)
    assert fit.poles() == pytest.approx(POLES, rel=1e-10) and fit.residues() == pytest.approx(RESIDUES)


def test_given_poles_stay_though_wrong_or_needless_and_the_error_is_the_least():
    poles = np.r_[1.01 * POLES, -0.3 + 8j, -0.3 - 8j, -1e6]
    h = truth(S) + 1 + noise(400, 1e-3)
    fit = fit_response(S, h, poles=poles, degree=8, bounded=False)
    assert np.sort(fit.poles()) == pytest.approx(np.sort(poles), rel=1e-8)
    assert fit.status == "stalled" and "poles were given" in fit.reason
    assert np.isnan(fit.modes(uncertainty=True)["frequency_std"]).all()
    assert_sound(fit, S, h)
    both = np.r_[S, -S]
    basis = np.column_stack([1 / (both[:, None] - poles), both**0])
    least = rms(basis @ np.linalg.lstsq(basis, np.r_[h, h.conj()])[0] - np.r_[h, h.conj()])
    assert fit.rms_error < 1.05 * least


def test_an_archive_shares_the_poles_of_its_first_row():
    poles = fit_response(S, truth(S) + noise(400, 1e-5)).poles()
    for seed, polynomial in enumerate([0, 0.5, 0.5 + S / 10], 1):
        fit = fit_response(S, -2 * truth(S) + polynomial + noise(400, 1e-2, seed), poles=poles)
        assert (fit.status, fit.quality, fit.degree) == ("noise_floor", "good", 5 + (seed == 3))


def test_given_poles_keep_series_elements_that_the_modulus_does_not_show():
    s = 1j * np.geomspace(1e-2, 1e2, 60)
    z = (1 + 2 / (1 + s) + 1e-3 * s + 1e-2 / s) * (1 + noise(60, 1e-3))
    fit = fit_response(s, z, poles=[0, -1.02])
    assert fit.quality == "good" and fit.series_elements() == pytest.approx((1, 1e-3, 100), rel=0.1)


def test_more_given_poles_than_the_samples_fix_are_not_good():
    s = S[::40]
    fit = fit_response(s, truth(s) + noise(10, 1e-2), poles=-0.5 + 1j * np.arange(1, 20))
    assert "few_samples" in fit.concerns


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"poles": [1 + 2j]}, "unstable"),
        ({"poles": [-1, -1]}, "given twice"),
        ({"poles": [np.nan]}, "finite"),
        ({"poles": "complex"}, "poles must be"),
        ({"poles": POLES, "max_terms": 4}, "5 poles are given"),
        ({"poles": "real", "modal": True}, "cannot go with poles"),
        ({"poles": "real", "stable": False}, "stable=False"),
        ({"at_infinity": 0}, "at_infinity must be"),
        ({"entry_weights": [1, 2]}, "like one sample"),
        ({"entry_weights": 0}, "positive"),
        ({"entry_weights": "equal"}, "entry_weights must be"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        fit_response(S, truth(S), **options)


def test_given_poles_that_cannot_be_stored_are_not_claimed():
    fit = fit_response(S, 1 / (S + 1) + noise(400, 1e-3), poles=-1 - 1e-7 * np.arange(6))
    assert (fit.status, fit.quality) == ("stalled", "poor") and "rounding has moved them" in fit.reason


def test_an_unstable_pole_is_kept_on_request():
    fit = fit_response(S, 1 / (S - 2), poles=[2], stable=False)
    assert fit.status == "converged" and fit.poles() == pytest.approx([2])


@pytest.mark.parametrize("level", [0, 1e-3])
@pytest.mark.parametrize("poles", [None, "real", POLES], ids=["free", "real", "given"])
def test_at_infinity_holds_against_data_that_grows(poles, level):
    h = truth(S) + 1 + S / 10 + noise(400, level)
    assert np.isinf(fit_response(S, h, poles=poles)(np.inf))
    finite = fit_response(S, h, poles=poles, at_infinity="finite")
    assert len(finite.poles()) == finite.degree and np.isfinite(finite(np.inf))
    for pin_dc in False, True:
        zero = fit_response(S, h, poles=poles, at_infinity="zero", pin_dc=pin_dc)
        assert abs(zero(np.inf)) < 1e-8 and (not pin_dc or zero(0) == h[0].real)
        assert_sound(zero, S, h)
        assert poles is not None or zero.rms_error < 1e-6 + 1.3 * level


def test_zero_at_infinity_costs_nothing_where_it_is_true():
    h = truth(S) + noise(400, 1e-3)
    fit = fit_response(S, h, at_infinity="zero", pin_dc=True)
    assert (fit.degree, fit.quality) == (5, "good") and fit.rms_error < 1.5e-3
    impossible = fit_response(S, h, at_infinity="zero", pin_dc=True, degree=0)
    assert impossible.status == "stalled" and "constraint" in impossible.concerns


@pytest.mark.parametrize("weights", ["auto", [1, 300]], ids=str)
def test_weights_for_each_entry_fit_the_weak_one_too(weights):
    weak = 1e-3 / (S + 0.3 - 8j) + 1e-3 / (S + 0.3 + 8j)
    h = np.column_stack([truth(S) + noise(400, 3e-3), weak + noise(400, 1e-5, 1)])
    assert "weak_entry" in fit_response(S, h).concerns
    fit = fit_response(S, h, entry_weights=weights, pin_dc=True)
    assert fit.quality == "good" and rms(fit(S)[:, 1] - weak) < 0.02 * rms(weak)
    assert np.array_equal(fit(0), h[0].real)
    factors = rms(h[:, 0]) / rms(h, axis=0) if weights == "auto" else weights
    assert fit.max_error == pytest.approx(np.abs((fit(S) - h) * factors).max())


def test_a_network_goes_in_and_comes_back_without_growth():
    hertz = np.geomspace(1e6, 6e9, 200)
    z = 0.06 + 3e-5 * np.sqrt(hertz) + 2j * np.pi * hertz * 2e-9
    s = np.array([[z, 150 + 0 * z], [150 + 0 * z, z]]).T / (150 + z)[:, None, None]
    network = skrf.Network(f=hertz, f_unit="hz", s=s.round(5), z0=75, name="coil")
    fit = fit_response(network)
    back = fit.to_network()
    assert fit.quality == "good" and len(fit.poles()) == fit.degree
    assert np.array_equal(back.f, hertz) and (back.z0 == 75).all()
    assert np.abs(back.s - network.s).max() == pytest.approx(fit.max_error)
    assert "Reference in ohms: 75 75" in fit_response(network, passive="S").spice()
    with pytest.raises(ValueError, match="network.z"):
        fit_response(network, passive="Z")
    with pytest.raises(TypeError, match="Network"):
        fit_response(hertz)
