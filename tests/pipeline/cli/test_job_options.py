"""Every option reaches the kernel, from Python, the command line and the job file."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import aaa_core
from aaa_pipeline import UsageError, fit_store, open_fits
from aaa_pipeline.cli.jobfile import read_job_file
from aaa_pipeline.errors import require
from aaa_pipeline.options import OPTIONS
from tests import datasets
from tests.pipeline.stores import aaa, snapshot, stored, write_dataset, write_store

X = np.linspace(0, 1, 80)
F = np.exp(X) / (X + 0.3)
SIGMA = np.linspace(1, 4, 80)
ARRAYS = {"sigma": SIGMA, "coherence": 1 / (1 + SIGMA**2), "slopes": (F - F / (X + 0.3))[None]}
HERTZ = np.linspace(0, 50, 80)


def resonance(s, omega=100):
    return omega**2 / (s**2 + 0.1 * omega * s + omega**2)


def assert_same(fit, direct):
    for name in ("support_points", "support_values", "weights"):
        np.testing.assert_array_equal(getattr(fit, name), getattr(direct, name))
    assert (fit.status, fit.max_error, fit.reason) == (direct.status, direct.max_error, direct.reason)


@pytest.mark.parametrize(
    ("arguments", "keywords"),
    [
        ("--rtol 1e-5 --no-cleanup --engine numpy", {"rtol": 1e-5, "cleanup": False, "engine": "numpy"}),
        ("--max-terms 3", {"max_terms": 3}),
        ("--interval -0.1 inf", {"domain": (-0.1, np.inf)}),
        ("--no-refine --chunk-rows 16", {"refine": False, "chunk_rows": 16}),
        ("--symmetry even", {"symmetry": "even"}),
        ("--degree 3,1", {"degree": (3, 1)}),
        ("--no-interpolate --degree 3", {"interpolate": False, "degree": 3}),
        ("--chordal", {"chordal": True}),
        ("--derivatives slopes", {"derivatives": ARRAYS["slopes"][0]}),
        ("--sample-weights sigma --weight-kind sigma", {"sample_weights": 1 / SIGMA}),
        ("--sample-weights sigma --weight-rows-only", {"sample_weights": SIGMA, "weight_rows_only": True}),
        ("--method minimax --degree 2", {"degree": 2}),
    ],
)
def test_the_stored_fit_is_the_kernels(tmp_path, arguments, keywords):
    store = write_store(tmp_path / "s", X, F[None], arrays=ARRAYS)
    ran = aaa("fit", store, "--workers", 0, *arguments.split())
    assert ran.code == 0, ran
    if "domain" in keywords:
        keywords = {"domain": aaa_core.Interval(*keywords["domain"])}
    assert_same(
        open_fits(store)[0],
        getattr(aaa_core, "minimax" if "minimax" in arguments else "aaa")(X, F, **keywords),
    )
    assert aaa("verify", store, "--json").json["evaluated"] == 1


def test_coherence_weights(tmp_path):
    store = write_store(tmp_path / "s", X, F[None], arrays=ARRAYS)
    fit_store(store, sample_weights="coherence", weight_kind="coherence", max_terms=3)
    fit = open_fits(store)[0]
    assert fit.max_error == pytest.approx(np.abs((fit(X) - F) / SIGMA).max())
    stored(store, "coherence")[5] = 0.1
    assert fit_store(store, sample_weights="coherence", weight_kind="coherence", max_terms=3).fitted == 1


@pytest.mark.parametrize(
    ("points", "attribute", "options"),
    [
        (HERTZ, None, {}),
        (HERTZ / 1e6, "MHz", {"relative": True}),
        (HERTZ * 1e3, "mHz", {"pin_dc": True}),
        (HERTZ * 2 * np.pi, "furlongs", {"units": "rad/s", "stable": False, "degree": 2}),
        (HERTZ * 2j * np.pi, None, {}),
    ],
)
def test_response_fits_are_functions_of_s_and_evaluate_takes_the_inputs_units(
    tmp_path, points, attribute, options
):
    h = resonance(2j * np.pi * HERTZ)
    store = write_store(tmp_path / "s", points, h[None])
    if attribute:
        stored(store, "points").attrs["units"] = attribute
    fit_store(store, method="response", **options)
    fits = open_fits(store)
    np.testing.assert_allclose(np.abs(fits[0].poles()), [100, 100])
    np.testing.assert_allclose(fits.evaluate(points).compute()[0], h, rtol=1e-8)
    assert aaa("verify", store).code == 0


def test_shared_poles_from_the_stores_defaults_and_more_ports_later(tmp_path):
    s = 2j * np.pi * HERTZ
    values = np.multiply.outer(np.array([resonance(s), resonance(s, 200)]), [[1.0, 2], [3, 4]])
    values[1, :, 1:] = values[1, :, :, 1:] = np.nan  # a one-port among two-ports
    defaults = {"aaa_defaults": {"method": "response", "shared": ["output", "input"], "relative": True}}
    dataset = xr.Dataset(
        {"values": (("file", "f", "output", "input"), values, defaults), "points": ("f", HERTZ)}
    )
    store = write_dataset(tmp_path / "s", dataset)
    ran = aaa("fit", store, "--workers", 0)
    assert (ran.code, "method = response, shared = output,input" in ran.err) == (0, True)
    fits = open_fits(store)
    assert [fit(1j).shape for fit in fits] == [(2, 2), (1, 1)]
    np.testing.assert_allclose(fits.evaluate(HERTZ).compute(), values, rtol=1e-8)
    assert aaa("verify", store).code == 0
    assert fit_store(store, group="apart", method="aaa", shared=[]).total == 8

    stored(store).append(np.full((2, 80, 1, 2), np.nan), axis=2)
    assert fit_store(store).without_fit == 0
    assert (open_fits(store).evaluate(1.0).shape, open_fits(store)[0](1j).shape) == ((2, 3, 2), (2, 2))


def test_battery_spectra_stay_stable_through_the_store(tmp_path, data_dir):
    hertz, impedance = datasets.batteries(data_dir)
    store = write_store(tmp_path / "s", hertz, impedance[::100])
    assert fit_store(store, method="response").without_fit == 0
    for fit, row in zip(open_fits(store), impedance[::100], strict=True):
        assert (fit.poles().real < 0).all()
        assert np.abs(fit(2j * np.pi * hertz) - row).max() == pytest.approx(fit.max_error)


def test_noise_brings_advice(tmp_path):
    x = np.linspace(-1, 1, 200)
    store = write_store(
        tmp_path / "s", x, np.sin(10 * x) + np.random.default_rng(0).normal(0, 1e-6, (2, 200))
    )
    ran = aaa("fit", store, "--workers", 0, "--strict", "--json", "--log-format", "json")
    assert (ran.code, ran.json["status"]) == (3, {"noise_floor": 2})
    events = [json.loads(line) for line in ran.err.splitlines()]
    assert [event["event"] for event in events] == ["start", "progress", "progress", "end", "advice"]
    assert "--method response" in events[-1]["message"]


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ("--relative", "method aaa does not support relative"),
        ("--method response --symmetry even", "method response does not support symmetry"),
        ("--method response --interval 0 1", "does not support interval"),
        ("--method response --degree 2,3", "one degree"),
        ("--method response --degree 300 --max-terms 100", "degree 300 needs more terms than max_terms 100"),
        ("--method response --passive h", "passive must be one of S, Z, Y"),
        ("--method response --units mhz", "cannot read 'mhz'"),
        ("--method minimax", "needs a degree"),
        ("--method vf", "method must be one of aaa, response, minimax"),
        ("--weight-kind sigma", "needs sample_weights"),
        ("--rtol nan", "rtol must be a finite number"),
        ("--interval 1 0", "the smaller first"),
        ("--chordal --no-interpolate --degree 4,1 --symmetry odd --chunk-rows 8", "method aaa: "),
        ("--workers 2 --scheduler tcp://127.0.0.1:1", "cannot go with scheduler"),
        ("--tls-cert cert.pem", "needs a scheduler"),
    ],
)
def test_what_is_not_supported_is_refused_by_name(archive, arguments, said):
    before = snapshot(archive)
    ran = aaa("fit", archive, *arguments.split())
    assert (ran.code, said in ran.err) == (2, True), ran
    assert snapshot(archive) == before


def test_passive_in_lower_case_is_the_same_setting(tmp_path):
    store = write_store(tmp_path / "s", HERTZ, 1 + 1 / (1 + 0.1j * HERTZ[None]))
    assert aaa("fit", store, "--workers", 0, "--method", "response", "--passive", "z").code == 0
    assert open_fits(store)[0].passive == "Z"
    assert fit_store(store, method="response", passive="Z").fitted == 0


def test_python_refuses_what_it_cannot_do(archive):
    for options, said in [({"rtoll": 1}, "did you mean rtol"), ({"workers": 2}, "of the command only")]:
        with pytest.raises(UsageError, match=said):
            fit_store(archive, **options)
    with pytest.raises(UsageError, match=re.escape("pip install 'aaa-batch[s3]'")):
        require("no_such_module.store", "s3")


JOB = '# Nightly, 20 °C\nstore = "archive.zarr"\nrtol = 1e-3\nmax-terms = 7\nworkers = 0\njson = true\n'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_the_command_line_overrides_the_job_file(archive, encoding, newline):
    job = archive.with_name("job.toml")
    job.write_bytes(JOB.replace("\n", newline).encode(encoding))
    settings = aaa("fit", "--config", job, "--rtol", 1e-6).json["settings"]
    assert (settings["rtol"], settings["max_terms"]) == (1e-6, 7)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("rtoll = 1", "unknown option 'rtoll'; did you mean rtol"),
        ("[fit]\nrtol = 1", r"unknown key \[fit\]"),
        ("rtol = 0,001", "line 1"),
        ('rtol = "1e-3"', "rtol must be a finite number"),
        ('overwrite = "no"', "true or false"),
        ("max_terms = 1\nmax-terms = 2", "set twice"),
        ('\ngroup = "é"', "line 2: not UTF-8"),
    ],
)
def test_a_bad_job_file(tmp_path, text, said):
    (tmp_path / "job.toml").write_bytes(text.encode("latin-1"))
    with pytest.raises(UsageError, match=said):
        read_job_file(tmp_path / "job.toml")


def test_every_option_is_in_the_help_and_the_manual():
    manual, shown = (Path(__file__).parents[3] / "docs/service.md").read_text(), aaa("fit", "--help").out
    assert [
        name for name in OPTIONS if f"`{name}`" not in manual or f"--{name.replace('_', '-')}" not in shown
    ] == []
