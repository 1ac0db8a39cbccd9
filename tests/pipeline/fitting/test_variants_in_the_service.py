import numpy as np
import pytest

import aaa_core
from aaa_pipeline import fit_store, open_fits
from tests.pipeline.stores import aaa, snapshot, write_store

X = np.linspace(0, 1, 41)
RATES = np.array([[1.0], [1.3]])
VALUES = np.tan(RATES * X)
ARRAYS = {"slopes": RATES / np.cos(RATES * X) ** 2, "u": 1 + X}


@pytest.mark.parametrize(
    "options",
    [
        {"symmetry": "odd"},
        {"symmetry": "even", "max_terms": 6},
        {"symmetry": "conjugate", "degree": 4},
        {"degree": (2, 5)},
        {"degree": (4, 0), "interval": (0, 1)},
        {"derivatives": "slopes", "sample_weights": "u", "max_terms": 3},
        {"interpolate": False, "max_terms": 3},
        {"chordal": True, "max_terms": 3},
        {"method": "minimax", "degree": (3, 1), "sample_weights": "u", "interval": (0, 1)},
    ],
    ids=str,
)
def test_the_store_holds_the_kernels_fit_and_verifies(tmp_path, options):
    x, values = X, VALUES
    if options.get("symmetry") == "conjugate":
        x, values = 1j * X, np.exp(1j * RATES * X)
    if options.get("chordal"):
        values = np.where(X == 0, np.inf, 1 / np.maximum(VALUES, 1e-9))
    store = write_store(tmp_path / "s.zarr", x, values, arrays=ARRAYS)
    fit_store(store, **options)

    keywords = dict(options)
    kernel = getattr(aaa_core, keywords.pop("method", "aaa"))
    if "interval" in keywords:
        keywords["domain"] = aaa_core.Interval(*keywords.pop("interval"))
    for name, array in {"derivatives": ARRAYS["slopes"][1], "sample_weights": ARRAYS["u"]}.items():
        if name in keywords:
            keywords[name] = array
    stored, direct = open_fits(store)[1], kernel(x, values[1], **keywords)
    for name in ("support_points", "support_values", "weights", "status", "reason", "max_error"):
        np.testing.assert_array_equal(getattr(stored, name), getattr(direct, name))
    verified = aaa("verify", store, "--workers", 0, "--json")
    assert verified.code == 0 and verified.json["evaluated"] == 2


def test_minimax_from_the_command_line(tmp_path):
    x = np.linspace(-1, 1, 500)
    store = write_store(tmp_path / "s.zarr", x, np.exp(x)[None])
    assert aaa("fit", store, "--workers", 0, "--method", "minimax", "--degree", "4,2").code == 0
    assert open_fits(store)[0].max_error == pytest.approx(2.104e-7, rel=0.01)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--chordal", "--derivatives", "slopes"], "chordal cannot be combined with derivatives"),
        (["--symmetry", "odd", "--chunk-rows", "9"], "symmetry cannot be combined with chunk_rows"),
        (["--degree", "9", "--max-terms", "5"], "max_terms of at least 10"),
        (["--method", "minimax", "--degree", "3", "--symmetry", "odd"], "does not support symmetry"),
    ],
)
def test_a_refused_combination_writes_nothing(tmp_path, flags, message):
    store = write_store(tmp_path / "s.zarr", X, VALUES, arrays=ARRAYS)
    before = snapshot(store)
    ran = aaa("fit", store, "--workers", 0, *flags)
    assert ran.code == 2 and message in ran.err and snapshot(store) == before
