"""Grids, units, weights, polynomial parts, components and wrong calls."""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from aaa_core import fit_response
from aaa_core.backend import recheck

from .models import POLES, S, assert_real, assert_sound, noise, rms, truth

H = truth(S) + noise(400, 1e-3)


@pytest.mark.parametrize(
    ("s", "h"),
    [
        (S[::-1], H[::-1]),
        (S.conj(), H.conj()),
        (np.r_[S, S[1:].conj()], np.r_[H, H[1:].conj()]),
        (np.r_[S, S[:9], np.nan], np.r_[H, H[:9], 1]),
        np.random.default_rng(0).permutation([S, H], axis=1),
    ],
    ids=["descending", "negative", "mirrored", "repeated and NaN", "shuffled"],
)
def test_the_same_samples_in_another_arrangement_give_the_same_fit(s, h):
    fit = fit_response(s, h)
    assert fit.status == "noise_floor"
    assert fit(S) == pytest.approx(fit_response(S, H)(S), abs=1e-6)


def test_two_sides_that_no_real_model_has_are_named():
    s = 1j * np.linspace(-20, 20, 401)
    fit = fit_response(s, truth(s) + 0.1 / (s + 1 - 8j) + noise(401, 1e-3))
    assert (fit.status, "conjugates" in fit.reason) == ("stalled", True)


@pytest.mark.parametrize(("rate", "size"), [(1e-4, 1e9), (1e11, 1e-12), (1e-150, 1e-100), (1e150, 1e100)])
def test_units_do_not_matter(rate, size):
    fit = fit_response(S * rate, H * size)
    assert (fit.status, fit.noise / size) == ("noise_floor", pytest.approx(1e-3, rel=0.1))
    assert fit.poles() / rate == pytest.approx(POLES, rel=5e-3)


def test_relative_errors_over_fourteen_decades():
    s, rates = 2j * np.pi * np.logspace(-3, 11, 500), 10.0 ** np.arange(-1, 12, 2)
    clean = (rates**0.5 / (s[:, None] + rates)).sum(axis=1)
    h = clean * (1 + noise(500, 1e-3))
    fit = fit_response(s, h, relative=True)
    assert (fit.status, fit.noise) == ("noise_floor", pytest.approx(1e-3, rel=0.1))
    assert fit.poles() == pytest.approx(-rates, rel=2e-3)
    assert recheck(fit, s, h, relative=True) == (fit.max_error, fit.relative_error, fit.rms_error)


def test_weights_of_one_over_sigma_make_the_noise_one():
    sigma = np.where(np.arange(400) % 2, 1e-2, 1e-5)
    h, u = truth(S) + sigma * noise(400), 1 / sigma
    h[50:60], u[50:60] = 100, 0
    fit = fit_response(S, h, sample_weights=u)
    assert (fit.status, fit.degree, fit.noise) == ("noise_floor", 5, pytest.approx(1, rel=0.1))
    assert rms(fit(S) - truth(S)) < 5e-6


@pytest.mark.parametrize("extra", [0, 0.3 / (S + 9), 0.02 * S], ids=["odd", "even", "proportional"])
def test_dc_is_pinned_exactly_and_only_on_request(extra):
    h = H + extra
    fit = fit_response(S, h, pin_dc=True)
    assert fit(0) == h[0].real != fit_response(S, h)(0)
    assert rms(fit(S) - truth(S) - extra) < 6e-4
    assert_sound(fit, S, h)


@pytest.mark.parametrize("level", [0, 1e-3])
@pytest.mark.parametrize("polynomial", [[0], [0.4], [0, 0.02], [0.4, -0.02]])
def test_the_polynomial_part_is_what_the_data_has(polynomial, level):
    h = truth(S) + np.polyval(polynomial[::-1], S) + noise(400, level)
    fit = fit_response(S, h)
    assert fit.poles() == pytest.approx(POLES, rel=5e-3)
    assert fit.pole_residue(S).polynomial == pytest.approx(polynomial, abs=level + 1e-11)
    assert_sound(fit, S, h)


