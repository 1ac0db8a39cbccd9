"""Step and impulse responses, against formulas, SciPy and ngspice."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

from aaa_core import Barycentric, fit_response
from tests.networks import delayed, from_function, from_poles, needs_ngspice, ngspice, random_model, scaled

pytestmark = pytest.mark.filterwarnings("error")
LAG = from_poles([-1], [1], 0)


def test_they_agree_with_scipy():
    top, bottom = [2, 1, 3], np.poly([-0.1 + 2j, -0.1 - 2j, -0.5, -7])
    s, t = 1j * np.geomspace(0.01, 100, 200), np.linspace(0, 30, 400)
    fit = fit_response(s, np.polyval(top, s) / np.polyval(bottom, s))
    assert_allclose(fit.step(t), signal.step((top, bottom), T=t)[1], atol=1e-9)
    assert_allclose(fit.impulse(t), signal.impulse((top, bottom), T=t)[1], atol=1e-9)


def test_each_entry_starts_at_its_own_delay():
    sizes, delay = np.array([[1.0, 2, 3], [4, 5, 6]]), np.array([[0, 2, 1], [2, 1e3, 0.5]])
    t = np.array([[-1e9, 0, 0.7], [2, 1.999, 1001]])
    since = t[..., None, None] - delay
    decay = np.exp(-np.abs(since))
    step = delayed(from_poles([-1], [sizes], sizes / 2), delay).step(t)
    assert_allclose(step, (since >= 0) * sizes * (1.5 - decay), rtol=1e-12)
    impulse = delayed(from_poles([-1], [sizes], 0 * sizes), delay).impulse(t)
    assert_allclose(impulse, (since >= 0) * sizes * decay, rtol=1e-11)
    assert np.shape(LAG.step(1)) == () and LAG.impulse([]).shape == (0,)


@pytest.mark.parametrize("pole", [0, -1e-13])
def test_a_pole_at_zero_gives_a_ramp(pole):
    t = np.geomspace(1e-6, 100, 9)
    model = from_function(lambda s: 3 / (s - pole), [pole], [1j])
    assert_allclose(model.step(t), 3 * t, rtol=1e-8)


def test_a_far_pole_neither_overflows_nor_hides_a_slow_one():
    t = np.r_[-1, np.geomspace(1e-14, 1e6, 21)]
    exact = -np.expm1(-np.abs(t)) - np.expm1(-1e12 * np.abs(t))
    assert_allclose(from_poles([-1, -1e12], [1, 1e12], 0).step(t), exact * (t > 0), rtol=1e-9)


def test_a_pulse_that_is_left_out_is_named():
    with pytest.warns(UserWarning, match="constant term gives a Dirac pulse") as caught:
        assert from_poles([-1], [1], 0.01).impulse(1) == pytest.approx(np.exp(-1))
    assert caught[0].filename == __file__
    with pytest.warns(UserWarning, match="term in s gives a Dirac pulse"):
        assert from_poles([-1], [1], 2, 0.01).step(1) == pytest.approx(3 - np.exp(-1))
    assert Barycentric([0], [2.0], [1]).step([-1, 0]).tolist() == [0, 2]


@pytest.mark.parametrize(
    ("model", "t", "message"),
    [(LAG, [1j], "real, finite times"), (LAG, np.nan, "real, finite"), (scaled(LAG, 1j), 1, "real function")],
)
def test_bad_calls_are_refused(model, t, message):
    with pytest.raises(ValueError, match=message):
        model.step(t)


@needs_ngspice
def test_the_step_agrees_with_ngspice(tmp_path):
    rational = random_model(np.random.default_rng(1), 2, 4, 1e9, damping=(0.02, 0.3))
    model = delayed(scaled(rational, 1, -rational(np.inf).real), [[3e-9, 0], [2e-8, 1e-9]])
    bench = ["V1 s 0 pwl(0 0 1p 2)", "R0 s n0 50", "R1 n1 0 50", "X1 n0 n1 model"]
    with pytest.warns(UserWarning, match="not passive"):  # harmless between matched loads
        text = model.spice()
    times, volts = ngspice(tmp_path, text, bench, "tran 10p 60n", ["n0", "n1"])
    later = times > 1e-12
    exact = model.step(times[later] - 0.5e-12)[:, :, 0]
    assert_allclose(volts[later] - [1, 0], exact, atol=1e-3 * np.abs(exact).max())
