"""The Slurm recipe on a real one-node Slurm, in a network namespace of its own."""

import json
import os
import shlex

import pytest

from tests.deploy.tls import DEPLOY
from tests.pipeline.stores import commits, stored, wait_until

from .hosts import give

USER = "65534:65534"  # Slurm wants a user with a name
DAEMON_PORTS = (6817, 6818)
CONFIG = """
ClusterName=test
SlurmctldHost={host}
SlurmUser=root
AuthType=auth/munge
StateSaveLocation=/run/slurm
SlurmdSpoolDir=/run/slurmd
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
NodeName={host} CPUs=8 RealMemory=16000
PartitionName=main Nodes=ALL Default=YES State=UP
"""


class Slurm:
    def __init__(self, site, archive):
        self.site, self.host, self.data = site, site.host(), archive.data_for(site, USER)
        self.store, settings, run = self.data / "archive.zarr", site.volume("0:0"), site.volume("0:0")
        (settings / "slurm.conf").write_text(CONFIG.format(host=self.host.name))
        (settings / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1\nCgroupAutomount=no\n")
        (run / "key").touch(0o600)
        (run / "key").write_bytes(os.urandom(128))
        for name in ("munge", "slurm", "slurmd"):
            (run / name).mkdir()
        self.mounts = {
            "writable": {
                "/run": run,
                "/tmp": site.volume("0:0", 0o1777),
                "/cache": archive.cache_for(site, USER),
                "/data": self.data,
                "/srv/my runs": (work := site.volume(USER)),
            },
            "readable": {"/etc/slurm": settings, "/srv/deploy": DEPLOY},
        }
        self.work = work
        munge = "munged -F --key-file /run/key --seed-file /run/seed --log-file /run/munge.log"
        self.start(munge, "0:0")
        wait_until((run / "munge/munge.socket.2").exists)
        self.start("slurmctld -D", "0:0")
        self.start("slurmd -D", "0:0")
        wait_until(lambda: self.host.open_ports() == set(DAEMON_PORTS))
        wait_until(lambda: self.ask("sinfo -h -o %T") == "idle")

    def start(self, command, user=USER):
        return self.site.start(
            self.host, shlex.split(command), user=user, workdir="/srv/my runs", **self.mounts
        )

    def ask(self, command):
        done = self.start(command).ends_with(0)
        self.site.containers.remove(done)
        return done.out.strip()

    def fit(self, options="", prefix="python"):
        cluster = f"/srv/deploy/slurm/fit.py --jobs 2 --cores 1 {options}"
        return self.start(f"{prefix} {cluster} -- --config /srv/deploy/job.toml")

    def check_nothing_is_left(self):
        wait_until(lambda: not self.ask("squeue -h"))
        assert self.host.open_ports() == set(DAEMON_PORTS)
        assert not list(self.work.glob(".aaa-tls-*"))


SBATCH = "sbatch --wait --parsable /srv/deploy/slurm/fit.sbatch"


@pytest.fixture
def slurm(site, archive):
    slurm = Slurm(site, archive)
    yield slurm
    for log in sorted(slurm.work.rglob("*.*")):
        print(f"--- {log.name}\n{log.read_text()[-2000:] if log.is_file() else ''}")


def test_a_batch_run_outlives_one_of_its_worker_jobs(slurm, archive):
    job = slurm.fit(prefix=SBATCH)
    wait_until(lambda: not job.running or len(slurm.host.open_ports()) >= len(DAEMON_PORTS) + 5)
    slurm.host.check_ports(5, next(slurm.work.glob(".aaa-tls-*/tls")), besides=DAEMON_PORTS)
    wait_until(lambda: commits(slurm.store))
    first, _ = slurm.ask("squeue -h -n aaa-worker -t running -o %i").split()
    slurm.ask(f"scancel --signal KILL --full {first}")
    at_cancel = len(commits(slurm.store))
    job.ends_with(0)
    assert at_cancel < len(commits(slurm.store))
    archive.check(slurm.store)
    slurm.check_nothing_is_left()


def test_a_cancelled_run_takes_its_workers_along_and_the_next_resumes(slurm, archive):
    values = stored(slurm.store)
    values[7] = float("nan")
    give(slurm.data, USER)
    job = slurm.fit(prefix=SBATCH)
    wait_until(lambda: commits(slurm.store))
    slurm.ask("scancel -n aaa-fit")
    assert job.process.wait(400) != 0
    slurm.check_nothing_is_left()
    log = next(slurm.work.glob("aaa-fit-*.log")).read_text()
    assert "stopped by SIGTERM" in log

    summary = json.loads(slurm.fit("--jobs 1 --cores 2 --interface eth0").ends_with(3).out)
    assert summary["status"] == {"converged": archive.rows - 1, "invalid": 1}
    assert 0 < summary["skipped"] < archive.rows
    slurm.check_nothing_is_left()


def test_a_cluster_that_cannot_be_had_is_a_wrong_call(slurm):
    for options, cause in (
        ("--queue absent", "partition"),
        ("--interface ib9", "ib9"),
        ("--memory lots", "lots"),
    ):
        err = slurm.fit(options).ends_with(2).err
        assert cause in err
        assert "Traceback" not in err
    assert not (slurm.store / "aaa").exists()
    slurm.check_nothing_is_left()
