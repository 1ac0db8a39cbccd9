"""The greedy loop of the AAA algorithm. Variants differ by the `System` that they hand to it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from ..barycentric import Barycentric
from ..fit import Status
from ..numerics.errors import Errors

# Steps in which the best error must halve before the residual is examined for noise.
PATIENCE = 5
# Steps that an accurate but inadmissible iterate gets to turn into an admissible one.
_GRACE = 10

REASONS = {
    Status.CONVERGED: "",
    Status.NOISE_FLOOR: "The error stopped falling, and what is left of it is noise.",
    Status.MAX_TERMS: "The cap on terms was reached before the tolerance.",
    Status.STALLED: "No further support point can lower the error.",
}


class Terms(NamedTuple):
    """An iterate, unchecked and in the caller's units."""

    z: np.ndarray  # (m,)
    f: np.ndarray  # (m, ...)
    w: np.ndarray  # (m,)

    def model(self) -> Barycentric:
        active = self.w != 0
        return Barycentric(self.z[active], self.f[active], self.w[active])


class System(Protocol):
    """A set of samples and the linearised least-squares problem on it."""

    def extend(self, max_terms: int) -> Status | None:
        """Make the worst sample a support point, or give the status that says why not."""

    def solve(self) -> Terms:
        """The weights that minimise ‖f d − n‖ over the other samples."""

    def sweep(self, terms: Terms) -> float:
        """The largest error of this iterate (infinite rather than NaN). Remembers the worst sample."""


def no_room(terms: int, max_terms: int, samples: int) -> Status | None:
    """Why one more support point cannot be had: the cap, or fewer rows left than weights."""
    if terms >= max_terms:
        return Status.MAX_TERMS
    return Status.STALLED if terms and 2 * (terms + 1) > samples else None


@dataclass(frozen=True)
class Trace:
    """Every step of a run, and how it ended."""

    iterates: Sequence[Terms]
    errors: np.ndarray
    ending: Status
    noise: float = math.nan
    measured: Errors | None = None  # of `best`, if they have been measured

    @property
    def best_step(self) -> int:
        """The step that converged, or else the one with the least error."""
        return -1 if self.ending is Status.CONVERGED else int(self.errors.argmin())

    @property
    def best(self) -> Terms:
        return self.iterates[self.best_step]


# Takes the best iterate of a plateau, its error and the number of steps spent on the plateau.
# Gives the noise level if that explains the iterate's residual.
NoiseTest = Callable[[Terms, float, int], float | None]


def greedy(
    system: System,
    tolerance: float,
    max_terms: int,
    *,
    admissible: Callable[[Terms], bool] | None = None,
    noise_test: NoiseTest | None = None,
) -> Trace:
    """Add support points until an admissible iterate's error is within the absolute `tolerance`."""
    iterates: list[Terms] = []
    errors: list[float] = []
    milestone, waited, refused = math.inf, 0, 0
    while (ending := system.extend(max_terms)) is None:
        terms = system.solve()
        error = system.sweep(terms)
        iterates.append(terms)
        errors.append(error)
        if error <= tolerance and (admissible is None or admissible(terms)):
            return Trace(iterates, np.array(errors), Status.CONVERGED)
        refused += bool(refused or error <= tolerance)
        if refused > _GRACE:
            return Trace(iterates, np.array(errors), Status.STALLED)

        milestone, waited = (error, 0) if error < milestone / 2 else (milestone, waited + 1)
        if noise_test is not None and waited and waited % PATIENCE == 0 and not refused:
            best = int(np.argmin(errors))
            if (noise := noise_test(iterates[best], errors[best], waited)) is not None:
                return Trace(iterates, np.array(errors), Status.NOISE_FLOOR, noise)
    return Trace(iterates, np.array(errors), ending)
