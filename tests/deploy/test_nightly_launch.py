"""The CronJob's launcher against a stand-in for the Kubernetes API, which grants only the recipe's Role."""

import json
import runpy
import shutil
import ssl
import subprocess
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
import yaml

from .tls import DEPLOY

pytestmark = pytest.mark.skipif(
    not shutil.which("openssl"), reason="the stand-in's certificate needs openssl"
)

MANIFEST = DEPLOY / "kubernetes/daskjob.yaml"
JOBS = "/apis/kubernetes.dask.org/v1/namespaces/fits/daskjobs"
RUNNER = "/api/v1/namespaces/fits/pods/aaa-fit-runner"
RUNNING = {"status": {"phase": "Running"}}
EVICTED = None

main = runpy.run_path(str(DEPLOY / "kubernetes/launch.py"))["main"]


def ended(code):
    containers = [{"state": {"terminated": {"exitCode": code}}}]
    return {"status": {"phase": "Failed" if code else "Succeeded", "containerStatuses": containers}}


class Cluster:
    """Holds one DaskJob at most. Each look at its runner gives the next of `pods`, and the last stays."""

    def __init__(self):
        documents = yaml.safe_load_all((DEPLOY / "kubernetes/nightly.yaml").read_text())
        self.rules = next(document["rules"] for document in documents if document["kind"] == "Role")
        self.job, self.pods, self.next_pods, self.submitted = None, [], [], []

    def answer(self, method, path, body):
        resource = "pods" if path == RUNNER else "daskjobs"
        verb = {"POST": "create"}.get(method, method.lower())
        if not any(resource in rule["resources"] and verb in rule["verbs"] for rule in self.rules):
            return 403, {"message": f"may not {verb} {resource}"}
        if (method, path) == ("POST", JOBS):
            if self.job:
                return 409, {"message": "exists"}
            self.submitted.append(body)
            self.job, self.pods = {"metadata": {}}, self.next_pods
            return 201, self.job
        if path == RUNNER:
            pod = self.pods.pop(0) if len(self.pods) > 1 else self.pods[0]
            return (200, pod) if pod else (404, {})
        if path != f"{JOBS}/aaa-fit" or not self.job:
            return 404, {}
        seen = self.job
        if method == "DELETE":  # it lingers for one more look
            self.job = seen | {"metadata": {"deletionTimestamp": "now"}}
        elif "deletionTimestamp" in seen["metadata"]:
            self.job = None
        else:
            self.job = seen | {"status": {"jobRunnerPodName": "aaa-fit-runner"}}
        return 200, seen

    def holds(self, *pods):
        self.job, self.pods = {"metadata": {}, "status": {"jobRunnerPodName": "aaa-fit-runner"}}, list(pods)


class Handler(BaseHTTPRequestHandler):
    def serve(self):
        body = json.loads(self.rfile.read(int(self.headers.get("Content-Length", 0))) or "null")
        code, document = 401, {"message": "unknown token"}
        if self.headers["Authorization"] == "Bearer dummy-token":
            code, document = self.server.cluster.answer(self.command, self.path, body)
        self.send_response(code)
        self.send_header("Content-Length", len(data := json.dumps(document).encode()))
        self.end_headers()
        self.wfile.write(data)

    do_GET = do_POST = do_DELETE = serve


@pytest.fixture
def cluster(tmp_path, monkeypatch):
    make = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -subj /CN=api"
    make += " -addext subjectAltName=IP:127.0.0.1 -keyout key -out ca.crt"
    subprocess.run(make.split(), cwd=tmp_path, check=True)
    (tmp_path / "namespace").write_text("fits")
    (tmp_path / "token").write_text("dummy-token")
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(tmp_path / "ca.crt", tmp_path / "key")
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.socket, server.cluster = context.wrap_socket(server.socket, server_side=True), Cluster()
        monkeypatch.setenv("KUBERNETES_SERVICE_HOST", "127.0.0.1")
        monkeypatch.setenv("KUBERNETES_SERVICE_PORT", str(server.server_port))
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server.cluster
        server.shutdown()


@pytest.fixture
def launch(cluster, tmp_path):
    def run(*options, manifest=MANIFEST):
        return main([str(manifest), "--account", str(tmp_path), "--poll", "0", "--pause", "0", *options])

    return run


@pytest.mark.parametrize(
    ("code", "usual", "lenient"), [(0, 0, 0), (1, 1, 1), (2, 2, 2), (3, 3, 0), (137, 1, 1)]
)
def test_each_night_replaces_the_last_run_and_reports_its_own(cluster, launch, code, usual, lenient):
    for options, expected in (([], usual), (["--accept-incomplete"], lenient)):
        cluster.next_pods = [{"status": {"phase": "Pending"}}, RUNNING, ended(code)]
        assert launch(*options) == expected
    assert cluster.submitted == [yaml.safe_load(MANIFEST.read_text())] * 2


def test_a_run_in_progress_is_waited_for(cluster, launch):
    cluster.holds(RUNNING, RUNNING, ended(3))
    assert launch() == 3
    assert not cluster.submitted


def test_an_evicted_runner_counts_as_broken_and_frees_its_workers(cluster, launch):
    cluster.next_pods = [RUNNING, EVICTED]
    assert launch() == 1
    assert "deletionTimestamp" in cluster.job["metadata"]
    cluster.next_pods = [ended(0)]
    assert launch() == 0


def test_a_refusal_is_one_line(cluster, launch, capsys):
    cluster.rules = []
    assert launch() == 1
    assert "may not get daskjobs" in capsys.readouterr().err


@pytest.mark.parametrize("text", ["", "kind: Job", "kind: DaskJob", "a: [", "a: 1\n---\nb: 2"])
def test_another_file_is_a_wrong_call(cluster, launch, tmp_path, text):
    (tmp_path / "other.yaml").write_text(text)
    with pytest.raises(SystemExit, match="2"):
        launch(manifest=tmp_path / "other.yaml")
    assert not cluster.submitted
