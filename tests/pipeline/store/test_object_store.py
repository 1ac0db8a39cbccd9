"""S3, against a server on loopback."""

import json
import pickle
import time

import pytest

from aaa_pipeline import JobError, StoreInUse, fit_store, open_fits
from aaa_pipeline.errors import describe
from aaa_pipeline.store import lock
from aaa_pipeline.store.location import open_location
from tests.pipeline.stores import aaa, rational_rows, result_bytes, stored, write_store


def writable(url):
    return open_location(url).zarr_store(read_only=False)


def test_the_main_job_and_a_resume(s3, archive):
    url, (x, values) = f"{s3}/data/archive.zarr", rational_rows(40)
    write_store(writable(url), x, values, chunks=(10, 60))
    ran = aaa("fit", url, "--workers", 1, "--block-rows", 20, "--engine", "numpy", "--log-format", "json")
    assert ran.code == 0, ran.err
    fit_store(archive, engine="numpy")
    assert result_bytes(writable(url)) == result_bytes(archive)

    stored(writable(url)).append(values[:2])
    assert fit_store(url).fitted == 2
    assert open_fits(writable(url))[41](x) == pytest.approx(values[1])
    assert aaa("verify", url, "--json").json["evaluated"] == 42

    location = open_location(url)
    everything = b"".join(location.get_all([f"aaa/{key}" for key in location.keys("aaa")]))
    assert b"dummy" not in everything + pickle.dumps(location) + ran.err.encode()


def test_local_input_and_a_new_output_in_the_cloud(s3, archive):
    assert fit_store(archive, output=f"{s3}/fits").fitted == 40
    assert fit_store(archive, output=f"{s3}/fits", max_terms=2, overwrite=True).status == {"max_terms": 40}
    assert len(open_fits(f"{s3}/fits").samples(3)[0]) == 60


def test_overlap_and_a_lease_that_is_renewed(s3, archive):
    refusals = []

    def overlap(done, total):
        if not done:
            time.sleep(2.2)
            refusals.append(aaa("fit", archive, "--output", s3))
            with pytest.raises(StoreInUse), lock.hold(open_location(s3), "aaa", lock.identity("racer"), 5):
                pass

    assert fit_store(archive, output=s3, lease=2, progress=overlap).fitted == 40
    assert (refusals[0].code, "in use by run" in refusals[0].err) == (2, True)
    assert fit_store(archive, output=s3).fitted == 0


def leave_lease(url, seconds):
    holder = lock.identity("other") | {"expires": time.time() + seconds}
    open_location(url).put("aaa/ledger/lock", json.dumps(holder).encode())


def test_a_killed_run_holds_the_result_until_its_lease_ends(s3, archive):
    leave_lease(s3, 100)
    with pytest.raises(StoreInUse, match="its lease ends in"):
        fit_store(archive, output=s3)
    leave_lease(s3, -1)
    assert fit_store(archive, output=s3).fitted == 40


def test_a_run_that_lost_its_lease_stops_and_leaves_the_new_one(s3, archive):
    with pytest.raises(JobError, match="lost its lease"):
        fit_store(archive, output=s3, progress=lambda done, total: leave_lease(s3, 100))
    assert lock.live_holder(open_location(s3), "aaa")["run"] == "other"


def test_a_wrong_prefix_or_bucket(s3):
    for url in (f"{s3}/nothing.zarr", f"{s3}-absent/nothing.zarr"):
        ran = aaa("fit", url)
        assert (ran.code, len(ran.err.splitlines())) == (2, 1), ran.err
    assert open_location(s3).children() == []


def test_no_secret_in_a_message(s3):
    for url in ("s3://id:hunter2/x@bucket/a.zarr", f"{s3}/a.zarr?X-Amz-Signature=hunter2"):
        ran = aaa("fit", url)
        assert (ran.code, "hunter2" in ran.err, "credentials" in ran.err) == (2, False, True)
    text = describe(OSError("dummy-secret-key at http://me:hunter2@127.0.0.1/a?sig=hunter2"))
    assert text == "OSError: *** at http://***@127.0.0.1/a?***"
