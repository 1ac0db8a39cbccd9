"""What version 0.1 stored still opens, resumes and grows."""

import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest

from aaa_core import Fit
from aaa_pipeline import fit_store, open_fits
from tests.fixtures.make_release_0_1 import HERTZ, impedance, write_spectrum
from tests.pipeline.stores import aaa

X = np.linspace(-1, 1, 7)
S = 2j * np.pi * HERTZ


@pytest.fixture
def old(tmp_path):
    shutil.unpack_archive(Path(__file__).parents[2] / "fixtures/release_0_1.zip", tmp_path)
    return tmp_path


@pytest.mark.parametrize(
    ("method", "points", "values", "status"),
    [
        ("aaa", X, np.exp(X), "converged"),
        ("variant", X, np.cos(X), "converged"),
        ("continuum", X, np.exp(X), "converged"),
        ("minimax", X, np.exp(X), "max_terms"),
        ("response", S, impedance(1), "converged"),
    ],
)
def test_pickled_fits(old, method, points, values, status):
    fit = pickle.loads((old / "fits.pickle").read_bytes())[method]
    assert type(fit) is Fit and fit.status == status and status in repr(fit)
    assert (fit.quality, fit.concerns, np.isnan(fit.validation_error)) == ("unknown", (), True)
    assert np.abs(fit(points) - values).max() <= 1.1 * fit.max_error + 1e-14
    assert len(fit.pole_residue().poles) == len(fit.poles()) == fit.degree


def test_a_response_result_opens_and_stays_finished(old):
    fits = open_fits(old / "cells.zarr")
    for row, resistance in enumerate((1, 2, 3)):
        assert fits.name(row) == f"cell{resistance}.csv"
        np.testing.assert_allclose(fits[row](S), impedance(resistance), atol=2e-3)
    assert fits.modes()["frequency"].tolist() == pytest.approx([200 / (2 * np.pi)] * 3, rel=0.01)
    assert aaa("verify", old / "cells.zarr").code == 0
    summary = fit_store(old / "cells.zarr")
    assert (summary.fitted, summary.quality, summary.earlier_fitter["rows"]) == (0, {"unknown": 3}, 3)
    fit = open_fits(old / "cells.zarr")[0]
    assert (fit.quality, fit.passive, fit.pole_statistics.shape) == ("unknown", "", (0, 3))
    assert aaa("verify", old / "cells.zarr").code == 0


def test_an_unfinished_result_resumes(old):
    (old / "cells.zarr/aaa/ledger/commits/0.json").unlink()
    summary = fit_store(old / "cells.zarr")
    assert (summary.fitted, summary.skipped) == (2, 1)
    np.testing.assert_allclose(open_fits(old / "cells.zarr")[0](S), impedance(1), atol=2e-3)


def test_an_imported_store_takes_new_files(old):
    store, first = old / "cells.zarr", open_fits(old / "cells.zarr")[0]
    write_spectrum(old / "cells/cell4.csv", 4)
    assert aaa("import", old / "cells", "--output", store).code == 0
    summary = fit_store(store)
    assert (summary.total, summary.skipped) == (4, 2)
    fits = open_fits(store)
    assert fits.name(3) == "cell4.csv"
    np.testing.assert_allclose(fits[3](S), impedance(4), atol=2e-3)
    np.testing.assert_array_equal(fits[0].weights, first.weights)
    assert aaa("verify", store).code == 0
