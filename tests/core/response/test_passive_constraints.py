"""Passivity together with a pinned DC value, entry weights, a value at infinity and poles that stay."""

import numpy as np
import pytest
from scipy import linalg

from aaa_core import fit_response
from tests.core.response.test_passive import line, noise, rms
from tests.networks import coupled_lines, dense_worst

S = 1j * np.linspace(0, 1, 120)
# The passivity test's allowance for a model that touches the limit.
TOUCHING = 1e-9


def hamiltonian_worst(fit, parameter):
    """The worst excess between the frequencies at which a level can cross the limit, and the excess allowed.

    Those are among the eigenvalues of the Hamiltonian pencil. A band that violates has one at each end.
    """
    top = np.abs(fit.poles()).max()
    a, b, c, d = fit.state_space()
    a, b, zero, one = a / top, b / top, np.zeros_like(a), np.eye(len(d))
    allowed = TOUCHING * (1 if parameter == "S" else np.abs(fit.support_values).max())
    if parameter == "S":
        rows = [[a, zero, b], [-c.T @ c, -a.T, -c.T @ d], [d.T @ c, b.T, d.T @ d - (1 + allowed) ** 2 * one]]
    else:
        rows = [[a, zero, b], [zero, -a.T, -c.T], [c, b.T, d + d.T + 2 * allowed * one]]
    roots = linalg.eigvals(np.block(rows), linalg.block_diag(np.eye(2 * len(a)), 0 * one))
    ends = np.unique(np.r_[0, np.abs(roots[np.isfinite(roots)].imag)])
    h = fit(1j * top * np.r_[(ends[1:] + ends[:-1]) / 2, 2 * ends[-1] + 1]).reshape(-1, *one.shape)
    if parameter == "S":
        return np.linalg.svd(h, compute_uv=False).max() - 1, allowed
    return -np.linalg.eigvalsh(h + h.conj().swapaxes(1, 2)).min() / 2, allowed


def passive_fit(s, h, parameter="S", **options):
    """A fit that is passive by two checks of our own, and has the values that it was asked to have."""
    fit = fit_response(s, h, passive=parameter, **options)
    assert fit.passive == parameter and (fit.poles().real < 0).all()
    worst = dense_worst(fit, parameter, count=1000, refined=4)
    assert worst <= 1 + TOUCHING if parameter == "S" else worst >= -TOUCHING * np.abs(h).max()
    if np.isfinite(fit(np.inf)).all():
        excess, allowed = hamiltonian_worst(fit, parameter)
        assert excess <= allowed
    if options.get("pin_dc"):
        assert np.array_equal(fit(0), h[0].real)
    if options.get("at_infinity") == "zero":
        assert np.abs(fit(np.inf)).max() <= 1e-13 * np.abs(fit.support_values).max()
    return fit


def measured(h, level, at_zero=None):
    """With noise on all but the first sample."""
    noisy = h + noise(h.shape, level)
    noisy[0] = h[0] if at_zero is None else at_zero
    return noisy


def pi_section(series, shunt):
    """The admittances of an impedance between two ports, each with an admittance to ground."""
    return np.moveaxis(np.array([[1 / series + shunt, -1 / series], [-1 / series, 1 / series + shunt]]), 2, 0)


def coil():
    hertz = np.linspace(0, 2e10, 201)
    s = 2j * np.pi * hertz
    y = 50 * pi_section(1.2 + 1e-5 * np.sqrt(hertz) + s * 2e-9, s * 2e-14)
    return s, np.linalg.solve(np.eye(2) + y, np.eye(2) - y)


def gyrator():
    """An impedance that is zero at DC and not reciprocal."""
    s = S[:, None, None]
    return (np.array([[2, 1], [1, 1]]) * s + np.array([[0, 0.3], [-0.3, 0]]) * s**2) / (1 + 0.3 * s**2)


