"""`modal=True`: one physical pair for each mode, and a quality that speaks of the modes."""

import numpy as np
import pytest
import pyuff

from aaa_core import fit_response, mac
from benchmarks.modal import physical, score
from benchmarks.structures import FAULTS, hann_line, matched, receptance
from tests import datasets

from .models import assert_sound, noise, rms

HERTZ = np.linspace(1, 400, 1600)
S = 2j * np.pi * HERTZ
THREE = np.array([37, 131, 288.0])
CLEAN = receptance(HERTZ, THREE, 0.01, np.array([[1, -0.7, 0.5]]))[:, 0]
NOISY = CLEAN + noise(len(S), 0.01)


def frequencies(fit):
    return physical(fit)[0]["frequency"]


def roving_test(damping=0.01, scatter=0.002, points=16):
    natural = np.array([37, 131, 211, 288.0])
    shapes = np.sin(np.pi * np.outer(np.arange(1, 5), np.arange(1, points + 1)) / (points + 1))
    each = natural * (1 + scatter * np.random.default_rng(1).standard_normal((points, 4)))
    h = receptance(HERTZ, each, damping, shapes.T * shapes[:, 2])
    return h + noise(h.shape, 0.01), natural, shapes


@pytest.mark.parametrize("fault", FAULTS)
def test_made_structures_keep_their_modes_and_shapes(fault):
    found, false, agreement = score(fault, range(100, 105))
    assert found > 0.95 and false < 0.1 and np.median(agreement) > 0.99


@pytest.mark.parametrize(
    ("damping", "scatter", "points"), [(0.01, 0.002, 16), (0.01, 0.004, 16), (0.01, 0.002, 90)]
)
def test_scatter_between_hits_leaves_one_pair_a_mode(damping, scatter, points):
    h, natural, truth = roving_test(damping, scatter, points)
    fit = fit_response(S, h, modal=True)
    modes, shapes = physical(fit)
    assert (fit.degree, fit.quality) == (8, "good")
    assert modes["frequency"] == pytest.approx(natural, rel=scatter)
    assert modes["damping_ratio"] == pytest.approx(damping, rel=0.02)  # one pole for all would be wider
    assert mac(shapes, truth).diagonal().min() > 0.99
    assert_sound(fit, S, h)


def test_a_default_fit_counts_a_scattered_mode_once():
    h, natural, _ = roving_test()
    assert frequencies(fit_response(S, h)) == pytest.approx(natural, rel=0.01)


def test_scatter_beyond_the_width_of_a_peak_is_a_concern():
    h, natural, _ = roving_test(damping=0.001, scatter=0.002)
    fit = fit_response(S, h, modal=True)
    assert frequencies(fit) == pytest.approx(natural, rel=0.002)
    assert "blurred_mode" in fit.concerns and "Hz" in fit.reason


@pytest.mark.parametrize("modal", [True, False])
@pytest.mark.parametrize("size", [2, 25])
def test_mains_lines_are_no_modes(modal, size):
    h = NOISY + size * (hann_line(HERTZ, 50.07) + 1j * hann_line(HERTZ, 150.2))
    fit = fit_response(S, h, modal=modal)
    assert frequencies(fit) == pytest.approx(THREE, rel=1e-3)
    assert not modal or fit.quality == "good"


@pytest.mark.parametrize("size", [2, 100])
def test_a_line_without_a_window_is_no_mode(size):
    h = NOISY + size * (HERTZ[1] - HERTZ[0]) / (1j * (HERTZ - 50.07))
    assert frequencies(fit_response(S, h, modal=True)) == pytest.approx(THREE, rel=1e-3)


def test_a_mode_as_narrow_as_a_line_is_kept():
    h = NOISY + receptance(HERTZ, 50.07, 5e-4, np.array([[0.05]]))[:, 0]
    assert frequencies(fit_response(S, h, modal=True)) == pytest.approx([37, 50.07, 131, 288], rel=1e-3)


