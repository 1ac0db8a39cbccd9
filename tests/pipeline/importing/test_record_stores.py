"""A store of time records: its layout, how it grows, and what keeps records and responses apart."""

import tracemalloc

import numpy as np
import pytest
import xarray
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import wavfile
from scipy.signal import lfilter

from aaa_pipeline import import_files
from aaa_pipeline.importing import job, writer
from aaa_pipeline.importing.records import table
from tests.pipeline.stores import aaa, snapshot

from .files import impedance, rows, spectrum, write
from .records import RATE, T, Y, imported

A, B = Y.T
PLAIN = "time (s),a,b\n" + rows(T, A, B)


def test_the_next_day_touches_no_older_chunk(tmp_path):
    folder, store = tmp_path / "days", tmp_path / "s"
    command = ("import", folder, "--records", "--window", "10s", "-o", store)
    write(folder / "2025-03-14.csv", PLAIN)
    assert aaa(*command).code == 0
    chunks = [path for name in ("values", "points") for path in (store / name / "c").rglob("*/*")]
    before = [path.stat().st_mtime_ns for path in chunks if path.is_file()]
    write(folder / "2025-03-15.csv", "b,time (s),a\n" + rows(B, T, A))
    ran = aaa(*command)
    assert ran.code == 0 and "1 added, 1 unchanged" in ran.out
    assert len(before) == 6 and before == [path.stat().st_mtime_ns for path in chunks if path.is_file()]

    data = xarray.open_zarr(store, chunks=None)
    assert (data["values"].dims, data["values"].dtype) == (("response", "sample", "channel"), np.float32)
    assert (data.attrs["aaa_import"], data["points"].attrs["units"]) == (3, "s")
    assert data["values"].attrs["aaa_defaults"]["method"] == "record"
    assert data["name"].values.tolist()[2:4] == ["2025-03-14.csv:20s", "2025-03-15.csv:0s"]
    assert_allclose(data["values"].values.reshape(2, -1, 2), [Y, Y], rtol=1e-7)


def test_a_store_keeps_its_window_until_another_is_given(tmp_path):
    folder, store = tmp_path / "days", tmp_path / "s"
    write(folder / "a.csv", PLAIN)
    import_files(folder, store, records=True, window="10s")
    write(folder / "b.csv", PLAIN)
    outcome = import_files(folder, store, records=True)
    assert (outcome.unchanged, outcome.added, outcome.shape) == (1, 1, (6, 1000, 2))
    assert import_files(folder, store, records=True, window="15s").shape[0] == 4
    assert import_files(folder, store, records=True).unchanged == 2


@pytest.mark.parametrize(
    ("text", "words"),
    [(PLAIN + "1,2,3\n", "runs backwards"), (PLAIN.replace(",b", ",c"), "lacks b, and adds c")],
    ids=range(2),
)
def test_a_bad_file_stores_nothing_and_keeps_its_rows(tmp_path, text, words):
    path, store = write(tmp_path / "a.csv", PLAIN), tmp_path / "s"
    import_files(path, store, records=True, window=5)
    before = snapshot(store)
    ran = aaa("import", write(path, text), "--records", "--window", 5, "-o", store)
    assert ran.code == 2 and words in ran.err and snapshot(store) == before


@pytest.mark.parametrize("rate", [100, 2048, 44100])
def test_the_times_take_far_less_room_than_one_channel(tmp_path, rate):
    wavfile.write(tmp_path / "a.wav", rate, np.random.default_rng(0).integers(-3000, 3000, 300_000, np.int16))
    import_files(tmp_path / "a.wav", tmp_path / "s", records=True)
    points, values = (
        sum(map(len, filter(None, snapshot(tmp_path / "s" / one).values()))) for one in ("points", "values")
    )
    assert 3 * points < values < 3 * 300_000


def test_three_commands_lead_from_daily_files_to_an_alarm(tmp_path):
    folder, store = tmp_path / "days", tmp_path / "s"
    folder.mkdir()

    def day(number, hertz):
        noise = np.random.default_rng(number).standard_normal((2, 120_000))
        pole = np.exp(2 * np.pi * hertz * (-0.01 + 1j) / RATE)
        signal = lfilter([1], np.poly([pole, pole.conjugate()]).real, noise[0]) + noise[1] / 10
        wavfile.write(folder / f"2025-03-{number}.wav", RATE, signal.astype(np.float32))
        assert aaa("import", folder, "--records", "--window", "2min", "-o", store).code == 0
        return aaa("fit", store, "--workers", 0)

    day(14, 10)
    day(15, 10)
    assert "10 processed, 20 already done" in day(16, 9.5).out
    ran = aaa("export", store, "changes", "--reference", 20, "--fail-on-alarm")
    assert ran.code == 4 and "2025-03-16.wav:0s" in ran.err


def test_a_small_signal_on_a_large_offset_keeps_its_digits(tmp_path):
    fine = write(tmp_path / "fine.csv", "time (s),a,b\n" + rows(T, 1e6 + A, B))
    assert_array_equal(imported(fine)[0]["values"][0, :, 0], 1e6 + A)
    imported(write(tmp_path / "a.csv", PLAIN))
    assert "float32 rounds it" in imported(fine, store="a")[1]


