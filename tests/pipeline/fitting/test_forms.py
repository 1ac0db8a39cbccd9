"""The options that say what form the models have: given poles, the value at infinity, delays and weights."""

import numpy as np
import pytest
import xarray

from aaa_pipeline import UsageError, fit_array, fit_store, import_files, open_fits, options
from aaa_pipeline.fitting.poles import recorded_poles
from tests.pipeline.cables import DELAYS, HERTZ, cable, cables, write_network
from tests.pipeline.importing.files import write
from tests.pipeline.responses import named_archive
from tests.pipeline.stores import aaa, snapshot, stored

POLES = [[-3.0, 0.0], [-1.5, 20.0]]
QUICK = {"engine": "numpy", "max_terms": 5}


@pytest.mark.parametrize(
    "content",
    [
        "-3,0\n-1.5,20\n-1.5,-20\n",
        "# rad/s\n  -1.5   -2e1  # a pair\n\n-3\n",
        "Poles of cell 7\r\nre;im\r\n-1,5;20\r\n\u22123;0\r\n;\r\n".encode("utf-8-sig"),
        "imag\treal\n20\t-1.5\n0\t-3\n".encode("utf-16"),
        'n,"Real (rad/s)","Imag (rad/s)"\n1,-3,0\n2,-1.5,20',
        "pole\n(-1.5+20j)\n-3\n",
        "% from MATLAB\n-1.5 - 20i;\n-3.0 + 0i;\n",
    ],
)
def test_files_of_poles(tmp_path, content):
    assert recorded_poles(str(write(tmp_path / "poles.txt", content)), stable=True) == POLES


@pytest.mark.parametrize("array", [[-1.5 - 20j, -3], POLES, [[-3], [-1.5 + 20j]]])
def test_arrays_of_poles(tmp_path, array):
    np.save(tmp_path / "poles.npy", array)
    for given in array, np.array(array), tmp_path / "poles.npy":
        assert recorded_poles(options.parse({"poles": given})["poles"], stable=True) == POLES


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("real,imag\n", "holds none"),
        ("-1.5x,20\n-3,0\n", "line 1"),
        ("-3,0\n#N/A,1\n", "line 2"),
        ("-3,0\nnan,1\n", "line 2"),
        ("NA,20\n-3,0\n", "line 1 has 'NA 20'"),
        ("-3,0,1\n", "line 1"),
        ("frequency,damping\n10,0.02\n", "real and imag"),
        ("real (Hz),imag (Hz)\n-1,10\n", "hertz"),
        ("-1,500\t20\n", "grouped digits"),
        ("-1.500;20,5\n", "line 1"),
        ("3,1\n", "unstable"),
        ("-3\n-3\n", "twice"),
        (b"\x93NUMPY\x01", "poles.csv"),
    ],
)
def test_bad_files_of_poles(tmp_path, content, cause):
    with pytest.raises(UsageError, match=cause):
        recorded_poles(str(write(tmp_path / "poles.csv", content)), stable=True)


@pytest.mark.parametrize(
    ("what", "name"), [("modes", "poles.csv"), ("poles", "poles.csv"), ("modes", "poles.json")]
)
def test_one_row_shares_its_poles_with_the_archive(tmp_path, what, name):
    store, file = named_archive(tmp_path / "archive.zarr"), tmp_path / name
    command = ["fit", store, "--poles", file, "--group", "common", "--workers", 0, "--engine", "numpy"]
    aaa("export", store, what, "-o", file)
    assert "those of 4 rows" in aaa(*command).err
    assert aaa("export", store, what, "--row", 2, "-o", file, "--overwrite").code == 0
    assert aaa(*command, "--at-infinity", "finite").code == 3  # one row has no data
    file.unlink()
    for _, fit in open_fits(store, "common").items():
        np.testing.assert_allclose(fit.poles(), open_fits(store)[2].poles(), rtol=1e-8)
    assert aaa("verify", store, "--group", "common").code == 0


def test_a_job_file_finds_its_poles_and_an_edit_is_noticed(tmp_path):
    store, poles = cables(tmp_path), -1e7 * np.arange(1, 81) * (0.1 + 8j)
    file = write(tmp_path / "jobs/poles.txt", "\n".join(map(str, poles)))
    text = f'store = "../cables.zarr"\npoles = "poles.txt"\ndelay = {DELAYS.tolist()}'
    command = [
        "fit",
        "--config",
        write(tmp_path / "jobs/job.toml", text),
        "--workers",
        0,
        "--engine",
        "numpy",
    ]
    assert aaa(*command).code == 0 and open_fits(store)[0].degree == 160
    write(file, "\n".join(map(str, poles[::-1].conj())))
    assert aaa(*command, "--json").json["fitted"] == 0
    write(file, "\n".join(map(str, 1.01 * poles)))
    ran = aaa(*command)
    assert ran.code == 2 and "poles was 160 given" in ran.err and len(ran.err) < 600
    assert max(map(len, aaa("status", store).out.splitlines())) < 400