@pytest.mark.parametrize("modal", [True, False])
def test_two_close_modes_whose_tails_cancel_are_no_line(modal):
    h = NOISY + receptance(HERTZ, np.array([200, 200.5]), 1e-3, np.array([[0.05, -0.05]]))[:, 0]
    assert frequencies(fit_response(S, h, modal=modal)) == pytest.approx([37, 131, 200, 200.5, 288], rel=2e-4)


def test_a_default_fit_keeps_light_modes_a_few_samples_apart():
    for hertz, natural in (
        (np.arange(1, 401.0), [50, 200.3, 202.8]),
        (np.geomspace(1, 400, 200), [50, 200, 212]),
    ):
        h = receptance(hertz, np.array(natural), 5e-4, np.array([[1, 1, -1]]))[:, 0] + noise(len(hertz), 0.01)
        assert frequencies(fit_response(2j * np.pi * hertz, h)) == pytest.approx(natural, rel=1e-3)


def test_a_default_fit_keeps_three_modes_under_one_peak():
    h = receptance(HERTZ, np.array([197, 200, 203]), 0.012, np.eye(4, 3)) + noise((len(S), 4), 0.01)
    assert frequencies(fit_response(S, h)) == pytest.approx([197, 200, 203], rel=1e-3)


def test_a_loose_tolerance_loses_no_mode():
    fit = fit_response(S, NOISY, modal=True, rtol=0.05)
    assert frequencies(fit) == pytest.approx(THREE, rel=1e-3) and fit.status == "converged"


def test_zeros_in_place_of_samples_do_not_outweigh_the_modes():
    modes = physical(fit_response(S, NOISY * (HERTZ < 330), modal=True))[0]
    assert modes["frequency"] == pytest.approx(THREE, rel=1e-3)
    assert modes["damping_ratio"] == pytest.approx(0.01, rel=0.1)


def test_conjugated_data_is_called_unstable():
    assert "unstable" in fit_response(S, NOISY.conj(), modal=True).concerns


def test_a_mode_in_a_hole_of_the_grid_is_no_line_and_keeps_its_damping():
    kept = (HERTZ < 250) | (HERTZ > 310)
    modes = physical(fit_response(S[kept], NOISY[kept], modal=True))[0]
    assert modes["frequency"] == pytest.approx(THREE, rel=1e-3)
    assert modes["damping_ratio"] == pytest.approx(0.01, rel=0.1)


def test_a_peak_whose_phase_is_noise_is_a_mode_but_in_doubt():
    phase = np.where(HERTZ > 230, np.exp(2j * np.pi * np.random.default_rng(0).random(len(S))), 1)
    fit = fit_response(S, NOISY * phase, modal=True)
    assert matched(frequencies(fit), THREE, 0.005).min() >= 0 and "blurred_mode" in fit.concerns


def test_error_bars_hold_under_plain_noise():
    modes = [physical(fit_response(S, CLEAN + noise(len(S), 0.05, k), modal=True))[0] for k in range(40)]
    misses = [np.abs(one["frequency"] - THREE) / one["frequency_std"] for one in modes]
    assert np.mean(np.less(misses, 1.96)) > 0.85 and 0.3 < rms(np.array(misses)) < 1.3


@pytest.mark.parametrize("h", [0 * S, noise(len(S)), 1 / (1 + S / 100) + noise(len(S), 1e-3)])
def test_data_without_modes_is_poor(h):
    fit = fit_response(S, h, modal=True)
    assert (fit.quality, fit.concerns) == ("poor", ("no_mode",))


def test_a_cap_that_leaves_a_mode_out_is_a_concern():
    fit = fit_response(S, NOISY, modal=True, degree=4)
    assert (fit.status, fit.degree <= 4, "missed_mode" in fit.concerns) == ("max_terms", True, True)


@pytest.mark.parametrize("count", [1, 2, 5, 13, 30])
def test_a_few_samples_give_true_errors(count):
    s, h = S[135:][:count], NOISY[135:][:count]
    assert_sound(fit_response(s, h, modal=True), s, h)