@pytest.mark.parametrize("suffix", [".wav", ".csv"])
def test_memory_does_not_grow_with_the_recording(tmp_path, monkeypatch, suffix):
    monkeypatch.setattr(job, "_BATCH_BYTES", 2**14)
    monkeypatch.setattr(table, "PIECE_BYTES", 2**15)
    unit, peaks = 200_000 if suffix == ".wav" else 5000, []
    monkeypatch.setattr(writer, "_RECORD_CHUNK_VALUES", 2 * unit)
    for count in 2 * unit, 2 * unit, 8 * unit:  # the first loads the libraries
        path, samples = tmp_path / f"{len(peaks)}{suffix}", np.resize(Y, (count, 2)).astype(np.float32)
        if suffix == ".wav":
            wavfile.write(path, RATE, samples)
        else:
            write(path, "time (s),a,b\n" + rows(np.arange(count) / RATE, *samples.T))
        tracemalloc.start()
        import_files(path, path.with_suffix(".zarr"), records=True, window=unit / RATE)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    held = 6 * unit * (8 if suffix == ".wav" else 24)  # the further samples, as they are read
    assert peaks[2] - peaks[1] < held / 2


RECORDS = {
    "a.csv": lambda path: write(path, PLAIN),
    "one channel.csv": lambda path: write(path, "t,a\n" + rows(T, A)),
    "no time.csv": lambda path: write(path, "a,b,c\n" + rows(A, B, A)),
    "no heading.txt": lambda path: write(path, rows(T, A / 100, B / 100)),
    "stamps.txt": lambda path: write(path, "time,a\n" + rows([f"10:00:{t:06.3f}" for t in T], A)),
    "a.wav": lambda path: wavfile.write(path, RATE, Y),
    "a.npz": lambda path: np.savez(path, rate=RATE, output=Y),
    "t.npz": lambda path: np.savez(path, t=T, y=A),
    "a.npy": lambda path: np.save(path, Y),
}


@pytest.mark.parametrize("name", RECORDS)
@pytest.mark.parametrize("named", [True, False])
def test_without_the_option_a_record_points_to_it(tmp_path, name, named):
    (folder := tmp_path / "in").mkdir()
    RECORDS[name](folder / name)
    ran = aaa("import", folder / name if named else folder, "-o", tmp_path / "s")
    assert "--records" in ran.err


DELAYED = impedance(T) * np.exp(-30j * T) / 1e4


@pytest.mark.parametrize(
    ("text", "options", "warned"),
    [
        ("time (s),y\n" + rows(T, 1 - np.exp(-T) * np.cos(5 * T)), {}, False),
        ("time (s),y\n" + rows(T, np.sin(20 * T)), {}, True),
        ("time (s),y\n" + rows(T, A), {"columns": "x,value"}, False),
        ("x,y\n" + rows(T, A), {}, False),
        (rows(T, DELAYED.real + A / 100, DELAYED.imag + B / 100), {}, True),
    ],
    ids=["step response", "a sine", "stated", "no time", "a noisy response"],
)
def test_without_the_option_a_function_or_a_response_is_never_refused(tmp_path, text, options, warned):
    write(tmp_path / "in/a.csv", text)
    wavfile.write(tmp_path / "in/remark.wav", RATE, Y)
    outcome = import_files(tmp_path / "in", tmp_path / "s", **options)
    assert (outcome.added, outcome.failed, outcome.shape) == (1, 0, (1, len(T)))
    assert ("--records" in str(outcome.doubts.entries)) == warned


def test_a_loudspeaker_with_a_delay_is_not_taken_for_a_record(tmp_path):
    f = np.linspace(20, 20000, 2000)
    path = write(tmp_path / "a.frd", rows(f, "85", (-2.9 * f) % 360 - 180, sep=" "))
    assert not import_files(path, tmp_path / "s").doubts.entries


def test_records_and_responses_do_not_share_a_store(tmp_path):
    record, response = write(tmp_path / "a.csv", PLAIN), write(tmp_path / "b.csv", spectrum())
    import_files(record, tmp_path / "records", records=True)
    import_files(response, tmp_path / "responses")
    assert "holds time records" in aaa("import", response, "-o", tmp_path / "records").err
    assert "needs a new store" in aaa("import", record, "--records", "-o", tmp_path / "responses").err


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--rate 100", "add --records"),
        ("--window 1h", "add --records"),
        ("--records --rate 0", "positive"),
        ("--records --rate nan", "positive"),
        ("--records --window 10m", "such as 30s"),
        ("--records --window 0s", "such as 30s"),
        ("--records --units Hz", "for frequency responses"),
        ("--records --columns f,re,im", "x,value"),
    ],
)
def test_wrong_options(tmp_path, flags, words):
    ran = aaa("import", write(tmp_path / "a.csv", PLAIN), "-o", tmp_path / "s", *flags.split())
    assert ran.code == 2 and words in ran.err


@pytest.mark.parametrize("name", ["frame", "tower", "plane_hit"])
def test_measured_records(tmp_path, data_dir, name):
    source = np.load(path := data_dir / f"vibration/{name}.npz")
    import_files(path, tmp_path / "s", records=True)
    data = xarray.open_zarr(tmp_path / "s", chunks=None)
    outputs = data["values"].drop_sel(channel="input", errors="ignore")
    assert_allclose(outputs.squeeze(), source["output"], rtol=1e-7)
    assert_allclose(data["points"][:, 1], 1 / source["rate"])
    assert ("input" in data["channel"]) == ("input" in source)
