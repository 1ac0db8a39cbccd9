"""From inside a pod, submit a DaskJob, wait for it, and exit with the code of its `aaa fit`.

A CronJob can make only Jobs, and a DaskJob's status has no exit code. A DaskJob of the same name that is
still running is waited for. One that has ended is replaced, so its log stays until the next run.
"""

import argparse
import json
import os
import signal
import ssl
import sys
import time
import urllib.error
import urllib.request
from pathlib import Path
from typing import Any

import yaml

OK, BROKE, WRONG_CALL, INCOMPLETE = range(4)


class Api:
    """The Kubernetes API, in the pod's namespace and as its service account."""

    def __init__(self, account: Path) -> None:
        host, port = os.environ["KUBERNETES_SERVICE_HOST"], os.environ["KUBERNETES_SERVICE_PORT"]
        server = f"https://[{host}]:{port}" if ":" in host else f"https://{host}:{port}"
        namespace = (account / "namespace").read_text().strip()
        self.jobs = f"{server}/apis/kubernetes.dask.org/v1/namespaces/{namespace}/daskjobs"
        self.pods = f"{server}/api/v1/namespaces/{namespace}/pods"
        self._token = account / "token"
        https = urllib.request.HTTPSHandler(context=ssl.create_default_context(cafile=account / "ca.crt"))
        self._opener = urllib.request.build_opener(urllib.request.ProxyHandler({}), https)

    def call(self, method: str, url: str, body: Any = None) -> Any:
        """The answer, or None if there is no such object."""
        token = self._token.read_text().strip()  # it is replaced while we wait
        headers = {"Authorization": f"Bearer {token}", "Content-Type": "application/json"}
        data = None if body is None else json.dumps(body).encode()
        try:
            with self._opener.open(
                urllib.request.Request(url, data, headers, method=method), timeout=30
            ) as r:
                return json.load(r)
        except urllib.error.HTTPError as error:
            if error.code == 404 and method != "POST":
                return None
            raise OSError(f"{method} {url}: {error.code} {error.read().decode(errors='replace')}") from None


def exit_code(api: Api, name: str) -> int | None:
    """How the DaskJob ended, or None if it has not."""
    job = api.call("GET", f"{api.jobs}/{name}")
    if job is None or "deletionTimestamp" in job["metadata"]:
        return BROKE
    if not (runner := job.get("status", {}).get("jobRunnerPodName")):
        return None
    if (pod := api.call("GET", f"{api.pods}/{runner}")) is None:  # evicted; the operator does not notice
        return BROKE
    status = pod.get("status", {})
    if status.get("phase") != "Failed":
        return OK if status.get("phase") == "Succeeded" else None
    codes = [c["state"].get("terminated", {}).get("exitCode") for c in status.get("containerStatuses", [])]
    return next((code for code in codes if code in (WRONG_CALL, INCOMPLETE)), BROKE)


def run(api: Api, manifest: dict[str, Any], poll: float) -> int:
    name = manifest["metadata"]["name"]
    url = f"{api.jobs}/{name}"
    if exit_code(api, name) is None:
        print(f"DaskJob {name} is running already; waiting for it")
    else:
        # In the foreground, so that its pods and its service are gone before their names are needed.
        api.call("DELETE", url, {"propagationPolicy": "Foreground"})
        while api.call("GET", url):
            time.sleep(poll)
        api.call("POST", api.jobs, manifest)
        print(f"submitted DaskJob {name}; its log is that of pod {name}-runner")
    while (code := exit_code(api, name)) is None:
        time.sleep(poll)
    if api.call("GET", f"{api.pods}/{name}-runner") is None:
        api.call("DELETE", url)  # or its workers would idle until the next run
    print(f"DaskJob {name} ended with exit code {code}")
    return code


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("manifest", type=Path, help="the DaskJob, in YAML")
    add("--accept-incomplete", action="store_true", help="count exit code 3 as success")
    add("--pause", type=float, default=90, help="seconds to wait after a broken run, for its lease to end")
    add("--poll", type=float, default=10, help="seconds between questions to Kubernetes")
    add("--account", type=Path, default=Path("/var/run/secrets/kubernetes.io/serviceaccount"))
    given = parser.parse_args(arguments)
    if "KUBERNETES_SERVICE_HOST" not in os.environ:
        parser.error("this runs inside a pod; from outside, use kubectl create")
    try:
        manifest = yaml.safe_load(given.manifest.read_bytes())
    except (OSError, yaml.YAMLError) as error:
        parser.error(f"cannot read {given.manifest}: {error}")
    match manifest:
        case {"kind": "DaskJob", "metadata": {"name": str()}}:
            pass
        case _:
            parser.error(f"{given.manifest} is not a DaskJob with a name")
    try:
        code = run(Api(given.account), manifest, given.poll)
    except OSError as error:  # the DaskJob goes on, and the next attempt waits for it
        print(f"error: {error}", file=sys.stderr)
        return BROKE
    if code == BROKE:
        time.sleep(given.pause)
    return OK if code == INCOMPLETE and given.accept_incomplete else code


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(BROKE))  # a container's first process has no default
    sys.exit(main())