def test_units_and_the_engine_do_not_matter():
    assert frequencies(fit_response(S * 1e6, NOISY * 1e-150, modal=True)) == pytest.approx(
        THREE * 1e6, rel=1e-3
    )
    assert frequencies(fit_response(S, NOISY, modal=True, engine="numpy")) == pytest.approx(THREE, rel=1e-3)


def test_exact_modes_are_physical_under_a_tall_background():
    h = CLEAN + 700 / (1 + S / 3000)
    assert frequencies(fit_response(S, h)) == pytest.approx(THREE)


def test_passive_is_refused():
    with pytest.raises(ValueError, match="modal"):
        fit_response(S, NOISY / 100, modal=True, passive="S")


def test_a_default_fit_at_its_cap_names_the_option():
    h = roving_test()[0]
    assert "modal=True" in fit_response(S, h, max_terms=13).reason
    assert "modal" not in fit_response(S * 1e7, h, max_terms=13).reason  # no structure rings at gigahertz


def test_a_roving_test_of_a_plane(data_dir):
    fit = fit_response(*datasets.plane(data_dir), modal=True)
    found = np.sum(matched(frequencies(fit), datasets.PLANE_MODES, 0.005) >= 0)
    assert found >= 10 and len(frequencies(fit)) - found <= 4 and fit.mode_shapes().shape[1] == 74


@pytest.mark.parametrize("band", [(15, 25), (85, 92), (80, 100), (138, 150), (148, 162)])
def test_a_narrow_band_of_the_plane_gets_no_other_modes(data_dir, band):
    s, h = datasets.plane(data_dir)
    inside = np.digitize(s.imag / (2 * np.pi), band) == 1
    stated = [mode for mode in datasets.PLANE_MODES if band[0] < mode < band[1]]
    assert frequencies(fit_response(s[inside], h[inside], modal=True)) == pytest.approx(stated, rel=0.005)


def test_beams_keep_their_weak_first_mode(data_dir):
    s, values = datasets.cantilevers(data_dir)
    fits = [fit_response(s, h, modal=True) for h in values[::7]]
    complete = [matched(frequencies(fit), *datasets.CANTILEVER_MODES).min() >= 0 for fit in fits]
    assert np.mean(complete) >= 0.9 and np.median([fit.degree for fit in fits]) <= 60


def test_a_hammer_test_has_each_mode_once(data_dir):
    record = np.load(data_dir / "other" / "hammer.npz")
    found = frequencies(fit_response(2j * np.pi * record["f_Hz"], record["H"], modal=True))
    # Below these there is one more resonance, at 5.3 Hz, which may be the suspension's.
    assert found[found > 6] == pytest.approx([112.0, 306.9, 596.4, 974.1], abs=0.3)


def test_a_beam_test_has_each_mode_once(data_dir):
    sets = [s for s in pyuff.UFF(str(data_dir / "other" / "measurement.uff")).read_sets() if s["type"] == 58]
    for h in [*(one["data"] for one in sets), np.column_stack([one["data"] for one in sets])]:
        fit = fit_response(2j * np.pi * sets[0]["x"], h, modal=True)
        found = frequencies(fit)  # with a faint seventh at 901 Hz in some
        assert found[abs(found - 901) > 1] == pytest.approx([51.5, 142, 279, 460, 687, 958.5], abs=0.6)
        assert fit.quality == "good"


@pytest.mark.parametrize("in_shape", [False, True])
def test_error_bars_follow_the_noise_that_each_mode_feels(in_shape):
    shapes, errors = np.array([[1, 0.5, 0.8], [0.6, -1, 0.3], [0.4, 0.7, -1], [1, 1, 0.5]]), []
    clean = receptance(HERTZ, THREE, 0.01, shapes)
    for seed in range(20):
        rng = np.random.default_rng(seed)
        h = clean + 0.02 * rng.standard_normal((*clean.shape, 2)) @ [1, 1j]
        h += in_shape * 0.05 * clean * (rng.standard_normal((len(S), 1, 2)) @ [1, 1j])
        modes = physical(fit_response(S, h, modal=True))[0]
        errors.append((modes["damping_ratio"] - 0.01) / modes["damping_ratio_std"])
    assert 0.7 < np.std(errors) < 1.4
