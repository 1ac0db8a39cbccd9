"""`fit_functions`."""

import numpy as np
import pytest
import xarray

from aaa_core import Disk, Interval
from aaa_pipeline import UsageError, fit_functions, open_fits
from tests.pipeline.stores import aaa, result_bytes

UNIT = Interval(-1, 1)
X = np.linspace(-1, 1, 501)


def test_a_family_on_the_cluster_resumes_and_grows(tmp_path, client):
    def fermi(x, beta):
        return 1 / (1 + np.exp(beta * x))

    betas, store = np.array([1.0, 10, 100, 1000]), tmp_path / "fermi.zarr"
    assert fit_functions(fermi, betas[:3], UNIT, store, client=client).status["converged"] == 3
    summary = fit_functions(fermi, betas, UNIT, store, client=client)
    assert (summary.fitted, summary.skipped) == (1, 3)
    fits = open_fits(store)
    with np.errstate(over="ignore"):
        wanted = fermi(X, betas[:, None])
    np.testing.assert_allclose(fits.evaluate(X).compute(scheduler="sync"), wanted, atol=1e-12)
    np.testing.assert_array_equal(xarray.open_zarr(store, group="aaa")["parameter"], betas)
    fit_functions(fermi, betas, UNIT, tmp_path / "here.zarr")
    assert result_bytes(store) == result_bytes(tmp_path / "here.zarr")


def test_a_changed_function_is_fitted_again_and_other_settings_are_refused(tmp_path):
    for shift in (2, 3):
        assert fit_functions(lambda x, a, b=shift: a / (x - b), [1, 2], UNIT, tmp_path).fitted == 2
    assert open_fits(tmp_path)[1].poles() == pytest.approx([3])
    with pytest.raises(UsageError, match="domain was"):
        fit_functions(np.multiply, [1, 2], Disk(), tmp_path)
    assert fit_functions(np.multiply, [1, 2], Disk(), tmp_path, overwrite=True).fitted == 2


def test_a_grid_of_named_parameters_with_components(tmp_path):
    grid = {"a": [2, 3, 4], "degree": [1, 2]}
    fit_functions(lambda z, a, degree: np.array([1 / (z - a), z**degree]), grid, Disk(), tmp_path)
    fits = open_fits(tmp_path)
    assert fits.shape == (3, 2) and list(fits.to_dataset()["a"]) == [2, 3, 4]
    np.testing.assert_allclose(fits[2, 1](0.5j), [1 / (0.5j - 4), -0.25], atol=1e-12)


def test_vectors_as_parameters(tmp_path):
    fit_functions(lambda x, p: p[0] / (x - p[1]), [[1, 2], [5, 3]], UNIT, tmp_path)
    assert open_fits(tmp_path)[1].residues() == pytest.approx([5])


def test_a_bad_member_costs_only_its_own_row(tmp_path):
    members = {"good": np.exp, "pole": lambda x: 1 / (x - 0.3), "nan": lambda x: x * np.nan}
    fit_functions(lambda x, name: members[name](x), [*members, "absent"], UNIT, tmp_path)
    fits = open_fits(tmp_path)
    assert [fits.status(i)[0] for i in range(4)] == ["converged", "stalled", "invalid", "failed"]
    assert fits[1].max_error == np.inf
    shown = aaa("status", tmp_path, "--json")
    assert shown.json["status"]["stalled"] == 1 and "Infinity" not in shown.out
    assert aaa("verify", tmp_path, "--workers", 0).code in (0, 3)


@pytest.mark.parametrize(
    ("arguments", "options", "words"),
    [
        ((None, [1], UNIT), {}, "func must be"),
        ((np.multiply, [], UNIT), {}, "parameters must be"),
        ((np.multiply, [1], (0, 1)), {}, "domain must be"),
        ((np.multiply, [1], UNIT), {"rtol": -1}, "rtol must be"),
        ((lambda x: x, [1], UNIT), {}, "func fails for every parameter"),
    ],
)
def test_a_wrong_call_writes_nothing(tmp_path, arguments, options, words):
    with pytest.raises(UsageError, match=words):
        fit_functions(*arguments, tmp_path / "out.zarr", **options)
    assert not list(tmp_path.iterdir())
