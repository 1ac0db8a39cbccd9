"""Measured data and the standard workload, on real worker processes."""

import numpy as np
import psutil
import pytest
import xarray as xr
import zarr

from aaa_pipeline import JobError, fit_store, open_fits
from aaa_pipeline.cluster import clients as cluster
from benchmarks.workloads import modal
from tests import datasets
from tests.pipeline.stores import aaa, plain_values, result_bytes, write_dataset, write_store


def assert_stored_errors_are_true(store, points, values):
    group = zarr.open_group(store, path="aaa", mode="r", use_consolidated=False)
    arrays = {name: array[...] for name, array in group.arrays()}
    for i, row in enumerate(values):
        error = np.abs(plain_values(arrays, i, points) - row).max() / np.abs(row).max()
        assert arrays["relative_error"][i] == pytest.approx(error, rel=1e-4, abs=1e-13)


def test_battery_spectra_through_the_command(tmp_path, data_dir):
    hertz, impedance = datasets.batteries(data_dir)
    s = 2j * np.pi * hertz
    store = write_dataset(
        tmp_path / "s", xr.Dataset({"values": (("cell", "f"), impedance), "points": ("f", s)})
    )
    ran = aaa("fit", store, "--workers", 2, "--rtol", 1e-2, "--json")
    assert (ran.code, ran.json["fitted"]) == (0, 1358)
    assert_stored_errors_are_true(store, s, impedance)


def test_clamped_beam(tmp_path, data_dir):
    s, h = datasets.beam(data_dir)
    store = write_dataset(tmp_path / "s", xr.Dataset({"values": (("n", "s"), h[None]), "points": ("s", s)}))
    assert aaa("fit", store, "--rtol", 1e-5, "--workers", 0, "--strict").code == 0
    fit = open_fits(store)[0]
    assert abs(len(fit.weights) - 47) <= 3
    assert (fit.poles().real < 0).all()
    assert_stored_errors_are_true(store, s, h[None])


def test_fits_are_fifteen_times_smaller_and_do_not_depend_on_the_workers(tmp_path, client):
    workload = modal(400)
    store = write_store(tmp_path / "s", workload.s, workload.values, chunks=(100, 1000))
    summary = fit_store(store, rtol=1e-10, client=client)
    assert summary.status == {"converged": 400}
    on_disk = sum(path.stat().st_size for path in (store / "aaa").rglob("*") if path.is_file())
    assert summary.output_bytes < on_disk < workload.values.nbytes / 15
    assert summary.input_bytes == workload.values.nbytes
    assert_stored_errors_are_true(store, workload.s, workload.values)

    children = psutil.Process().children()
    fit_store(store, rtol=1e-10, group="alone", block_rows=33)
    assert psutil.Process().children() == children
    assert result_bytes(store, "alone") == result_bytes(store)


def test_the_current_client_is_used(archive, client):
    with client.as_current():
        assert cluster.executor_for().client is client


def test_a_worker_with_another_version_is_refused(archive, client, monkeypatch):
    monkeypatch.setattr(cluster, "software", lambda: {"aaa-batch": "0.0.1"})
    with pytest.raises(JobError, match="coordinator has 0.0.1"):
        fit_store(archive, client=client)