@pytest.mark.parametrize(
    ("function", "poles"),
    [
        (lambda s: 0 * s, 0),
        (lambda s: 3 + 0 * s, 0),
        (lambda s: s, 0),
        (lambda s: 1 / s + 2 + s / 10, 1),
        (lambda s: s / (s * s + 50), 2),
        (lambda s: 1 / (s + 3) ** 2, 2),
    ],
    ids=["zero", "resistor", "inductor", "series RLC", "lossless", "critically damped"],
)
def test_ideal_elements_converge_and_are_strictly_stable(function, poles):
    s = S[1:]
    fit = fit_response(s, function(s))
    assert (fit.status, len(fit.poles())) == ("converged", poles)
    assert_sound(fit, s, function(s))


def test_single_precision_converges_at_its_own_rounding():
    fit = fit_response(S, truth(S).astype(np.complex64))
    assert (fit.status, fit.degree) == ("converged", 5)


@pytest.mark.parametrize("level", [0, 1e-3])
@pytest.mark.parametrize("shape", [(1, 1), (3,), (2, 3), (20, 20)])
def test_components_share_poles(shape, level):
    rng = np.random.default_rng(1)  # not the noise's seed, whose first samples would repeat the residues
    parts = np.column_stack(
        [1 / (S + 2), *(S**k / ((S - p) * (S - p.conj())) for p in POLES[1::2] for k in (0, 1))]
    )
    clean = (parts @ rng.standard_normal((5, np.prod(shape)))).reshape(400, *shape)
    h = clean + noise(clean.shape, level)
    fit = fit_response(S, h)
    assert fit.status == ("noise_floor" if level else "converged")
    assert fit.poles() == pytest.approx(POLES, rel=5e-3)
    assert rms(fit(S) - clean) < 0.2 * level + 1e-12
    assert_sound(fit, S, h)


def test_a_mode_in_one_component_of_many_is_found():
    h = np.multiply.outer(truth(S), np.linspace(1, 2, 64)) + noise((400, 64), 1e-3)
    h[:, 40] += 0.05 / (S * S + 0.4 * S + 289)
    assert abs(fit_response(S, h).poles() - (-0.2 + 17j)).min() < 0.05


@given(
    seed=st.integers(0, 1000),
    samples=st.sampled_from([1, 2, 5, 12, 40]),
    options=st.fixed_dictionaries(
        {},
        optional={
            "max_terms": st.integers(1, 9),
            "degree": st.integers(0, 8),
            "pin_dc": st.booleans(),
            "relative": st.booleans(),
            "rtol": st.sampled_from([0, 1e-2, 3]),
        },
    ),
    decades=st.sampled_from([0, 2, 200]),
)
def test_any_call_gives_a_real_stable_fit_with_a_true_record(seed, samples, options, decades):
    rng = np.random.default_rng(seed)
    s = 1j * np.r_[0, rng.uniform(-20, 20, samples - 1)]
    h = truth(s) + noise(samples, 10 ** rng.uniform(-9, 0), seed)
    options |= {"sample_weights": 10 ** rng.uniform(-decades, 0, samples)}
    assume(options.get("degree", 0) <= options.get("max_terms", 150))
    fit = fit_response(s, h, **options)
    assert_real(fit)
    assert (fit.poles().real < 0).all()
    assert fit.degree <= min(options.get("degree", 149), options.get("max_terms", 150) - 1)
    assert recheck(fit, s, h, **options) == (fit.max_error, fit.relative_error, fit.rms_error)
    assert (fit.status == "converged") == (fit.relative_error <= options.get("rtol", 1e-9))


@pytest.mark.parametrize(
    ("s", "options", "message"),
    [
        (S.imag, {}, r"imaginary axis.*2j \* pi"),
        (S + 1, {}, "imaginary axis"),
        (S + 1j, {"pin_dc": True}, "sample at s = 0"),
        (S, {"degree": (2, 3)}, "degree must be a whole number"),
        (S, {"max_terms": 0}, "max_terms"),
        (S, {"degree": 300, "max_terms": 100}, "max_terms=100 leaves no room for degree=300"),
        (S, {"rtol": -1}, "rtol"),
        (S, {"engine": "fast"}, "engine"),
        (S[1:], {}, "one sample a point"),
    ],
)
def test_wrong_calls_name_the_cause(s, options, message):
    with pytest.raises(ValueError, match=message):
        fit_response(s, H, **options)
