"""Imported by the process that local workers are forked from, so that they start ready.
Where there is no fork, each worker imports it.

See `clients.warm_up`. Nothing here may start a thread.
"""

import gc
import os
import signal
from importlib import import_module

from ..log import set_log_format

# Ctrl-C reaches the whole process group, and it is for the coordinator to stop its workers.
signal.signal(signal.SIGINT, signal.SIG_IGN)

gc.disable()
try:
    for module in ("distributed", "scipy.linalg", "zarr", "aaa_core.backend", "numba"):
        import_module(module)
finally:
    gc.freeze()  # the collector need not walk, and so copy, the modules in every worker
    gc.enable()
set_log_format(os.environ.get("AAA_WORKER_LOG_FORMAT", "text"))
