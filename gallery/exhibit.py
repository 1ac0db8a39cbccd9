"""What an example consists of, and the measurements that several share."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from aaa_core import Barycentric, Fit, aaa
from aaa_core.data.samples import prepare
from aaa_core.loop.plain import run_loop
from benchmarks.workloads import paper_problems

problems = cache(paper_problems)


class Fact(NamedTuple):
    """A figure as the paper gives it, ours, and the range in which ours bears the paper out."""

    what: str
    paper: str
    ours: float
    least: float = -math.inf
    most: float = math.inf

    @property
    def holds(self) -> bool:
        return bool(self.least <= self.ours <= self.most)

    @property
    def accepted(self) -> str:
        if self.least == self.most:
            return f"{self.most:g}"
        if math.isinf(self.least) or math.isinf(self.most):
            return f"<= {self.most:g}" if math.isinf(self.least) else f">= {self.least:g}"
        return f"{self.least:g} to {self.most:g}"


class Exhibit(NamedTuple):
    title: str
    facts: list[Fact]
    panels: list[Callable[[Any], None]]  # each draws on a `pictures.Panel`


def near(what: str, paper: int, ours: int, margin: int = 0) -> Fact:
    """A count. Degrees near the rounding level vary by a few between correct implementations."""
    return Fact(what, str(paper), ours, paper - margin, paper + margin)


@cache
def fitted(name: str) -> Fit:
    z, f, options = problems()[name]
    return aaa(z, f, **options)


def steps(z: np.ndarray, f: np.ndarray, rtol: float = 1e-13, max_terms: int = 100) -> list[Barycentric]:
    """Every iterate of the core algorithm: `aaa` returns only the best, cleaned up."""
    return [terms.model() for terms in run_loop(prepare(z, f), rtol, max_terms, "auto").iterates]


def miss(found: np.ndarray, wanted: ArrayLike) -> float:
    """The largest distance from a wanted number to the nearest found one."""
    return float(np.abs(found[:, None] - np.atleast_1d(wanted)).min(axis=0).max())


def residue_at(r: Barycentric, pole: complex) -> complex:
    return r.residues()[np.abs(r.poles() - pole).argmin()]


def condition(z: np.ndarray, points: np.ndarray, scaled: bool = True) -> float:
    """Of the Cauchy matrix of `points` on the other samples, by default with columns of one length."""
    cauchy = 1 / (z[~np.isin(z, points), None] - points)
    return float(np.linalg.cond(cauchy / np.linalg.norm(cauchy, axis=0) if scaled else cauchy))
