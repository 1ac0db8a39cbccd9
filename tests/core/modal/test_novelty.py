import numpy as np
import pytest
import scipy.stats

from aaa_core.backend import KnownModes, Modes, log_p_of_losses
from aaa_core.modal.regression import log_p_value, regress

from .simulation import RATE, TROUBLES, UNIT, alarms, healthy, measured, simulate, split


@pytest.mark.parametrize("trouble", TROUBLES)
@pytest.mark.parametrize(("n", "features", "repeats"), [(15, 3, 150), (15, 8, 100), (40, 8, 15), (300, 3, 8)])
def test_false_alarms_come_at_the_stated_rate(n, features, repeats, trouble):
    false, found = simulate(n, features, trouble, repeats)
    assert RATE / 3 < false < 2 * RATE
    assert found > (0.6 if n == 15 else 0.95)


@pytest.mark.parametrize("rate", [0.001, 0.05])
def test_other_rates_hold_too(rate):
    assert rate / 2 < simulate(60, 4, "measured cause", 60, rate)[0] < 1.5 * rate


@pytest.mark.parametrize("degrees", [5, 40, 3000])
def test_p_values_are_students_and_go_on_falling_where_they_underflow(degrees):
    t = np.array([0, 1, 5, 30])
    np.testing.assert_allclose(log_p_value(t, degrees), np.log(2 * scipy.stats.t.sf(t, degrees)), atol=1e-9)
    far = log_p_value(np.geomspace(1, 1e100, 2000), degrees)
    assert np.isfinite(far).all() and (np.diff(far) < 0).all()


def test_outliers_that_would_hide_each_other_are_set_aside():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(40, 2))
    y = x @ [3, -2] + rng.normal(size=40) + 15 * (np.arange(40) < 7)
    found = regress(x, y, 0.001)
    assert found.kept.tolist() == [False] * 7 + [True] * 33
    np.testing.assert_allclose(found.slopes, np.linalg.lstsq(np.c_[x, np.ones(40)][7:], y[7:])[0][:2])


@pytest.mark.parametrize("steadiness", [0, 1e-4])
def test_a_feature_with_almost_no_scatter_does_not_dominate(steadiness):
    values = np.random.default_rng(0).normal(size=(440, 4))
    values[:40, 0] *= steadiness
    values[40:, 0] *= 0.03
    values[-100:, 0] += 1
    found = alarms(measured(values), 40)
    assert found[:-100].mean() < 3 * RATE and found[-100:].all()


def test_a_noisier_row_may_scatter_more():
    errors = np.where(np.arange(560) < 60, 1.0, 5.0)[:, None]
    values = errors * np.random.default_rng(0).normal(size=(560, 4))
    assert alarms(measured(values, errors=errors), 60).mean() < 3 * RATE
    assert alarms(measured(values, errors=1.0), 60).mean() > 0.5


def test_a_curved_effect_of_a_cause_is_taken_out():
    rng = np.random.default_rng(0)
    cause = rng.uniform(-1, 1, (600, 1))
    values = rng.normal(size=(600, 1)) + 100 * cause + 50 * cause**2
    values[-100:] += 8
    found = alarms(measured(values, cause), 100)
    assert found[:-100].mean() < 3 * RATE and found[-100:].all()


def test_a_prediction_beyond_the_range_of_a_cause_is_less_sure():
    """The curvature is too slight to show in the reference."""
    rng = np.random.default_rng(0)
    cause = np.r_[rng.uniform(-1, 1, 200), rng.uniform(3, 5, 300)][:, None]
    values = rng.normal(size=(500, 1)) + 100 * cause + 0.3 * cause**2
    assert alarms(measured(values, cause), 200).mean() < 3 * RATE


def test_without_its_cause_a_row_is_judged_by_its_other_features_alone():
    values, cause = healthy(np.random.default_rng(0), 400, 4)
    cause[100:] = np.nan
    values[-100:, 0] += 10
    found = alarms(measured(values, cause), 100)
    assert found[:-100].mean() < 4 * RATE and found[-100:].all()
    scatter, later = split(measured(values[:, :1], cause), 100)
    assert np.isnan(scatter.log_p_values(later)).all()


def test_only_the_features_that_moved_are_named():
    values, _ = healthy(np.random.default_rng(0), 300, 6)
    values[100:, [1, 4]] += [20, -15]
    scatter, later = split(measured(values), 100)
    moves = scatter.moves(later, RATE) / UNIT
    assert (np.isfinite(moves) == [0, 1, 0, 0, 1, 0]).all(axis=1).mean() > 0.9
    np.testing.assert_allclose(np.nanmedian(moves[:, [1, 4]], axis=0), [20, -15], atol=1)


def test_losing_a_mode_is_unusual_unless_modes_as_clear_come_and_go():
    seen = np.ones((30, 4), bool)
    seen[3, 2] = seen[7, 3] = False
    seen[12] = False  # a bad row
    clear, faint, *_ = np.exp(log_p_of_losses(seen, np.array([0.001, 0.1, 0.1, 0.1])))
    assert clear < RATE < faint


def modes_at(hertz, damping=0.01, strength=1.0):
    """From (measurements, modes) frequencies, with NaN for an absent mode."""
    step, which = np.nonzero(np.isfinite(hertz))
    poles = (2 * np.pi * hertz * (1j - np.asarray(damping)))[step, which]
    residues = np.broadcast_to(strength, hertz.shape)[step, which, None].astype(complex)
    return Modes(step, poles, residues, np.zeros((len(step), 2)))


def test_known_modes_are_recognised_after_a_jump_and_when_all_shift_past_each_other():
    usual = np.array([10, 30, 30.3, 70])
    known = KnownModes(modes_at(np.tile(usual, (20, 1))), 20)
    later = np.array([usual * 1.01, usual * [1.4, 1, 1, 1], usual * [1, 1, 1, 0.95]])
    assert known.recognise(modes_at(later)).tolist() == [0, 1, 2, 3] * 3


def test_a_stranger_does_not_stand_in_for_a_missing_mode():
    known = KnownModes(modes_at(np.tile([10.0, 30], (20, 1))), 20)
    later = modes_at(np.array([[10.0, 33]]), damping=[0.01, 0.002], strength=[1, 0.05])
    assert known.recognise(later).tolist() == [0, -1]
