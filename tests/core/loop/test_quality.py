"""`quality`, `concerns` and `validation_error`, judged at points that the fit never saw."""

import numpy as np
import pytest
from scipy.special import gamma

from aaa_core import Barycentric, Interval, Status, aaa, aaa_continuum, minimax
from aaa_core.data.measure import Assessment, conclude, measure
from aaa_core.data.rows import RowsInMemory
from aaa_core.data.samples import prepare
from aaa_core.loop.assessment import assess
from aaa_core.loop.compiled.system import CompiledSystem
from aaa_core.numerics.errors import Errors
from benchmarks.workloads import modal
from tests.core.random_calls import GRIDS, SHAPES

X = np.linspace(-1, 1, 200)
BETWEEN = (X[1:] + X[:-1]) / 2


def rms(values):
    return np.sqrt(np.mean(np.abs(values) ** 2))


@pytest.mark.parametrize("rtol", [1e-13, 1e-6])
@pytest.mark.parametrize(
    "func", [np.exp, lambda x: np.tan(3 * x), lambda x: gamma(3.3 * x + 0.01), lambda x: np.sin(30 * x)]
)
def test_resolved_data_is_good_with_its_true_poles(engine, func, rtol):
    r = aaa(X, func(X), rtol=rtol, engine=engine)
    assert (r.quality, r.concerns) == ("good", ())
    assert r.rms_error <= r.validation_error <= 10 * r.rms_error + 1e-11


def test_a_resonance_between_samples_that_they_show_is_good(engine):
    data = modal(10, points=100, modes=4)
    assert {aaa(data.s, h, rtol=1e-10, engine=engine).quality for h in data.values} == {"good"}


@pytest.mark.parametrize(
    "func", [lambda x: np.abs(x - 0.1), lambda x: np.sqrt(1 + x), lambda x: np.sign(x + 0.37)]
)
@pytest.mark.parametrize("options", [{}, {"rtol": 1e-7}, {"chunk_rows": 64, "max_terms": 60}], ids=str)
def test_an_unresolved_feature_is_overfitted(engine, func, options):
    r = aaa(X, func(X), engine=engine, **options)
    assert rms(r(BETWEEN) - func(BETWEEN)) > 30 * r.rms_error
    assert "overfit" in r.concerns and np.isnan(r.validation_error)


@pytest.mark.parametrize(
    ("count", "func"),
    [(200_000, np.abs), (200_001, np.abs), (300_000, lambda x: 1e9 * np.maximum(x - 0.3, 0))],
)
def test_a_kink_that_dense_samples_enclose_is_good(engine, count, func):
    x = np.linspace(-1, 1, count)
    r, between = aaa(x, func(x), engine=engine), (x[1:] + x[:-1]) / 2
    assert (r.quality, r.concerns) == ("good", ())
    assert rms(r(between) - func(between)) <= r.validation_error <= 1e-6 * rms(func(x))


@pytest.mark.parametrize("func", [np.sign, lambda x: np.sqrt(np.abs(x - 0.2))])
def test_dense_samples_do_not_enclose_a_step_or_a_cusp(func):
    x = np.linspace(-1, 1, 200_000)
    r = aaa(x, func(x))
    assert "overfit" in r.concerns and np.isnan(r.validation_error)


def test_good_fits_keep_their_promise(engine):
    good, broken = 0, []
    for seed in range(120):
        rng = np.random.default_rng(seed)
        name = rng.choice(["front", "bump", "wave", "growth", "low pass", "cusp", "kink", "step"])
        c, k, noise = rng.uniform(-1, 1), 10 ** rng.uniform(0, 2), rng.choice([0, 1e-7, 1e-3])
        x = np.linspace(-1, 1, 2 * rng.integers(30, 300) + 1)
        f = SHAPES[name](x, c, k) + noise * rng.standard_normal(len(x))
        r = aaa(x[::2], f[::2], rtol=1e-9, engine=engine)
        if r.quality == "good":
            good += 1
            if rms(r(x[1::2]) - f[1::2]) > 10 * r.validation_error + 1e-10 * rms(f):
                broken.append((seed, name))
    assert good > 35 and broken == []


@pytest.mark.parametrize(
    ("z", "pole", "spike"),
    [
        (X, 0.3, True),
        (X, 0.3 + 1e-9j, True),
        (X, 0.3 + 1e-3j, False),
        (X, 1.2, False),
        (1j * X[::-1], 0.3j, True),
        (np.random.default_rng(0).uniform(-1, 1, (400, 2)) @ [1, 1j], 0.3, True),
    ],
)
def test_a_pole_that_the_samples_do_not_show(z, pole, spike):
    nodes = z[[0, -1]]
    model = Barycentric(nodes, 1 + 1e-6 / (nodes - pole), (nodes - pole) * [1, -1])
    samples = prepare(z, 1 + 1e-3 * np.random.default_rng(1).standard_normal(len(z)))
    record = assess(model, RowsInMemory(samples, 2), measure(model, samples)).record()
    assert ("spike" in record["concerns"], record["quality"]) == (spike, "poor" if spike else "good")


