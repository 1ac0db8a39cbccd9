"""Results written by the first release stay readable, and stay finished."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import zarr

from aaa_pipeline import fit_store, open_fits
from tests.pipeline.stores import aaa, plain_values


@pytest.fixture
def old(tmp_path):
    shutil.unpack_archive(Path(__file__).parents[2] / "fixtures/format1.zip", tmp_path)
    return tmp_path


def test_real_fits(old):
    fits = open_fits(old / "real.zarr")
    assert [fits[i].poles()[0] for i in (0, 2)] == pytest.approx([2, 3])
    assert fits.status(1) == ("invalid", "every sample is NaN")
    assert fits.to_dataset().row.values.tolist() == [10, 20, 30]
    assert plain_values(zarr.open_group(old / "real.zarr/aaa", mode="r"), 2, np.zeros(1)) == pytest.approx(
        -1 / 3
    )


def test_shared_poles_in_zarr_format_2(old):
    fits = open_fits(old / "ports.zarr")
    np.testing.assert_allclose(fits.evaluate(0).compute(), [[1, 2j], [1 / 2, 1j], [1 / 3, np.nan]])
    assert fits[2].support_values.shape == (2, 1)


@pytest.mark.parametrize(("name", "options"), [("real", {}), ("ports", {"shared": "port"})])
def test_the_digests_still_match(old, name, options):
    assert aaa("verify", old / f"{name}.zarr").code == 0
    assert fit_store(old / f"{name}.zarr", max_terms=5, **options).fitted == 0
