"""The order, the noise level and the status, on responses whose truth is known."""

import numpy as np
import pytest
import scipy.signal

from aaa_core import fit_response
from benchmarks.workloads import modal

from .models import POLES, S, assert_sound, noise, rms, truth


@pytest.mark.parametrize(("level", "count", "median"), [(1e-3, 60, 0.2), (1e-2, 20, 0.25)])
def test_modal_workload_is_fitted_to_the_statistical_limit(level, count, median):
    data = modal(count, noise=level, seed=7)
    fits = [fit_response(data.s, h) for h in data.values]
    distance = rms([fit(data.s) for fit in fits] - data.truth, axis=1) / data.sigma
    assert np.median(distance) <= median
    assert np.percentile(distance, 95) <= 0.5
    assert np.mean([len(fit.poles()) == 20 for fit in fits]) >= (0.9 if level == 1e-3 else 0.7)
    assert {fit.status for fit in fits} == {"noise_floor"}
    assert [fit.noise for fit in fits] == pytest.approx(data.sigma, rel=0.06)
    for fit, h in zip(fits, data.values, strict=True):
        assert_sound(fit, data.s, h)


@pytest.mark.parametrize("engine", ["numpy", "numba"])
def test_clean_data_converges_with_the_true_poles(engine):
    data = modal(4, seed=3)
    for h, poles in zip(data.values, data.poles, strict=True):
        fit = fit_response(data.s, h, engine=engine)
        assert (fit.status, fit.degree, fit.relative_error < 1e-12) == ("converged", 20, True)
        assert fit.modes()["pole"] == pytest.approx(poles[np.argsort(abs(poles))], rel=1e-9)


@pytest.mark.parametrize("level", [1e-7, 1e-5, 3e-2])
def test_any_noise_level_is_found(level):
    fit = fit_response(S, truth(S) + noise(400, level))
    assert (fit.status, fit.degree) == ("noise_floor", 5)
    assert fit.noise == pytest.approx(level, rel=0.1)


def test_a_looser_tolerance_gives_a_lower_order():
    s = 1j * np.logspace(0, 3, 300)
    fits = [fit_response(s, s**-0.5, rtol=rtol) for rtol in (1e-2, 1e-5, 1e-8)]
    assert {fit.status for fit in fits} == {"converged"}
    assert fits[0].degree < fits[1].degree < fits[2].degree < 26


def test_a_tolerance_of_zero_ends_at_rounding():
    fit = fit_response(S, truth(S), rtol=0)
    assert (fit.status != "converged", fit.degree, fit.relative_error < 1e-13) == (True, 5, True)


@pytest.mark.parametrize("samples", [21, 200, 2000])
def test_pure_noise_gives_a_low_order(samples):
    s = 1j * np.arange(1, samples + 1)
    fits = [fit_response(s, noise(samples, seed=seed)) for seed in range(8)]
    assert max(fit.degree for fit in fits) <= 2
    assert {fit.status for fit in fits} == {"noise_floor"}


@pytest.mark.parametrize("samples", [1, 2, 3, 6, 21])
@pytest.mark.parametrize("options", [{}, {"degree": 100}])
def test_there_are_never_more_unknowns_than_data(samples, options):
    data = modal(1, points=samples, modes=30)
    fit = fit_response(data.s, data.values[0], **options)
    assert 2 * fit.degree + 1 <= 2 * samples
    assert samples == 21 or (fit.status, "few samples" in fit.reason) == ("stalled", True)
    assert_sound(fit, data.s, data.values[0])


def test_few_samples_are_enough_for_a_low_order():
    data = modal(1, points=21, modes=4)
    fit = fit_response(data.s, data.values[0])
    assert (fit.status, fit.degree) == ("converged", 8)


def test_a_short_delay_is_fitted():
    s = 1j * np.linspace(0, 1, 300)
    h = np.exp(-20 * np.pi * s) + noise(300, 1e-3)
    fit = fit_response(s, h)
    assert (fit.status, fit.degree < 35) == ("noise_floor", True)
    assert fit.pole_residue(s).relative_error < 1e-7
    assert_sound(fit, s, h)


def test_a_delay_of_100_turns_says_that_it_hit_the_cap():
    s = 1j * np.linspace(0, 1, 500)
    h = np.exp(-200 * np.pi * s)
    fit = fit_response(s, h)
    assert (fit.status, 140 < fit.degree < 150, np.isnan(fit.noise)) == ("max_terms", True, True)
    assert_sound(fit, s, h)


