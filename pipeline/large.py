"""Fit one response that is larger than a worker."""

from collections.abc import Mapping
from typing import Any

from aaa_core import Fit

from .executor import Executor
from .store.format import Block
from .store.source import Source
from .task import FitTask


def supports(settings: Mapping[str, Any], source: Source) -> bool:
    """Whether `fit_row` can do these settings. If not, one worker takes the row, or the run is refused."""
    return False


def fit_row(task: FitTask, block: Block, executor: Executor) -> Fit:
    raise NotImplementedError
