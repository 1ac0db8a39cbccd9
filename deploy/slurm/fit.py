"""Run `aaa fit` on workers that dask-jobqueue submits to Slurm, and exit with its code.

The scheduler runs here, with TLS files made for this run alone. The current folder, the store and this
Python must have the same paths on every node. Settings left out come from Dask's jobqueue.yaml.
"""

import argparse
import contextlib
import logging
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
BROKE, WRONG_CALL = 1, 2
# Under nohup, a hang-up stays ignored.
STOP_SIGNALS = [
    number
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP)
    if signal.getsignal(number) != signal.SIG_IGN
]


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


def close(cluster: Any) -> None:
    """Cancel the workers' jobs. Trouble here must not replace the run's exit code."""
    logging.disable()  # a scheduler that closes with tasks in flight logs tracebacks
    try:
        cluster.close()
    except Exception as error:
        print(f"warning: the cluster did not close cleanly; look at squeue: {error}", file=sys.stderr)


def start(given: argparse.Namespace, stack: contextlib.ExitStack) -> list[str]:
    """Start the scheduler and submit the workers. Return the options that lead `aaa fit` to them."""
    tls = stack.enter_context(tls_files())
    cluster = slurm_cluster(given, tls)
    stack.callback(close, cluster)
    # `scale` only logs a refusal, and the run would then wait for workers that never come.
    trial = subprocess.run(
        ["sbatch", "--test-only"], input=cluster.job_script(), capture_output=True, text=True
    )
    if trial.returncode:
        raise ValueError(trial.stderr.strip())
    cluster.scale(jobs=given.jobs)
    return [f"--scheduler={cluster.scheduler_address}", *(f"--tls-{name}={tls[name]}" for name in tls)]


def fit(arguments: list[str]) -> int:
    with subprocess.Popen([sys.executable, "-m", "aaa_pipeline", "fit", *arguments]) as job:
        for number in STOP_SIGNALS:
            signal.signal(number, lambda *_: job.terminate())
    return job.returncode if job.returncode >= 0 else BROKE


def main() -> int:
    given = parse()
    for number in STOP_SIGNALS:
        signal.signal(number, signal.default_int_handler)
    with contextlib.ExitStack() as stack:
        try:
            cluster_options = start(given, stack)
        except KeyboardInterrupt:
            return BROKE
        except (OSError, RuntimeError, ValueError, subprocess.CalledProcessError) as error:
            print(f"error: cannot start the cluster: {error}", file=sys.stderr)
            return WRONG_CALL
        return fit([*cluster_options, f"--timeout={given.wait}", *given.fit])


if __name__ == "__main__":
    sys.exit(main())