ON_THE_LIMIT = {
    "through": (S, measured(line(S), 1e-6), "S"),
    "through, active by rounding": (S, measured(line(S), 1e-4, (1 + 8e-10) * line(S)[0]), "S"),
    "through, not symmetric at DC": (S, measured(line(S), 1e-4, [[0, 1], [1 - 1e-5, 0]]), "S"),
    "open with gain": (S, (1 - S) / (1 + S) * (1 + 0.01 * S.imag), "S"),
    "coil": (*coil(), "S"),
    "circulator": (S, measured(np.exp(-2 * S)[:, None, None] * np.roll(np.eye(3), 1, axis=0), 1e-4), "S"),
    "shorted stub": (S, measured(np.tanh(1.2 * S), 1e-3), "Z"),
    "singular conductance": (S, measured(pi_section(0.1 + S, S), 1e-3), "Y"),
    "gyrator": (S, measured(gyrator(), 1e-3), "Z"),
}


def test_the_hamiltonian_check_finds_a_narrow_violation():
    h = 0.9 + 0.10001 * 0.02 * S / (S**2 + 0.02 * S + 0.25)
    assert hamiltonian_worst(fit_response(S, h), "S")[0] > 1e-6
    assert hamiltonian_worst(fit_response(S, 1 - h), "Z")[0] > 1e-6


@pytest.mark.parametrize("name", ON_THE_LIMIT)
def test_a_dc_sample_on_the_limit_is_matched_at_little_cost(name):
    s, h, parameter = ON_THE_LIMIT[name]
    unpinned = fit_response(s, h, passive=parameter)
    assert passive_fit(s, h, parameter, pin_dc=True).rms_error < 1.5 * unpinned.rms_error


def test_a_lossless_line_without_noise_keeps_its_accuracy_and_its_symmetry():
    fit = passive_fit(S, line(S), pin_dc=True)
    assert fit.rms_error < 1e-7
    assert np.array_equal(fit.support_values, fit.support_values.swapaxes(1, 2))


def test_a_problem_too_large_to_factorise_is_pinned_too(monkeypatch):
    monkeypatch.setattr("aaa_core.response.passive.search._LARGE", 0)
    assert passive_fit(S, measured(coupled_lines(S, 2, loss=0), 1e-4), pin_dc=True).rms_error < 2e-4


@pytest.mark.parametrize(
    ("h", "parameter", "message"),
    [
        (measured(line(S), 0, 1.00001 * line(S)[0]), "S", r"gain is 1 \+ 1e-05.*Leave out `pin_dc`"),
        (S / (1 + S) - 1e-6, "Z", "real part is -1e-06.*Leave out `pin_dc`"),
    ],
)
def test_an_active_dc_sample_cannot_be_pinned(h, parameter, message):
    with pytest.raises(ValueError, match=message):
        fit_response(S, h, passive=parameter, pin_dc=True)


@pytest.mark.filterwarnings("ignore:::skrf")
def test_a_simulated_file_is_pinned_once_its_dc_sample_is_corrected(data_dir):
    network = pytest.importorskip("skrf").Network(data_dir / "touchstone" / "cst_example_4ports.s4p")
    s, h = 2j * np.pi * network.f, network.s.copy()
    with pytest.raises(ValueError, match=r"gain is 1 \+ 1.2e-05"):
        fit_response(s, h, passive="S", pin_dc=True)
    h[0] /= np.linalg.norm(h[0].real, 2)
    assert passive_fit(s, h, pin_dc=True).rms_error < 1.2 * fit_response(s, h, passive="S").rms_error


def crosstalk():
    """Two lines with 0.3% too much gain and a coupling of 1e-3, and which entries are that coupling."""
    h = np.kron(np.eye(2), line(S) * (1 + 0.003 * S.imag)[:, None, None])
    weak = np.kron(1 - np.eye(2), np.ones((2, 2))) > 0
    h[:, weak] = (1e-3 * S * np.exp(-2 * S))[:, None]
    return measured(h, 1e-7), weak


