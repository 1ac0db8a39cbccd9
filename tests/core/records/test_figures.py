"""Made records against their truth, and measured ones against their stated modes."""

import numpy as np
import pytest

from aaa_core import fit_record, mac
from aaa_core.backend import recheck, record_components, record_samples
from benchmarks.recordings import KINDS, recording
from benchmarks.records import Score, ours, table, welch
from benchmarks.structures import matched
from tests import datasets


def scored(way, records):
    return Score.of([way(made) for made in records], [np.c_[made.natural, made.damping] for made in records])


@pytest.mark.parametrize("kind", KINDS)
def test_made_records_give_their_modes_with_honest_error_bars(kind):
    score = scored(ours, [recording(seed, kind) for seed in range(1000, 1040)])
    assert score.found >= 0.98 and score.false <= 0.02
    assert score.damping < 0.15 if kind == "ambient" else abs(score.bias) < 0.03
    # Of 200 modes, 95% comes out between these.
    assert score.held.min() > 0.88 and score.held.max() < 0.995


def test_the_damping_is_nearer_than_that_of_welchs_method():
    records = [recording(seed, "shaker") for seed in range(1000, 1008)]
    assert scored(ours, records).damping < scored(welch, records).damping / 3


@pytest.mark.parametrize("kind", KINDS)
def test_shapes_and_errors_are_in_the_callers_units(kind):
    made = next(made for seed in range(1000, 1020) if (made := recording(seed, kind)).y.shape[1] == 5)
    fit = fit_record(made.y, made.rate, input=made.input, band=made.band)
    units = np.abs(made.shapes).max(axis=0)
    shapes = fit.mode_shapes()[fit.modes(uncertainty=True)["physical"]]
    assert mac(shapes / units, made.shapes / units).diagonal().min() > 0.98

    s, h, weights = record_samples(made.y, made.rate, made.input, made.band)
    assert h.shape[1:] == fit(1j).shape == record_components((5,), made.input is not None)
    assert fit.max_error == pytest.approx(np.abs((h - fit(s)).T * weights).max(), rel=1e-9)
    assert fit.max_error == recheck(fit, s, h, repeats=True, sample_weights=weights).max_error


@pytest.mark.parametrize(("name", "least", "most"), [("frame", 9, 2), ("tower", 4, 2), ("plane_hit", 9, 4)])
def test_measured_records_give_their_stated_modes(data_dir, name, least, most):
    band, stated, tolerance = datasets.RECORDS[name]
    for y, rate, drive in datasets.records(data_dir, name):
        fit = fit_record(y, rate, input=drive, band=band)
        found = np.sum(matched(table(fit)[:, 0], stated, tolerance) >= 0)
        assert found >= least and len(table(fit)) - found <= most
        assert not {"clipped", "dead_channel", "gaps"} & set(fit.concerns)


def test_the_tower_has_the_same_modes_without_its_input(data_dir):
    ((y, rate, drive),), band = datasets.records(data_dir, "tower"), datasets.RECORDS["tower"][0]
    known, blind = (table(fit_record(y, rate, input=force, band=band))[:, 0] for force in (drive, None))
    assert len(blind) >= 5 and matched(known, blind, 0.015).min() >= 0
