import io

import numpy as np
import pandas as pd
import pytest

from aaa_pipeline import fit_store, open_fits
from tests.pipeline.cables import CELL_HERTZ, cell, cells
from tests.pipeline.stores import aaa


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    resistor = np.full(len(CELL_HERTZ), 0.5 + 0j)
    spectra = [cell(0), cell(1), cell(2, growth=0.5), resistor, cell(4)]
    store = cells(tmp_path_factory.mktemp("cells"), spectra)
    assert (
        aaa("fit", store, "--poles", "real", "--workers", 0, "--engine", "numpy", "--block-rows", 2).code == 0
    )
    return store


def test_the_arcs_and_series_elements_come_back(store):
    arcs = open_fits(store).time_constants().set_index("row")
    expected = [[0, 1e-3, 0.01, 0.1], [1, 0.5, 0.032, 0.5 / 0.032]]
    np.testing.assert_allclose(
        arcs.loc[1, ["arc", "time_constant", "resistance", "capacitance"]], expected, 1e-5
    )
    np.testing.assert_allclose(arcs.loc[1].iloc[:, -3:], [[0.02, 1e-7, np.inf]] * 2, 1e-5)
    np.testing.assert_allclose(arcs.loc[1, "frequency"], 1 / (2 * np.pi * np.array([1e-3, 0.5])), 1e-5)
    assert arcs.loc[1, "in_band"].all() and not arcs.loc[3, "in_band"]
    assert arcs.loc[3, "arc"] == -1 and arcs.loc[3, "series_resistance"] == pytest.approx(0.5)


def test_the_export_is_that_table_with_names_as_text(store):
    ran, arcs = aaa("export", store, "time-constants"), open_fits(store).time_constants()
    lines = pd.read_csv(io.StringIO(ran.out))
    assert ran.code == 0 and "drift" in ran.err and lines["name"][0] == "'=0.csv"
    pd.testing.assert_frame_equal(lines.loc[:, "arc":], arcs.loc[:, "arc":])
    one = aaa("export", store, "time-constants", "--name", "=1.csv", "--format", "json").json
    assert [line["row"] for line in one] == [1, 1]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({}, "--poles real"),
        ({"poles": [-1 + 5j]}, "--poles real"),
        ({"poles": "real", "delay": 1e-6}, "a delay"),
    ],
)
def test_other_fits_are_refused(tmp_path, options, cause):
    fit_store(store := cells(tmp_path, [cell(0)]), engine="numpy", max_terms=6, **options)
    ran = aaa("export", store, "time-constants")
    assert (ran.code, ran.out) == (2, "") and cause in ran.err


def test_the_report_draws_the_arcs_and_names_the_drift(store):
    from tests.pipeline.report.test_report_command import report  # skips without the report's packages

    page = report(store)
    assert {"Resistance by time constant", "Time constants along the archive"} <= set(page.pictures)
    assert "In series: resistance 0.02, inductance 10⁻⁷." in page.text
    assert "=2.csv" in page.text.partition("1 of the spectra shows drift")[2].partition("Responses along")[0]


def test_the_report_lists_the_worst_drift_first(tmp_path):
    from tests.pipeline.report.test_report_command import report

    store = cells(tmp_path, [cell(0, growth=0.5), cell(0, growth=1.5)])
    fit_store(store, poles="real", engine="numpy")
    listed = report(store).text.partition("2 of the spectra show drift")[2]
    assert listed.index("=1.csv") < listed.index("=0.csv")
