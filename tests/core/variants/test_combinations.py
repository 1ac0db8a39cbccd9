"""Every option with every other: a true record, or a refusal by name."""

import itertools
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from aaa_core import Interval, aaa, minimax
from aaa_core.backend import recheck
from aaa_core.variants import check_options
from tests.core.checks import assert_error_holds, assert_true_record

X = np.linspace(-1, 1, 61)
F, SLOPES = np.tan(X), np.cos(X) ** -2
OPTIONS = {
    "odd": {"symmetry": "odd"},
    "degree": {"degree": (9, 6)},
    "derivatives": {"derivatives": SLOPES},
    "interpolate=False": {"interpolate": False},
    "chordal": {"chordal": True},
    "weights": {"sample_weights": np.where(np.arange(61) % 7, 2 + X, 0)},
    "domain": {"domain": Interval(-1.2, 1.2)},
    "components": {},
}


@pytest.mark.parametrize("names", list(itertools.combinations(OPTIONS, 3)), ids=" ".join)
def test_options_combine_or_are_refused_by_name(names):
    options, f = {k: v for name in names for k, v in OPTIONS[name].items()}, F
    if "components" in names:
        f = np.column_stack([F, X - 2 * F])
        if "derivatives" in names:
            options["derivatives"] = np.column_stack([SLOPES, 1 - 2 * SLOPES])
    clashes = {"derivatives", "interpolate=False", "components"} & set(names)
    if "chordal" in names and clashes:
        for call in (lambda: aaa(X, f, **options), lambda: check_options(**options, components=f[0].size)):
            with pytest.raises(ValueError, match=f"chordal cannot be combined with .*({'|'.join(clashes)})"):
                call()
        return
    r = aaa(X, f, rtol=1e-11, **options)
    assert r.status == "converged" and np.abs(r(X) - f).max() < 1e-9
    assert recheck(r, X, f, **options) == (r.max_error, r.relative_error, r.rms_error)
    if "odd" in names:
        np.testing.assert_allclose(r(0.3 + 0.4j), -r(-0.3 - 0.4j), rtol=1e-13)
    if "degree" in names:
        assert len(r.poles()) <= 6 and r.degree <= 9


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"symmetry": "real"}, "symmetry must be one of even, odd, conjugate"),
        ({"symmetry": ["odd"]}, "symmetry must be"),
        ({"degree": -1}, "degree must be"),
        ({"degree": (1, 2, 3)}, "degree must be"),
        ({"degree": 2.5}, "degree must be"),
        ({"degree": (8, 2), "max_terms": 8}, "max_terms of at least 9"),
        ({"chordal": "no"}, "chordal must be True or False"),
        ({"interpolate": False, "refine": True}, "interpolate=False cannot be combined with refine"),
        ({"degree": 3, "chunk_rows": 10}, "degree cannot be combined with chunk_rows"),
        ({"derivatives": SLOPES[1:]}, "derivatives must have the shape of f"),
        ({"derivatives": np.cos}, "derivatives must be an array"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        aaa(X, F, **options)


def test_a_repeated_point_must_repeat_its_slope():
    with pytest.raises(ValueError, match="derivatives: conflicting values"):
        aaa([0, 1, 1], [0, 1, 1], derivatives=[1, 1, 2])


VARIANTS = [
    *({"symmetry": symmetry} for symmetry in ("even", "odd", "conjugate")),
    {"degree": (1, 3)},
    {"degree": (3, 0)},
    {"interpolate": False},
    {"degree": (2, 3), "symmetry": "conjugate", "interpolate": False},
    {"degree": (0, 3), "symmetry": "odd"},
]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("options", VARIANTS, ids=str)
@given(
    samples=st.dictionaries(st.integers(-6, 6), st.integers(-2, 2), min_size=1, max_size=9),
    turn=st.sampled_from([1, 1j, 1e-100, 1 + 1j]),
    max_terms=st.integers(4, 7),
)
def test_the_record_is_true_on_tiny_degenerate_data(options, samples, turn, max_terms):
    z, f = turn * np.array(list(samples), float), 1e50 * np.array(list(samples.values()), float)
    r = aaa(z, f, max_terms=max_terms, **options)
    assert_error_holds(r, z, f)
    assert (r.status == "converged") == (r.relative_error <= 1e-13) and len(r.weights) <= max_terms


@pytest.mark.parametrize("symmetry", ["even", "odd", "conjugate"])
@pytest.mark.parametrize("max_terms", [1, 2, 3, 4, 5])
def test_pairs_respect_the_cap(symmetry, max_terms):
    z = 1j * np.linspace(0.1, 1, 40)
    f = {"even": np.cosh, "odd": np.sinh, "conjugate": np.exp}[symmetry](3 * z)
    r = aaa(z, f, symmetry=symmetry, max_terms=max_terms)
    assert_true_record(r, z, f)
    assert r.status == "max_terms" and max_terms - 1 <= len(r.weights) <= max_terms


@pytest.mark.parametrize("options", [{"symmetry": "even"}, {"interpolate": False}, {"degree": (8, 8)}])
def test_doublets_are_cleaned_up(options):
    f = 1 / (1 + 9 * X**2)
    r = aaa(X, f, rtol=0, max_terms=13, **options)
    assert r.relative_error < 1e-13 and (np.abs(r.residues()) > 1e-3).sum() == 2 and r.degree <= 4


def test_no_pole_in_the_domain_even_at_the_cost_of_the_tolerance():
    f = 1 / (X - 0.51)
    domain = Interval(-1, 1)
    for r in (aaa(X, f, degree=4, domain=domain), minimax(X, f, 2, domain=domain)):
        assert_true_record(r, X, f)
        assert r.status != "converged" and domain.admits(r)


@pytest.mark.parametrize("name", ["odd", "degree", "derivatives", "chordal"])
def test_a_working_set_meets_the_tolerance_on_all_samples(name):
    x = np.linspace(-1, 1, 5000)
    f, slopes = np.arctan(300 * x), 300 / (1 + (300 * x) ** 2)
    options = OPTIONS[name] | {"degree": {"degree": (50, 49)}, "derivatives": {"derivatives": slopes}}.get(
        name, {}
    )
    r = aaa(x, f, refine=True, rtol=1e-9, **options)
    assert r.status == "converged" and np.abs(r(x) - f).max() < 2e-9


def test_importing_loads_neither_scipy_nor_numba():
    code = "import sys, aaa_core.variants; print({'scipy', 'numba'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