@pytest.mark.parametrize(
    ("options", "degree"), [({"degree": 4}, 4), ({"max_terms": 3}, 2), ({"degree": 0}, 0)]
)
def test_too_low_a_cap_is_reported(options, degree):
    fit = fit_response(S, truth(S) + noise(400, 1e-3), **options)
    assert (fit.status, fit.degree) == ("max_terms", degree)


def test_degree_is_used_up_but_max_terms_is_only_a_cap():
    h = truth(S) + noise(400, 1e-3)
    exact, roomy, filled = (
        fit_response(S, h, **o) for o in ({"max_terms": 6}, {"max_terms": 10}, {"degree": 9})
    )
    assert [fit.degree for fit in (exact, roomy, filled)] == [5, 5, 9]
    assert exact.status == roomy.status == "noise_floor"
    assert filled.rms_error < roomy.rms_error


@pytest.mark.parametrize(
    "extra",
    [
        0.7e-3 * np.exp(3 * S),  # a ripple under the noise that no stable model has
        2e-3 / (S - 0.3 - 9j),
        5e-3j * (S.imag > 15),
        scipy.signal.lfilter([1], [1, -0.8], noise(400, 1e-3, seed=1)),
    ],
    ids=["advance", "unstable mode", "step", "coloured"],
)
def test_a_residual_with_structure_is_not_called_noise(extra):
    h = truth(S) + noise(400, 1e-3) + extra
    fit = fit_response(S, h)
    assert (fit.status, fit.noise) == ("stalled", pytest.approx(1.2e-3, rel=0.3))
    assert_sound(fit, S, h)


def test_unstable_data_is_named_and_fitted_on_request():
    h = truth(S).conj() + noise(400, 1e-4)
    held, free = fit_response(S, h), fit_response(S, h, stable=False)
    assert (held.status, "unstable" in held.reason, free.status) == ("stalled", True, "noise_floor")
    assert np.sort(free.poles()) == pytest.approx(np.sort(-POLES), rel=1e-3)
    assert_sound(held, S, h)
    assert_sound(free, S, h, stable=False)


def test_noise_that_grows_with_the_response_makes_no_false_modes():
    s = 1j * np.linspace(0, 500, 501)
    poles = np.array([-0.2 + 80.3j, -0.3 + 210.6j, -0.2 + 390.2j])
    h = (1 / (s[:, None] - poles) + 1 / (s[:, None] - poles.conj())).sum(axis=1)
    fit = fit_response(s, h * (1 + noise(501, 0.02)))
    assert (fit.status, "grows" in fit.reason) == ("noise_floor", True)
    assert fit.modes()["pole"] == pytest.approx(poles, abs=0.03)


def test_a_spur_is_reported_and_makes_no_false_mode():
    h = truth(S) + noise(400, 2e-4)
    h[170] += 0.01
    fit = fit_response(S, h)
    assert (fit.status, fit.degree, "outliers" in fit.reason) == ("stalled", 5, True)
    assert rms(fit(S) - truth(S)) < 1e-4
    assert_sound(fit, S, h)


def test_a_mode_narrower_than_the_grid_is_kept_when_its_tails_show():
    pole = -1e-3 + 8.03j
    h = truth(S) + 0.01 / (S - pole) + 0.01 / (S - pole.conjugate()) + noise(400, 1e-4)
    fit = fit_response(S, h)
    assert (fit.status, fit.degree) == ("noise_floor", 7)
    assert abs(fit.poles() - pole).min() < 1e-4


def test_a_long_record_uses_all_its_samples():
    data = modal(1, points=60_000, noise=1e-2)
    fit = fit_response(data.s, data.values[0])
    assert (fit.status, fit.degree) == ("noise_floor", 20)
    assert rms(fit(data.s) - data.truth[0]) < 1.5 * data.sigma[0] * np.sqrt(20 / 60_000)


@pytest.mark.parametrize(
    ("turns", "status", "words"),
    [(1000, "max_terms", "delay of about 1000"), (-10, "stalled", "conjugating")],
)
def test_a_hopeless_phase_is_named(turns, status, words):
    s = 1j * np.linspace(0, 1, 20_000)
    fit = fit_response(s, np.exp(-2 * np.pi * turns * s), max_terms=30)
    assert (fit.status, words in fit.reason, np.isnan(fit.noise)) == (status, True, True)


def test_a_mode_that_thinning_would_miss_is_found():
    s = 1j * np.linspace(0, 20, 50_000)
    pole = -3e-4 + 15.0083j
    h = truth(s) + 2e-5 / (s - pole) + 2e-5 / (s - pole.conjugate()) + noise(50_000, 1e-3)
    fit = fit_response(s, h)
    assert (fit.status, fit.degree) == ("noise_floor", 7)
    assert abs(fit.poles() - pole).min() < 5e-5
