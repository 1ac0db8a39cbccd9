"""Run every benchmark, or those named, each in a process of its own: `python -m benchmarks [NAME...]`."""

import os
import subprocess
import sys

NAMES = (
    "kernel",
    "large",
    "scorecard",
    "response",
    "modal",
    "records",
    "passivity",
    "monitoring",
    "command",
    "scale",
    "bucket",
    "importing",
)


def main(names):
    if unknown := set(names) - set(NAMES):
        sys.exit(f"no benchmark named {', '.join(sorted(unknown))}; there are {', '.join(NAMES)}")
    one_thread = dict.fromkeys(["OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"], "1")
    missed = []
    for name in names or NAMES:
        print(f"\n{name}", flush=True)
        if subprocess.run(
            [sys.executable, "-m", f"benchmarks.{name}"], env=os.environ | one_thread
        ).returncode:
            missed.append(name)
    sys.exit(f"\ntargets missed in: {', '.join(missed)}" if missed else 0)


if __name__ == "__main__":
    main(sys.argv[1:])