@pytest.mark.parametrize("large", [False, True])
@pytest.mark.parametrize("pin_dc", [False, True])
def test_entry_weights_keep_the_crosstalk(monkeypatch, large, pin_dc):
    if large:
        monkeypatch.setattr("aaa_core.response.passive.search._LARGE", 0)
    h, weak = crosstalk()
    weights = np.where(weak, 1000, 1)
    alike, fit = (passive_fit(S, h, pin_dc=pin_dc, entry_weights=w) for w in (None, weights))
    assert fit.rms_error == pytest.approx(rms((fit(S) - h) * weights), rel=1e-6)
    assert rms((fit(S) - h)[:, weak]) < 0.05 * rms((alike(S) - h)[:, weak])
    assert rms((fit(S) - h)[:, ~weak]) < 2 * rms((alike(S) - h)[:, ~weak])


def test_equal_entry_weights_only_scale_the_error():
    h = crosstalk()[0][:, :2, :2]
    alike, heavy = passive_fit(S, h), passive_fit(S, h, entry_weights=np.full((2, 2), 64))
    assert heavy.rms_error == pytest.approx(64 * alike.rms_error, rel=0.05)


@pytest.mark.parametrize("pin_dc", [False, True])
@pytest.mark.parametrize("name", ["through", "coil", "shorted stub", "singular conductance", "gyrator"])
def test_a_passive_model_can_vanish_at_infinity(name, pin_dc):
    s, h, parameter = ON_THE_LIMIT[name]
    free = fit_response(s, h, passive=parameter)
    assert passive_fit(s, h, parameter, at_infinity="zero", pin_dc=pin_dc).rms_error < 3 * free.rms_error


def test_a_finite_admittance_has_no_term_in_s():
    s, h, _ = ON_THE_LIMIT["singular conductance"]
    fit = passive_fit(s, h, "Y", at_infinity="finite")
    assert np.isfinite(fit(np.inf)).all() and fit.rms_error < 1.2e-3


@pytest.mark.parametrize("pin_dc", [False, True])
def test_given_poles_stay(pin_dc):
    poles = np.r_[-0.5 + 1j * np.array([0.3, 0.9, 1.5, 2.1]), -1e5]
    h = measured(line(S), 1e-3)
    assert not fit_response(S, h, poles=poles).passivity("S")
    fit = passive_fit(S, h, poles=poles, pin_dc=pin_dc)
    found = fit.poles()
    assert fit.degree == 9 and fit.rms_error < 0.05
    assert all(np.abs(found / pole - 1).min() < 1e-9 for pole in poles)


def test_poles_that_allow_no_passive_model_are_told_so():
    # With these poles, whatever is 1 at DC and 0 at infinity has a peak of about 5.
    fit = fit_response(S, 1 / (1 + S), passive="S", poles=[-0.1 + 1j], pin_dc=True, at_infinity="zero")
    assert not fit.passive and "No model could be certified" in fit.reason


@pytest.mark.parametrize("arc", [0, 1])
def test_real_poles_stay_real_with_a_series_capacitor(arc):
    s = 2j * np.pi * np.geomspace(1e-2, 1e5, 70)
    z = (1 / (s * 1e-3) + arc * (s * 1e-6 + 1 / (1 + s * 1e-3)) - 1e-5) * (1 + noise(s.shape, 3e-3))
    plain = fit_response(s, z, poles="real", relative=True)
    fit = fit_response(s, z, poles="real", relative=True, passive="Z")
    assert fit.passive == "Z" and fit(1j * np.geomspace(1e-4, 1e9, 2000)).real.min() >= 0
    assert fit.rms_error < 1.2 * plain.rms_error
    assert np.sort(fit.poles()) == pytest.approx(np.sort(plain.poles()), rel=1e-3)
    assert not fit.poles().imag.any() and (fit.poles().real < 0).all()
