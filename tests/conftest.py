import os
import signal
from pathlib import Path

import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")

# Small matrices run slower on several threads, and the tests already use every core.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
threadpool_limits(1)

# Tests stop their processes with these. A child inherits an ignored signal, as the shell's `&` leaves SIGINT,
# but not a handler. So one that does nothing keeps the suite deaf and lets every child hear.
for number in signal.SIGINT, signal.SIGTERM:
    if signal.getsignal(number) == signal.SIG_IGN:
        signal.signal(number, lambda *_: None)


@pytest.fixture(scope="session")
def data_dir():
    """The folder of measured data, which is not ours to distribute."""
    folder = os.environ.get("AAA_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set AAA_TEST_DATA to the folder of measured data (see docs/architecture.md)")
    return Path(folder)