def test_large_errors_and_few_samples(engine):
    noise = np.random.default_rng(0).standard_normal(len(X))
    r = aaa(X, noise, engine=engine)
    assert r.quality == "poor" and "large_error" in r.concerns
    r = aaa(X[::40], np.exp(X[::40]), engine=engine)
    assert r.status == "converged" and "few_samples" in r.concerns and np.isnan(r.validation_error)
    assert aaa(X, 0 * X, engine=engine).quality == "good"


@pytest.mark.parametrize(("z_scale", "f_scale", "weight"), [(1e-100, 1e200, 1), (1e100j, 1e-200, 1e50)])
def test_no_scale_changes_the_verdict(engine, z_scale, f_scale, weight):
    for f, quality in [(np.tan(3 * X), "good"), (np.sqrt(1 + X), "doubtful")]:
        r = aaa(z_scale * X, f_scale * f, sample_weights=np.full(200, weight), rtol=1e-9, engine=engine)
        assert r.quality == quality


@pytest.mark.parametrize(
    "options",
    [
        {"symmetry": "odd"},
        {"degree": (9, 8)},
        {"derivatives": 1 / np.cos(X) ** 2},
        {"chordal": True},
        {"interpolate": False},
        {"domain": Interval(-1, 1)},
        {"chunk_rows": 50, "max_terms": 20},
    ],
    ids=lambda options: next(iter(options)),
)
def test_every_route_is_judged(options):
    r = aaa(X, np.tan(X), **options)
    assert r.quality == "good" and r.validation_error < 1e-12
    assert (
        aaa(X, np.random.default_rng(0).standard_normal(200), **options | {"max_terms": 20}).quality == "poor"
    )


def test_slopes_and_symmetry_count_as_data():
    x = np.linspace(0.1, 1, 8)
    f, slopes = 1 / (x**4 + 2), -4 * x**3 / (x**4 + 2) ** 2
    assert "few_samples" in aaa(x, f).concerns
    assert aaa(x, f, derivatives=slopes).quality == aaa(x, f, symmetry="even").quality == "good"


def test_components_refinement_minimax_and_functions():
    x = np.linspace(-1, 1, 30_000)
    assert aaa(X, np.exp(np.outer(X, np.arange(12)) / 4)).quality == aaa(x, np.tan(3 * x)).quality == "good"
    assert "overfit" in aaa(x, np.abs(x)).concerns
    best = minimax(X, np.exp(X), 2)
    assert best.validation_error == pytest.approx(rms(best(BETWEEN) - np.exp(BETWEEN)), rel=0.2)
    assert minimax(X, np.sin(9 * X), 1).quality == "poor"
    r = aaa_continuum(np.exp, Interval(-1, 1), rtol=1e-6)
    assert r.quality == "good" and r.validation_error == pytest.approx(rms(r(X) - np.exp(X)), rel=0.1)
    assert {aaa_continuum(func, Interval(-1, 1)).quality for func in (np.sign, np.log)} == {"poor"}


def test_a_violated_constraint_is_poor_and_a_method_has_the_last_word():
    arguments = Barycentric([0], [1], [1]), Errors(0, 0, 0), 1e-9
    given = {"otherwise": Status.STALLED, "violation": "No.", "assessment": Assessment({}, 1.0)}
    r = conclude(*arguments, **given)
    assert (r.quality, r.concerns, r.validation_error) == ("poor", ("constraint",), 1)
    r = conclude(*arguments, **given, quality="doubtful", concerns=("outliers",), validation_error=2)
    assert (r.quality, r.concerns, r.validation_error) == ("doubtful", ("outliers",), 2)


def rough_call(seed):
    """Samples and options that often leave a fit near the limit of a concern."""
    rng = np.random.default_rng(seed)
    x = GRIDS[rng.choice(list(GRIDS))](rng, int(10 ** rng.uniform(1.2, 3.2)))
    name = rng.choice(["kink", "cusp", "step", "front", "front", "bump", "poles", "resonance"])
    f = SHAPES[name](x, rng.uniform(-1, 1), 10 ** rng.uniform(0, 2))
    z = [x, x, 1 - 3j * x, np.exp(2j * x)][rng.integers(4)]
    weights = 10 ** rng.uniform(-1, 1, len(x)) if rng.random() < 0.25 else None
    return z, f, weights, rng.choice([1e-13, 1e-10, 1e-6, 1e-3])


def test_the_verdict_follows_from_the_model_and_the_samples(engine):
    qualities = set()
    for seed in range(200):
        z, f, weights, rtol = rough_call(seed)
        r = aaa(z, f, sample_weights=weights, rtol=rtol, max_terms=40, engine=engine)
        samples = prepare(z, f, weights)
        full = assess(r, RowsInMemory(samples, len(r.weights)), measure(r, samples)).record()
        assert (r.quality, r.concerns) == (full["quality"], full["concerns"]), seed
        assert np.isnan(r.validation_error) == np.isnan(full["validation_error"]), seed
        qualities.add(r.quality)
    assert qualities == {"good", "doubtful", "poor"}


def test_clean_responses_take_the_short_cut():
    data = modal(50)
    fits = [CompiledSystem(data.s, h, 1e-10, 100).routine_fit(1e-10, True) for h in data.values]
    assert sum(fit is not None and fit.quality == "good" for fit in fits) >= 48
