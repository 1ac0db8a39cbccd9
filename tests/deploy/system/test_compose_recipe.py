"""The Compose services, each on a host of its own, and workers that are cut off."""

import json
import signal
import subprocess
import time
from pathlib import Path

import pytest
import yaml

from aaa_pipeline import open_fits
from aaa_pipeline.errors import DamagedResult, NoFit
from tests.deploy.tls import DEPLOY
from tests.pipeline.stores import commits, result_bytes, stored, wait_until

from .hosts import GATEWAY, give

USER = "4321:4321"  # not the image's, and in no list of users


class Compose:
    """Starts the services as `docker-compose config` resolves them."""

    def __init__(self, site, archive, tls, **env):
        self.site, self.data = site, archive.data_for(site, USER)
        self.store, self.volumes = self.data / "archive.zarr", {"cache": archive.cache_for(site, USER)}
        env |= {"AAA_USER": USER, "AAA_DATA": self.data, "AAA_TLS_DIR": give(tls, USER)}
        command = ["/usr/bin/docker-compose", "-f", DEPLOY / "compose.yaml", "--profile", "job", "config"]
        self.config = yaml.safe_load(subprocess.check_output(command, env=env))
        self.hosts = [site.host("scheduler"), site.host(), site.host()]
        self.scheduler = self.start("scheduler", self.hosts[0])
        wait_until(self.hosts[0].open_ports)
        self.workers = [self.start("worker", host) for host in self.hosts[1:]]
        wait_until(lambda: all("Registered to" in worker.err for worker in self.workers))

    def start(self, name, host=None, *options):
        service = self.config["services"][name]
        assert service["read_only"] and "ports" not in service
        writable = {mount.split(":")[0]: self.site.volume("0:0", 0o1777) for mount in service["tmpfs"]}
        secrets = [secret["source"] for secret in service["secrets"]]
        readable = {f"/run/secrets/{s}": Path(self.config["secrets"][s]["file"]) for s in secrets}
        for mount in service.get("volumes", []):
            source, target, *mode = (
                mount.split(":") if isinstance(mount, str) else (mount["source"], mount["target"])
            )
            (readable if mode == ["ro"] else writable)[target] = self.volumes.get(source) or Path(source)
        env = {name: value for name, value in service.get("environment", {}).items() if value is not None}
        host, command = host or self.site.host(), [*service["command"], *options]
        return self.site.start(
            host, command, user=service["user"], env=env, writable=writable, readable=readable
        )

    def job(self, *options):
        return self.start("job", None, *options)

    def noticed_loss_of(self, host):
        return any(
            "Remove worker" in line and f"{host.address}:" in line for line in self.scheduler.err.splitlines()
        )


def under_way(job):
    """Wait until a good part of the rows is done, and most are not."""

    def share():
        assert job.running, job.err
        events = [json.loads(line) for line in job.err.split("\n")[:-1] if '"progress"' in line]
        return events[-1]["done"] / events[-1]["total"] if events else 0

    wait_until(share)
    assert share() < 0.7


def test_a_run_and_its_repeat_expose_only_tls(site, archive, tls):
    compose = Compose(site, archive, tls)
    for fitted in (archive.rows, 0):
        assert json.loads(compose.job().ends_with(0).out)["fitted"] == fitted
    archive.check(compose.store)
    for host, ports in zip(compose.hosts, (1, 2, 2), strict=True):
        host.check_ports(ports, tls)


def test_a_worker_cut_off_from_the_scheduler(site, archive, tls):
    """It still reaches the store, where it writes blocks that the other worker is then given."""
    compose = Compose(site, archive, tls)
    under_way(job := compose.job())
    compose.hosts[2].cut_off()
    start, blocks = time.monotonic(), len(commits(compose.store))
    summary = json.loads(job.ends_with(0).out)
    print(f"cut off after {blocks} blocks; the run ended {time.monotonic() - start:.0f} s later")
    assert compose.noticed_loss_of(compose.hosts[2])
    assert (summary["fitted"], summary["status"]) == (archive.rows, {"converged": archive.rows})
    archive.check(compose.store)

    compose.workers[1].process.wait(400)  # so that a restart policy can bring it back
    compose.hosts[2].reconnect()
    compose.workers[0].process.kill()
    compose.start("worker", compose.hosts[2])
    assert json.loads(compose.job().ends_with(0).out)["fitted"] == 0


def test_a_lost_worker_that_wakes_after_a_later_run_leaves_no_stale_fit(site, archive, tls):
    """If it was frozen in the middle of a commit, it may spoil that block, but must not pass it off."""
    compose = Compose(site, archive, tls)
    under_way(job := compose.job())
    compose.hosts[2].cut_off()
    compose.workers[1].signal(signal.SIGSTOP)
    job.ends_with(0)
    assert compose.noticed_loss_of(compose.hosts[2])
    archive.check(compose.store)

    values = stored(compose.store)
    values[...] = 2 * values[...]
    assert json.loads(compose.job().ends_with(0).out)["fitted"] == archive.rows
    later = result_bytes(compose.store)
    rows = range(0, archive.rows, archive.rows // len(commits(compose.store)))  # one in each block
    fits = open_fits(compose.store)
    expected = [fits[row].support_values.tobytes() for row in rows]
    compose.hosts[2].reconnect()
    compose.workers[1].signal(signal.SIGCONT)
    compose.workers[1].process.wait(400)

    fits, spoilt = open_fits(compose.store), 0
    for row, support_values in zip(rows, expected, strict=True):
        try:
            assert fits[row].support_values.tobytes() == support_values
        except (DamagedResult, NoFit):
            spoilt += 1
    assert spoilt <= 1
    assert json.loads(compose.job().ends_with(0).out)["fitted"] == spoilt * rows.step
    restored = result_bytes(compose.store) == later
    assert restored


@pytest.fixture
def bucket():
    import boto3
    from moto.server import ThreadedMotoServer

    server = ThreadedMotoServer(GATEWAY, 0, verbose=False)
    server.start()
    keys = {"aws_access_key_id": "dummy-key-id", "aws_secret_access_key": "dummy-secret-key"}
    endpoint = f"http://{GATEWAY}:{server.get_host_and_port()[1]}"
    s3 = boto3.resource("s3", endpoint_url=endpoint, region_name="us-east-1", **keys)
    env = {name.upper(): key for name, key in keys.items()}
    yield (
        s3.create_bucket(Bucket=f"fits-{time.time_ns()}"),
        env | {"AWS_ENDPOINT_URL": endpoint, "AWS_REGION": "us-east-1"},
    )
    server.stop()


@pytest.mark.parametrize("seconds", [15, None], ids=["briefly", "for good"])
def test_a_worker_cut_off_from_the_object_store_too(site, archive, tls, bucket, tmp_path, seconds):
    bucket, env = bucket
    compose = Compose(site, archive, tls, **env)
    under_way(job := compose.job("--output", f"s3://{bucket.name}/fits.zarr"))
    compose.hosts[2].cut_off()
    if seconds:
        time.sleep(seconds)
        assert job.running
        compose.hosts[2].reconnect()
    assert json.loads(job.ends_with(0).out)["status"] == {"converged": archive.rows}
    assert seconds or compose.noticed_loss_of(compose.hosts[2])
    for stored_object in bucket.objects.all():
        (path := tmp_path / stored_object.key).parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(stored_object.get()["Body"].read())
    archive.check(tmp_path / "fits.zarr")
