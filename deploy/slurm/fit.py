"""Run `aaa fit` on workers that dask-jobqueue submits to Slurm, and exit with its code.

The scheduler runs here, with TLS files made for this run alone. The current folder, the store and this
Python must have the same paths on every node. Settings left out come from Dask's jobqueue.yaml.
"""

import argparse
import contextlib
import os
import shlex
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import Any

DEPLOY = Path(__file__).resolve().parents[1]
TLS_FILES = {"ca-file": "ca.crt", "cert": "tls.crt", "key": "tls.key"}


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__,
        usage="%(prog)s [OPTION...] -- STORE [OPTION OF AAA FIT...]",
        epilog="Example: fit.py --jobs 8 --cores 16 --memory 32GiB -- archive.zarr --method response",
    )
    add = parser.add_argument
    add("--jobs", type=int, default=2, help="Slurm jobs of workers (default 2)")
    add("--cores", type=int, default=4, help="cores of each job, one worker a core (default 4)")
    add("--memory", help="memory of each job (default 2GiB a core)")
    add("--walltime", default="04:00:00", help="time limit of each job (default 04:00:00)")
    add("--queue", help="Slurm partition")
    add("--account", help="Slurm account")
    add("--interface", help="network interface, such as ib0 (default: that of this host's name)")
    add("--wait", type=float, default=3600, help="seconds to go on without any worker (default 3600)")
    add("fit", nargs="+", help="the arguments of `aaa fit`")
    given = parser.parse_args()
    if min(given.jobs, given.cores) < 1:
        parser.error("--jobs and --cores must be at least 1")
    if not find_spec("dask_jobqueue"):
        parser.error("dask-jobqueue is missing: install aaa-batch with its extra, pip install '.[slurm]'")
    if not shutil.which("sbatch"):
        parser.error("sbatch is not on the PATH: run this on a Slurm cluster")
    return given


@contextlib.contextmanager
def tls_files() -> Iterator[dict[str, str]]:
    with tempfile.TemporaryDirectory(prefix=".aaa-tls-", dir=".") as private:
        folder = os.path.relpath(Path(private, "tls"))  # dask-jobqueue does not quote paths
        subprocess.run([DEPLOY / "make-certs", folder], check=True)
        yield {option: os.path.join(folder, name) for option, name in TLS_FILES.items()}


def slurm_cluster(given: argparse.Namespace, tls: dict[str, str]) -> Any:
    os.environ["DASK_CONFIG"] = str(DEPLOY / "dask.yaml")  # read on import, here and by the workers
    import dask
    from dask_jobqueue import SLURMCluster
    from distributed import Security

    roles = ("scheduler", "worker", "client")
    files = {f"tls_{role}_{part}": tls[part] for role in roles for part in ("cert", "key")}
    interface = given.interface or dask.config.get("jobqueue.slurm.interface")
    where = {"interface": interface} if interface else {"host": socket.gethostname()}
    extra = dask.config.get("jobqueue.slurm.worker-extra-args")
    return SLURMCluster(
        job_name="aaa-worker",
        cores=given.cores,
        processes=given.cores,
        memory=given.memory or f"{2 * given.cores}GiB",
        walltime=given.walltime,
        queue=given.queue,
        account=given.account,
        interface=interface,
        python=shlex.quote(sys.executable),
        log_directory="aaa-logs",
        security=Security(tls_ca_file=tls["ca-file"], require_encryption=True, **files),
        # Dask serves plain HTTP even without a dashboard, and by default on every interface.
        scheduler_options={"dashboard": False, "dashboard_address": "127.0.0.1:0", **where},
        worker_extra_args=[*extra, "--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
    )


def fit(given: argparse.Namespace) -> int:
    with tls_files() as tls, slurm_cluster(given, tls) as cluster:
        cluster.scale(jobs=given.jobs)
        cluster.sync(submitted, cluster)
        command = [sys.executable, "-m", "aaa_pipeline", "fit", "--scheduler", cluster.scheduler_address]
        command += [f"--tls-{option}={path}" for option, path in tls.items()]
        with subprocess.Popen([*command, f"--timeout={given.wait}", *given.fit]) as job:
            for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
                signal.signal(number, lambda *_: job.terminate())
        return job.returncode if job.returncode >= 0 else 1


async def submitted(cluster: Any) -> None:
    """Raise what sbatch says of a job it refuses, which `scale` would only log."""
    await cluster


def main() -> int:
    given = parse()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        return fit(given)
    except KeyboardInterrupt:
        return 1
    except (OSError, RuntimeError, ValueError, subprocess.CalledProcessError) as error:
        print(f"error: cannot start the cluster: {error}", file=sys.stderr)
        return 2


if __name__ == "__main__":
    sys.exit(main())
