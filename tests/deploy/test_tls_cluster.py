"""A scheduler and a worker started apart, as the recipes start them, on loopback."""

import contextlib
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
from types import SimpleNamespace

import psutil
import pytest

from tests.pipeline.stores import aaa, rational_rows, result_bytes, snapshot, wait_until, write_store

from .tls import DEPLOY, admits, make_certs

pytestmark = pytest.mark.skipif(not shutil.which("openssl"), reason="make-certs needs openssl")


def node(tls, *arguments, **keywords):
    path = os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]])
    env = os.environ | {"PATH": path, "AAA_TLS_DIR": str(tls)}
    return subprocess.Popen([DEPLOY / "aaa-node", *arguments], env=env, start_new_session=True, **keywords)


def run_node(tls, *arguments):
    process = node(tls, *arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
    out, err = process.communicate(timeout=180)
    return process.returncode, out, err


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cluster")
    tls, written = make_certs(folder / "with space"), folder / "scheduler.json"
    processes = [node(tls, "scheduler", "127.0.0.1:0", "--scheduler-file", written)]

    def address():
        assert processes[0].poll() is None
        with contextlib.suppress(OSError, ValueError):
            return json.loads(written.read_text())["address"]

    try:
        wait_until(address)
        processes.append(node(tls, "worker", address(), "--host", "127.0.0.1", "--local-directory", folder))
        yield SimpleNamespace(
            tls=tls, address=address(), processes=processes, other=make_certs(folder / "other")
        )
    finally:
        for process in processes:
            os.killpg(process.pid, signal.SIGKILL)
            process.wait()


@pytest.fixture
def store(tmp_path):
    return write_store(tmp_path / "archive.zarr", *rational_rows(40), chunks=(10, 60))


def test_a_run_over_tls_equals_one_in_this_process(cluster, store):
    options = ["--engine", "numpy", "--block-rows", "10", "--json"]
    code, out, err = run_node(cluster.tls, "fit", cluster.address, store, *options)
    assert code == 0, err
    assert cluster.address.startswith("tls://127.0.0.1:")
    assert f"connecting to {cluster.address}" in err
    assert json.loads(out)["status"] == {"converged": 40}
    assert aaa("fit", store, "--group", "here", "--workers", 0, *options).code == 0
    assert result_bytes(store) == result_bytes(store, "here")


def serves_http(*address):
    with socket.create_connection(address, timeout=60) as plain, contextlib.suppress(ConnectionError):
        plain.sendall(b"GET /health HTTP/1.0\r\n\r\n")
        return plain.recv(4) == b"HTTP"


def test_every_port_but_the_http_ones_wants_the_certificate(cluster):
    def ports():
        parents = [psutil.Process(process.pid) for process in cluster.processes]
        family = parents + [child for parent in parents for child in parent.children(recursive=True)]
        return {tuple(c.laddr) for p in family for c in p.net_connections() if c.status == "LISTEN"}

    wait_until(lambda: len(ports()) >= 5)
    assert {host for host, _ in ports()} == {"127.0.0.1"}
    dask_ports = {address for address in ports() if not serves_http(*address)}
    assert len(dask_ports) == 3  # scheduler, nanny and worker
    for address in dask_ports:
        assert admits(address, cluster.tls)
        assert not admits(address)
        assert not admits(address, cluster.other)


@pytest.mark.parametrize("client", ["no certificate", "no TLS", "another authority's"])
def test_a_client_without_the_certificate_writes_nothing(cluster, store, client):
    foreign = ["--tls-cert", cluster.other / "tls.crt", "--tls-key", cluster.other / "tls.key"]
    options, code, message = {
        "no certificate": ([cluster.address], 2, "needs a certificate"),
        "no TLS": ([cluster.address.replace("tls:", "tcp:")], 1, "no scheduler accepted us"),
        "another authority's": (
            [cluster.address, "--tls-ca-file", cluster.tls / "ca.crt", *foreign],
            1,
            "no scheduler accepted us",
        ),
    }[client]
    before = snapshot(store)
    ran = aaa("fit", store, "--timeout", 1, "--scheduler", *options)
    assert (ran.code, message in ran.err) == (code, True), ran.err
    assert snapshot(store) == before


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["scheduler", "127.0.0.1:0"], "cannot read"),
        (["scheduler", "tcp://127.0.0.1:0"], "not a TLS address"),
        (["scheduler", ":0"], "not HOST:PORT"),
        (["dashboard", "127.0.0.1:0"], "usage"),
        (["worker"], "usage"),
    ],
)
def test_no_node_starts_without_tls(tmp_path, arguments, message):
    code, _, err = run_node(tmp_path, *arguments)
    assert (code, message in err) == (2, True), err


def test_certificates_are_private_and_never_replaced(tmp_path):
    folder = make_certs(tmp_path / "tls")
    made = snapshot(folder)
    assert sorted(made) == ["ca.crt", "tls.crt", "tls.key"]
    assert not any(path.stat().st_mode & 0o077 for path in [folder, *folder.iterdir()])
    for wrong in ([folder], [tmp_path / "new", "a year"], ["--help"], []):
        assert subprocess.run([DEPLOY / "make-certs", *wrong], cwd=tmp_path).returncode == 2
    assert snapshot(folder) == made
    assert list(tmp_path.iterdir()) == [folder]
