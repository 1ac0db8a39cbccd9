"""The table of modes holds the whole response."""

import io

import numpy as np
import pandas
import pytest
from numpy.testing import assert_allclose

from aaa_pipeline import open_fits
from tests.pipeline.responses import HERTZ, fitted, resonance
from tests.pipeline.stores import aaa

S = 2j * np.pi * HERTZ
NEWER = ["paired", "constant", "proportional"]


def response(gain=1):
    """A pair, a real pole, a constant and a term in s."""
    return gain * resonance(HERTZ, 12) + 40 / (S + 30) + 0.3 * gain - 2e-3 * S / gain


def store_of(path, values, coords=None, points=HERTZ, **options):
    dims = ("r", "sensor", "f") if np.ndim(values) == 3 else ("r", "f")
    variables = {"values": (dims, np.array(values, complex)), "points": ("f", points)}
    return fitted(path, variables, coords, **options)


def rebuilt(csv, row, component=""):
    table = pandas.read_csv(io.StringIO(csv)).query(f"row == {row}")

    def column(name):
        return (table[f"{name}_real"] + 1j * table[f"{name}_imag"]).to_numpy()

    poles, residues, s = column("pole"), column(f"residue{component}"), S[:, None]
    terms = residues / (s - poles) + table["paired"].to_numpy() * residues.conj() / (s - poles.conj())
    return terms.sum(axis=1) + column(f"constant{component}")[-1] + column(f"proportional{component}")[0] * S


def test_one_channel(tmp_path):
    values = [response(), resonance(HERTZ, 20)]
    ran = aaa("export", store_of(tmp_path / "a", values), "modes")
    assert "rebuild" not in ran.err
    assert_allclose([rebuilt(ran.out, 0), rebuilt(ran.out, 1)], values, atol=1e-7)


def test_several_channels(tmp_path):
    values = [response(1), response(-2)]
    store = store_of(tmp_path / "a", [values], {"sensor": ["up", "down"]}, shared="sensor")
    csv = aaa("export", store, "modes", "--uncertainty").out
    assert_allclose([rebuilt(csv, 0, "_up"), rebuilt(csv, 0, "_down")], values, atol=1e-7)


def test_a_model_that_is_not_real(tmp_path):
    values = 9j / (S + 3 - 70j) + 5 / (S + 20 + 10j) + 1 - 2j + 1e-3j * S
    csv = aaa("export", store_of(tmp_path / "a", [values], points=S, method="aaa"), "modes").out
    assert "True" not in csv
    assert_allclose(rebuilt(csv, 0), values, atol=1e-7)


@pytest.mark.parametrize(("values", "lines"), [(2 + 0 * S, 0), (40 / (S + 30) + (S / 300) ** 2, 1)])
def test_a_fit_that_the_table_cannot_hold_is_named(tmp_path, values, lines):
    store = store_of(tmp_path / "a", [40 / (S + 30), values], points=S, method="aaa")
    ran = aaa("export", store, "modes", "--format", "json")
    assert ran.code == 0 and "cannot rebuild 1 fit " in ran.err and "row 1" in ran.err
    assert [line["row"] for line in ran.json] == [0] + [1] * lines


def test_the_columns_come_last_and_leave_labels_their_names(tmp_path):
    fits = open_fits(store_of(tmp_path / "a", [response()]))
    assert list(fits.modes())[-4:] == ["residue", *NEWER]
    assert list(fits.modes(uncertainty=True))[-4:] == ["physical", *NEWER]
    assert not set(NEWER) & set(fits.track_modes())
    labels = {"constant": ("r", [7]), "proportional_real": ("r", [8])}
    line = aaa("export", store_of(tmp_path / "b", [response()], labels), "modes", "--format", "json").json[0]
    assert (line["constant"], line["proportional_real"]) == (7, 8)
    assert_allclose([line["fit_constant_real"], line["fit_proportional_real"]], [0.3, -2e-3], rtol=1e-6)