@pytest.mark.parametrize("text", ["50ns", "50 ns", "0.05µs", "50000ps", "5e-8", "5e-8s", 5e-8])
def test_spellings_of_a_delay(text):
    assert options.parse({"delay": text}) == {"delay": 5e-8}


@pytest.fixture(scope="module")
def networks(tmp_path_factory):
    return cables(tmp_path_factory.mktemp("networks"))


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"delay": "-1ns"}, "not negative"),
        ({"delay": "5 m"}, "50ns"),
        ({"delay": "1e999"}, "50ns"),
        ({"delay": True}, "50ns"),
        ({"delay": [1e-9, 2e-9]}, r"one sample has \(2, 2\) along output, input"),
        ({"delay": "auto", "method": "aaa"}, "does not support delay"),
        ({"delay": 1e-9, "passive": "Z"}, "only for S"),
        ({"delay": DELAYS, "passive": "S"}, "only for S"),
        ({"entry_weights": [[1, 0], [1, 1]]}, "positive"),
        ({"entry_weights": [[1, 1], [1]]}, "shaped like one sample"),
        ({"entry_weights": np.ones((2, 2)), "shared": ""}, "nothing is shared"),
        ({"poles": "Real"}, "must be real or a file"),
        ({"poles": []}, "finite poles"),
        ({"poles": "real", "modal": True}, "modal"),
        ({"poles": "real", "stable": False}, "stable"),
        ({"poles": POLES, "max_terms": 3}, "max_terms"),
        ({"poles": POLES, "degree": 2}, "degree"),
        ({"at_infinity": "small"}, "finite"),
    ],
)
def test_bad_forms_are_refused_before_anything_is_written(networks, given, cause):
    before = snapshot(networks)
    with pytest.raises(UsageError, match=cause):
        fit_store(networks, **given)
    assert snapshot(networks) == before


@pytest.mark.parametrize(
    "given", [{"poles": "real"}, {"at_infinity": "zero"}, {"delay": 5e-9}, {"entry_weights": "auto"}]
)
def test_a_form_implies_the_method(given):
    fits = fit_array(xarray.DataArray(cable(HERTZ)[:, 0, 1], {"f": HERTZ}), "f", **given, **QUICK)
    assert fits.settings.items() >= (given | {"method": "response"}).items()
    assert fits[0].delay == given.get("delay", 0)


def test_defaults_imply_nothing():
    data = xarray.DataArray(1 / (2 + HERTZ), {"f": HERTZ})
    assert fit_array(data, "f", delay=0, at_infinity="auto", **QUICK).settings["method"] == "aaa"


def test_a_store_cannot_have_a_file_read(tmp_path):
    stored(store := cables(tmp_path)).attrs["aaa_defaults"] = {"poles": "poles.csv"}
    with pytest.raises(UsageError, match="may not name a file"):
        fit_store(store)


def test_only_a_new_store_of_s_parameters_stays_finite(tmp_path):
    store, values = cables(tmp_path), cable(HERTZ, 3)
    for group, (given, expected) in enumerate(
        [({}, "finite"), ({"at_infinity": "auto"}, None), ({"method": "aaa"}, None)]
    ):
        assert fit_store(store, group=f"g{group}", **given, **QUICK).settings.get("at_infinity") == expected
    import_files(write_network(tmp_path / "z.s2p", values), store, parameter="Z")
    defaults = dict(stored(store).attrs["aaa_defaults"])
    assert defaults.pop("at_infinity") == "finite"

    stored(store).attrs["aaa_defaults"] = defaults  # as an earlier release made it
    import_files(write_network(tmp_path / "z.s2p", values), store, parameter="S")
    assert stored(store).attrs["aaa_defaults"] == defaults
    assert fit_store(store, group="g1", **QUICK).total == 4

    import_files(tmp_path / "cables", tmp_path / "z.zarr", parameter="Z")
    assert "at_infinity" not in stored(tmp_path / "z.zarr").attrs["aaa_defaults"]
