"""Stamps become an even grid, and windows become rows with a time."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from aaa_pipeline import UsageError
from aaa_pipeline.importing.records import table

from .files import rows, write
from .records import RATE, T, Y, imported, stamps

N, A = np.arange(len(T)), Y[:, 0]
JITTER = np.random.default_rng(1).uniform(-1, 1, len(T))


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    monkeypatch.setattr(table, "PIECE_BYTES", 2**14)


def logged(path, times, kept=N):
    return write(path, "time (s),a\n" + rows(np.asarray(times)[kept], A[kept]))


CLOCKS = {
    "exact": (100, T),
    "jitter": (100, T + 0.002 * JITTER),
    "256 Hz in milliseconds": (256, (N / 256).round(3)),
    "800 Hz in milliseconds": (800, (N / 800).round(3)),
    "1024 Hz in milliseconds": (1024, (N / 1024).round(3)),
    "whole seconds": (10, N // 10),
    "stamped in bursts": (100, N // 10 / 10 + N % 10 * 1e-5),
    "late, then caught up": (100, np.where((N >= 700) & (N < 703), 7.025 + (N - 700) * 1e-4, T)),
}


@pytest.mark.parametrize("clock", CLOCKS)
@pytest.mark.parametrize("lost", [0, 50])
def test_uneven_stamps_give_even_times_and_only_true_gaps(tmp_path, clock, lost):
    rate, times = CLOCKS[clock]
    kept = (N < 1500) | (1500 + lost <= N)
    data, warnings = imported(logged(tmp_path / "a.csv", times, kept))
    assert_array_equal(data["points"], [N / rate])
    assert_allclose(data["values"][0, :, 0], np.where(kept, A, np.nan), rtol=1e-7)
    assert ("jumps" in warnings) == bool(lost)
    assert not lost or f"by {lost / rate:.6g} s at line 1502" in warnings


@pytest.mark.parametrize("jitter", [0, 0.001])
@pytest.mark.parametrize("share", [0.001, 0.02, 0.05])
def test_samples_lost_at_random_do_not_change_the_rate(tmp_path, share, jitter):
    kept = np.random.default_rng(2).random(len(T)) > share
    data, warnings = imported(logged(tmp_path / "a.csv", T + jitter * JITTER, kept))
    assert_array_equal(data["points"], [T])
    assert_array_equal(np.isfinite(data["values"][0, :, 0]), kept)
    assert "jumps by 0.01 s" in warnings


@pytest.mark.parametrize(
    ("times", "words"),
    [
        (np.where(N < 2000, T, T - 5), "line 2002: the time runs backwards by 4.99 s"),
        (0 * T, "does not advance"),
        (np.where(N < 2000, T, 10 + T / 2), "not evenly spaced"),
        (np.where(N < 2000, T, 2 * T - 20), "not evenly spaced"),
        (np.geomspace(1, 1000, len(T)), "not evenly spaced"),
        (np.where(N < 2999, T, 1e8), "nearly all gaps.*line 3001"),
    ],
)
def test_stamps_that_make_no_sense(tmp_path, times, words):
    with pytest.raises(UsageError, match=words):
        imported(logged(tmp_path / "a.csv", times))


@pytest.mark.parametrize(
    ("window", "lengths"),
    [
        ("10s", [1000] * 3),
        (12, [1200, 1200, 600]),
        ("14 s", [1400, 1600]),
        ("1h", [3000]),
        ("0.1min", [600] * 5),
    ],
)
def test_windows_lose_no_sample(tmp_path, window, lengths):
    data, _ = imported(logged(tmp_path / "a.csv", T), window=window)
    values = data["values"].values.ravel()
    assert data["n_samples"].values.tolist() == lengths
    assert_allclose(values[np.isfinite(values)], A, rtol=1e-7)
    assert_allclose(data["offset"], np.cumsum([0, *lengths[:-1]]) / RATE)
    assert_array_equal(data["points"][-1, : lengths[-1]], T[: lengths[-1]])


def test_a_window_with_no_samples_gives_no_row(tmp_path):
    kept, values = (T < 9) | (T >= 16), np.where((T >= 20) & (T < 25), np.nan, A)
    path = write(tmp_path / "a.csv", "time,a\n" + rows(stamps(T[kept]), values[kept]).replace("nan", ""))
    data, _ = imported(path, window="5s")
    assert data["time"].dt.second.values.tolist() == [0, 5, 15, 25]
    assert_allclose(data["values"][..., 0], np.where(kept, A, np.nan).reshape(6, -1)[[0, 1, 3, 5]], rtol=1e-7)


@pytest.mark.parametrize(
    ("name", "clock", "labels", "start"),
    [
        ("bridge_2025-03-14", T, None, "2025-03-14T00:00"),
        ("20250314_103000_north", T, None, "2025-03-14T10:30"),
        ("14.03.25", T, "{day:%d.%m.%y}.csv", "2025-03-14T00:00"),
        ("2025-03-14", T, "{time}.csv", "2025-03-14T00:00"),
        ("2025-03-15", stamps(T), "{time}.csv", "2025-03-14T10:00"),
        ("2025-03-15", [one[11:] for one in stamps(T)], None, "2025-03-15T10:00"),
    ],
    ids=range(6),
)
def test_a_row_has_the_time_of_its_window(tmp_path, name, clock, labels, start):
    data, _ = imported(logged(tmp_path / f"{name}.csv", clock), window="10s", labels=labels)
    assert_array_equal(data["time"], np.datetime64(start) + np.array([0, 10, 20], "m8[s]"))
