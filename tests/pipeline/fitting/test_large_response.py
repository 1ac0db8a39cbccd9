"""One response spread over the workers."""

import numpy as np
import pytest

import aaa_core
from aaa_pipeline import fit_store, open_fits
from aaa_pipeline.fitting import spread
from tests.core.checks import assert_true_record
from tests.core.large.test_large_sets import assert_no_real_pole
from tests.pipeline.stores import aaa, result_bytes, write_store

SMALL = {"block_memory": "200kB"}


@pytest.fixture(autouse=True)
def short_ranges(monkeypatch):
    monkeypatch.setattr(spread, "_RANGE_VALUES", 4000)


def test_abs_on_200000_points_by_the_command(tmp_path):
    x = np.linspace(-1, 1, 200_000)
    store = write_store(tmp_path / "abs.zarr", x, np.abs(x)[None])
    assert aaa("fit", store, "--interval", -1, 1, "--workers", 0, "--strict").code == 0
    r = open_fits(store)[0]
    assert len(r.weights) <= 80 and np.abs(r(x) - np.abs(x)).max() <= 1e-13
    assert_no_real_pole(r, -1, 1)


@pytest.mark.parametrize(
    "options", [{"interval": (-1, 2)}, {"refine": False, "chunk_rows": 1000, "max_terms": 4}]
)
def test_the_fit_does_not_depend_on_the_workers(tmp_path, client, options):
    x = np.linspace(-1, 2, 16_001)
    stores = [write_store(tmp_path / name, x, np.abs(x)[None], chunks=(1, 4000)) for name in "ab"]
    fit_store(stores[0], **SMALL, **options)
    fit_store(stores[1], client=client, **SMALL, **options)
    assert result_bytes(stores[0]) == result_bytes(stores[1])
    r = open_fits(stores[1])[0]
    assert r.status == ("converged" if "interval" in options else "max_terms")
    assert_true_record(r, x, np.abs(x))
    assert fit_store(stores[0], **SMALL, **options).skipped == 1
    assert aaa("verify", stores[0], "--workers", 0).code == 0


def test_gaps_padding_weights_and_components_count_as_in_memory(tmp_path):
    z = np.exp(1j * np.linspace(0, 6, 12_000))
    values = np.full((3, len(z), 3), np.nan, complex)
    values[:2, :, :2] = np.stack([np.tan(z), np.sqrt(1.1 - z)], axis=1)
    values[0, 1000:3500] = values[0, 11_000:] = values[0, 5000:7000, 1] = values[1, 300:] = np.nan
    u = np.linspace(1, 9, len(z))
    u[8000:10_000] = 0
    store = write_store(tmp_path / "s.zarr", z, values, arrays={"u": u}, chunks=(1, 1000, 3))
    fit_store(store, sample_dim=1, shared=[2], sample_weights="u", rtol=1e-9, **SMALL)
    fits = open_fits(store)
    for row, length in enumerate([11_000, 300]):
        f = values[row, :length, :2]
        kept = np.isfinite(f).all(axis=1)
        assert (fits[row].status, fits[row].n_skipped) == ("converged", np.count_nonzero(~kept))
        used = kept & (u[:length] > 0)
        assert_true_record(fits[row], z[:length][used], f[used], 1e-9, u[:length][used])
    assert fits.status(2) == ("invalid", "every sample is NaN")


def test_single_precision_noise_and_conflicting_points(tmp_path):
    x = np.linspace(-1, 1, 16_000)
    noisy = np.exp(x) + 1e-3 * np.random.default_rng(0).standard_normal(len(x))
    store = write_store(tmp_path / "a.zarr", x, np.array([np.exp(x), noisy], np.float32))
    fit_store(store, **SMALL)
    exact, rough = open_fits(store)
    assert (exact.status, rough.status) == (aaa_core.Status.CONVERGED, aaa_core.Status.NOISE_FLOOR)

    store = write_store(tmp_path / "b.zarr", np.tile(x[::2], 2), x[None])
    fit_store(store, **SMALL)
    status, reason = open_fits(store).status(0)
    assert status == "invalid" and "conflicting values" in reason
