"""The lock on a disk: against version 0.1, and as far as Windows and SMB mounts can be simulated."""

import contextlib
import fcntl
import json
import os
import subprocess
import sys
import types

import pytest

from aaa_pipeline import StoreInUse, fit_store
from aaa_pipeline.store import filelock, location, lock
from aaa_pipeline.store.location import Folder
from tests.pipeline.stores import aaa


def windows_locking(descriptor, mode, length):
    try:
        fcntl.flock(descriptor, mode)
    except BlockingIOError:
        raise PermissionError(13, "Permission denied") from None


@pytest.fixture(params=["fcntl", "msvcrt", "neither"])
def system(request, monkeypatch):
    modes = {"LK_NBLCK": fcntl.LOCK_EX | fcntl.LOCK_NB, "LK_UNLCK": fcntl.LOCK_UN}
    modules = {"fcntl": fcntl, "msvcrt": types.SimpleNamespace(locking=windows_locking, **modes)}
    monkeypatch.setattr(filelock, "_module", lambda name: modules[name] if name == request.param else None)
    monkeypatch.setattr(location, "WINDOWS", request.param == "msvcrt")


@contextlib.contextmanager
def held_by_version_0_1(store):
    path = store / "aaa/ledger/lock"
    with path.open("a+b", buffering=0) as file:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        file.write(json.dumps(lock.identity("old")).encode())
        yield


def test_releases_exclude_each_other(archive, system):
    def intrude(done, total):
        with pytest.raises(BlockingIOError), held_by_version_0_1(archive):
            pass
        with pytest.raises(StoreInUse, match=f"process {os.getpid()}"):
            fit_store(archive)

    assert fit_store(archive, progress=intrude).fitted == 40
    with held_by_version_0_1(archive):
        with pytest.raises(StoreInUse, match="run old"):
            fit_store(archive)
        assert aaa("status", archive, "--json").json["held_by"]["run"] == "old"
    assert fit_store(archive).skipped == 40  # the old run was killed, and left its name
    assert lock.holding_run(Folder(archive), "aaa") is None


def test_a_locked_file_is_never_read(archive, monkeypatch):
    get = Folder._get

    def as_on_smb(folder, key):
        if key.endswith("ledger/lock") and filelock.is_locked(folder.path(key)):
            raise PermissionError(13, "Permission denied")
        return get(folder, key)

    monkeypatch.setattr(Folder, "_get", as_on_smb)
    holders = []
    fit_store(archive, progress=lambda done, total: holders.append(lock.live_holder(Folder(archive), "aaa")))
    assert holders[-1]["pid"] == os.getpid()
    with held_by_version_0_1(archive), pytest.raises(StoreInUse, match="another run"):
        fit_store(archive)


def run(script, *arguments):
    script = f"import sys\n{script}\nfrom aaa_pipeline.cli import main\nmain()"
    return subprocess.run(
        [sys.executable, "-c", script, *map(str, arguments)], capture_output=True, text=True
    )


def test_without_fcntl_or_user_ids(archive):
    script = "import os; sys.modules['fcntl'] = None; del os.getuid; os.environ['USER'] = 'me'"
    for call in ("fit", archive, "--workers", 0, "--engine", "numpy"), ("status", archive):
        ran = run(script, *call)
        assert (ran.returncode, "40 converged" in ran.stdout) == (0, True), ran.stderr


def test_workers_are_spawned_where_there_is_no_fork(archive):
    script = (
        "import multiprocessing.forkserver as server, multiprocessing as m\n"
        "m.get_all_start_methods = lambda: ['spawn']\n"
        "server.ensure_running = server.connect_to_new_process = 0"
    )
    ran = run(script, "fit", archive, "--workers", 1, "--engine", "numpy")
    assert (ran.returncode, "40 converged" in ran.stdout) == (0, True), ran.stderr
