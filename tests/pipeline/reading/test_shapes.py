"""Mode shapes of stored fits, against those of a made structure."""

import itertools

import numpy as np
import pytest
import xarray
from numpy.testing import assert_allclose, assert_array_equal

from aaa_core import mac
from aaa_pipeline import UsageError, fit_array, fit_store, import_files, open_fits
from tests.pipeline.responses import fitted, named_archive, network
from tests.pipeline.structures import DAMPING, FREQUENCIES, HERTZ, fitted_test, motion, receptance

POINTS = [(1, 3), (2, -3), (3, 3), (3, -1), (4, 2), (5, -3)]
REFERENCES = [(11, 3), (12, -2)]
PAIRS = list(itertools.product(POINTS, REFERENCES))
TESTS = {
    "one reference": [(point, REFERENCES[0]) for point in POINTS],
    "two references": PAIRS,
    "roving hammer": [pair[::-1] for pair in PAIRS],
    "a sensor turned over": [*PAIRS[:3], ((2, 3), REFERENCES[1]), *PAIRS[4:]],
    "a force turned over": [*PAIRS[:4], ((3, 3), (11, -3)), *PAIRS[5:]],
    "a missing pair": PAIRS[:4] + PAIRS[5:],
    "a pair measured again": [*PAIRS, PAIRS[3]],
    "two setups with one point in common": PAIRS[0:6:2] + PAIRS[5::2],
}


def physical(shapes):
    return shapes[shapes["physical"]]


def check(shapes, places=POINTS):
    shapes = physical(shapes)
    assert_allclose(shapes["frequency"], FREQUENCIES, rtol=1e-3)
    assert_allclose(shapes["damping_ratio"], DAMPING, rtol=0.1)
    assert mac(shapes, motion(places)).diagonal().min() > 0.99
    assert_allclose(np.linalg.norm(shapes, axis=1), 1)


def measured(modes=3):
    """By point, reference and frequency."""
    return np.array([[receptance(point, one, modes=modes) for one in REFERENCES] for point in POINTS])


@pytest.mark.parametrize("test", TESTS)
def test_a_shape_runs_over_the_points(tmp_path, test):
    shapes = open_fits(fitted_test(tmp_path, TESTS[test])).mode_shapes()
    assert shapes.dims == ("response", "mode", "channel") and shapes["name"].values.tolist() == ["test.uff"]
    assert shapes["node"].values.tolist() == [1, 2, 3, 3, 4, 5]
    assert shapes["direction"].values.tolist() == ["+Z", "-Z", "+Z", "-X", "+Y", "-Z"]
    assert shapes["channel"].values[1] == ("2-Z/11+Z" if test == "one reference" else "2-Z")
    check(shapes[0])


def test_setups_with_nothing_in_common_have_no_shape(tmp_path):
    fits = open_fits(fitted_test(tmp_path, PAIRS[0:6:2] + PAIRS[7::2]))
    with pytest.raises(UsageError, match="no point or reference in common"):
        fits.mode_shapes()


@pytest.mark.parametrize("order", [("point", "sensor"), ("sensor", "point")])
@pytest.mark.parametrize("labels", [{}, {"node": ("sensor", [11, 12])}, {"node": ("point", list("abcdef"))}])
def test_the_longer_of_two_shared_dimensions_has_the_points(order, labels):
    coords = {"f": HERTZ, "x": ("point", np.arange(6) / 2)} | labels
    data = xarray.DataArray(measured(), coords, ("point", "sensor", "f")).transpose(*order, "f")
    fits = fit_array(data, "f", method="response", shared=list(order))
    shapes = fits.mode_shapes()[0]
    assert shapes.dims == ("mode", "point") and shapes["x"].values.tolist() == [0, 0.5, 1, 1.5, 2, 2.5]
    check(shapes)
    assert_allclose(shapes, fits[0].mode_shapes(), atol=1e-9)


def test_nodes_and_directions_may_be_dimensions():
    places = list(itertools.product([1, 2, 3, 4], [1, 2, -3]))
    values = np.reshape([receptance(place, REFERENCES[0]) for place in places], (4, 3, -1))
    data = xarray.DataArray(values, {"node": [1, 2, 3, 4], "direction": ["x", "y", "-z"], "f": HERTZ})
    shapes = fit_array(data, "f", method="response", shared=["node", "direction"]).mode_shapes()[0]
    assert shapes["channel"].values.tolist()[:4] == ["1x", "1y", "1-z", "2x"]
    check(shapes, places)


@pytest.mark.parametrize("label", ["node", "direction"])
def test_channels_that_their_labels_do_not_tell_apart_stay_apart(label):
    coords = {"f": HERTZ, label: ("sensor", [1, 1, 2, 2, 3, 3])}
    data = xarray.DataArray(measured()[:, 0], coords, ("sensor", "f"))
    check(fit_array(data, "f", method="response", shared="sensor").mode_shapes()[0])


def test_rows_with_fewer_modes_or_no_fit_are_padded_and_agree_with_the_table(tmp_path, client):
    values = np.array([[measured(3), measured(2)], [measured(1), np.nan * measured()]])[:, :, :, 0]
    variables = {"values": (("day", "mode", "point", "f"), values), "points": ("f", HERTZ)}
    coords = {"frequency": ("day", [5, 6]), "physical": ("point", list("abcdef"))}
    fits = open_fits(fitted(tmp_path / "a", variables, coords, shared="point", block_rows=1))
    shapes, modes = fits.mode_shapes(), fits.modes(uncertainty=True)
    assert shapes.dims == ("day", "source_mode", "mode", "point")
    assert (shapes["source_frequency"].dims, shapes["source_physical"].dims) == (("day",), ("point",))
    assert shapes["physical"].sum("mode").values.tolist() == [[3, 2], [1, 0]]
    there = shapes.notnull().all("point").values
    assert_array_equal(there, shapes["frequency"].notnull())
    assert_array_equal(np.argwhere(there), modes[["day", "source_mode", "mode"]])
    for name in ("frequency", "damping_ratio", "physical"):
        assert_array_equal(shapes[name].values[there], modes[name])
    xarray.testing.assert_allclose(fits.mode_shapes(client=client), shapes)


def test_a_smaller_network_has_no_values_at_the_ports_it_lacks(tmp_path):
    for ports in (2, 3):
        np.savez(tmp_path / f"{ports}.npz", f=HERTZ, H=network(ports, HERTZ))
    import_files(tmp_path, tmp_path / "s")
    fit_store(tmp_path / "s")
    fits = open_fits(tmp_path / "s")
    small = fits.mode_shapes()[0, : len(fits[0].modes())]
    assert small[:, 2].isnull().all()
    assert_allclose(small[:, :2], fits[0].mode_shapes(), atol=1e-9)


def test_single_channels_are_told_what_to_do(tmp_path):
    with pytest.raises(UsageError, match=r"--row-per-file.*--shared"):
        open_fits(named_archive(tmp_path / "a")).mode_shapes()
