"""Section 8: support points in mirror pairs, with weights that make the symmetry exact."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..data.samples import Samples
from .fit_data import FitData, nearest

# In units of the distance between samples: two samples this near each other's mirror image are twins,
TWINS = 1e-3
# and within this they differ only by the rounding of their grid.
_SAME = 1e-9


class Nodes(NamedTuple):
    """Support points. Where one is `free`, its value is a first guess and is fitted too."""

    z: np.ndarray  # (m,)
    f: np.ndarray  # (m, K)
    free: np.ndarray  # (m,)

    def take(self, index: np.ndarray) -> "Nodes":
        return Nodes(*(a[index] for a in self))

    def plus(self, other: "Nodes") -> "Nodes":
        return Nodes(*map(np.concatenate, zip(self, other, strict=True)))

    def plus_point(self, z: complex, free: bool) -> "Nodes":
        return self.plus(Nodes(np.array([z]), np.zeros((1, self.f.shape[1])), np.array([free])))


@dataclass(frozen=True)
class Symmetry:
    """f(point(z)) = value(f(z)). The weight at point(z_j) is `sign` · mirror(w_j), with one sign for all."""

    name: str
    turn: int = 1  # the factor on z
    flip: int = 1  # the factor on f
    conjugates: bool = False

    def mirror(self, a: np.ndarray) -> np.ndarray:
        return a.conj() if self.conjugates else a

    def point(self, z: np.ndarray) -> np.ndarray:
        return self.turn * self.mirror(z) + 0.0

    def value(self, f: np.ndarray) -> np.ndarray:
        return self.flip * self.mirror(f)

    def flat(self, rows: np.ndarray) -> np.ndarray:
        """Conditions on the free coefficients, which conjugate symmetry makes real."""
        return np.concatenate([rows.real, rows.imag]) if self.conjugates and np.iscomplexobj(rows) else rows

    def partners(self, z: np.ndarray) -> np.ndarray:
        """Where the mirror image of each point stands among them."""
        return (self.point(z)[:, None] == z).argmax(axis=1)

    def basis(self, z: np.ndarray, sign: int, among: np.ndarray | bool = True) -> np.ndarray:
        """Orthonormal columns that span the symmetric coefficients on the points `among`."""
        own, partner, eye = np.arange(len(z)), self.partners(z), np.eye(len(z))
        pairs = own[among & (own < partner)]
        first, second = eye[:, pairs] * 0.5**0.5, eye[:, partner[pairs]] * 0.5**0.5
        columns = [first + sign * second, eye[:, among & (own == partner) & (sign > 0)]]
        if self.conjugates and len(pairs):
            columns.append(1j * (first - second))
        return np.hstack(columns)

    def images(self, nodes: Nodes) -> Nodes:
        """The nodes with their mirror images."""
        images = Nodes(self.point(nodes.z), self.value(nodes.f), nodes.free)
        return nodes.plus(images.take(images.z != nodes.z))

    def layouts(self, chosen: Nodes, z: np.ndarray) -> Iterator[tuple[Nodes, int]]:
        """Ways to complete the `chosen` nodes on the samples `z`, each with its sign, the leanest first.

        Pairs alone reach only every other degree. One more node on the axis reaches those between.
        """
        nodes = self.images(chosen)
        if self.conjugates:
            yield nodes, 1
            near = chosen.z[chosen.z.imag != 0] if len(chosen.z) else z[:1]
            if len(near):
                # Beside the newest pair, at a distance that no regular grid has.
                yield nodes.plus_point(near[-1].real + 0.786151 * abs(near[-1].imag), free=True), 1
        elif self.turn == 1 or (nodes.z == 0).any():
            yield nodes, 1
        else:
            yield nodes, -1
            if self.flip < 0:
                yield nodes, 1  # with a pole at 0
            yield nodes.plus_point(0.0, free=self.flip > 0), 1


NO_SYMMETRY = Symmetry("none")
SYMMETRIES = {
    symmetry.name: symmetry
    for symmetry in (Symmetry("even", -1), Symmetry("odd", -1, -1), Symmetry("conjugate", conjugates=True))
}


def fold(problem: FitData, symmetry: Symmetry) -> tuple[FitData, float]:
    """The problem with one sample for each mirror pair, and an error that no symmetric function can beat."""
    if symmetry is NO_SYMMETRY:
        return problem, 0.0
    s, own = problem.samples, np.arange(len(problem))
    spacing = nearest(s.z, s.z, 2)[0][:, 1] if len(own) > 1 else np.abs(s.z)
    distance, twin = (a[:, 0] for a in nearest(s.z, symmetry.point(s.z), 1))
    spacing = np.minimum(spacing, spacing[twin])
    same = distance <= _SAME * spacing
    paired = (twin != own) & (distance <= TWINS * spacing)
    side = s.z.imag if symmetry.conjugates else s.z.real + 0.3 * s.z.imag
    kept = np.flatnonzero(~paired | (side > side[twin]) | ((side == side[twin]) & (own < twin)))

    u = np.ones(len(own)) if s.row_weights is None else s.row_weights
    both = np.where(paired, np.hypot(u, u[twin]), u)
    share = np.where(twin == own, 0.5, (u[twin] / both) ** 2) * same

    def blend(ours: np.ndarray, theirs: np.ndarray, share: np.ndarray = share) -> np.ndarray:
        return ours + ((theirs[twin] - ours).T * share).T

    # Two large values of opposite sign are neighbours on the sphere, and their mean is far from both.
    large = problem.shrink(s.f).min(axis=1) < 0.5
    f = blend(s.f, symmetry.value(s.f), share * ~(large | large[twin]))
    slopes, steps = problem.slopes, problem.steps
    if slopes is not None and steps is not None:
        mirrored = symmetry.turn * symmetry.value(slopes) * (steps[twin] / steps)[:, None]
        slopes = np.where(same[:, None] & np.isnan(slopes), mirrored[twin], slopes)
        slopes = np.where(np.isnan(mirrored[twin]), slopes, blend(slopes, mirrored))
    error_weights = s.error_weights
    if error_weights is not None:
        error_weights = np.where(paired, np.maximum(error_weights, error_weights[twin]), error_weights)
    samples = Samples(blend(s.z, symmetry.point(s.z)), f, both, error_weights, s.shape)
    folded = replace(problem, samples=samples, slopes=slopes).take(kept)

    opposite = symmetry.value(s.f)[twin]
    departure = np.abs(s.f - opposite) * problem.shrink(s.f) * problem.shrink(opposite) / 2
    if s.error_weights is not None:
        departure *= np.minimum(s.error_weights, s.error_weights[twin])[:, None]
    return folded, float(departure[same].max(initial=0.0))
