"""Mode shapes: of one fit, and of a store as a table or an xarray object."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from aaa_core import Fit
from aaa_core.backend import shapes_of

from .. import log
from ..store.block import FitBlock
from .labels import Table, numbered_fits, yielded
from .modes import in_s
from .points import Points, points_of
from .stored import StoredFits
from .tables import WITH_ERROR_BARS, modes_of
from .walk import Walk

if TYPE_CHECKING:
    import xarray

# The facts about a mode that go with its shape, and their values where a row has no such mode.
_FACTS = {"frequency": np.nan, "damping_ratio": np.nan, "physical": False}
# Of alternating least squares, once every reference is reached. A residue is nearly of rank one, so few do.
_SWEEPS = 30


@dataclass(frozen=True)
class Shapes:
    """A fit's `modes`, with the columns of `Fits.modes`, and their shapes as `values`: (modes, points)."""

    modes: Table
    values: np.ndarray
    delay: np.ndarray  # of each point, which the values leave out. NaN where its channels differ in it


def fit_shapes(fits: StoredFits, fit: Fit, points: Points) -> Shapes:
    """The shapes of one of the store's fits, at ``points_of(fits)``. NaN at a point that its row lacks."""
    modes = modes_of(in_s(fits, fit, "mode shapes"), uncertainty=True)
    residues, components = modes["residue"], fits.result.manifest.layout.components
    channels = np.arange(len(points.point)).reshape(components)[tuple(map(slice, residues.shape[1:]))].ravel()
    present, point = np.unique(points.point[channels], return_inverse=True)
    references, reference = np.unique(points.reference[channels], return_inverse=True)
    matrices = np.full((len(residues), len(present), len(references)), np.nan, complex)
    matrices[:, point, reference] = residues.reshape(len(residues), len(channels)) * points.sign[channels]
    values = np.full((len(residues), len(points)), np.nan, complex)
    if len(residues):
        values[:, present] = shapes_of(_leading_vectors(matrices))
    delays = np.full(matrices.shape[1:], np.nan)
    delays[point, reference] = np.ravel(fit.delay)
    least, delay = np.nanmin(delays, axis=1), np.full(len(points), np.nan)
    delay[present] = np.where(least == np.nanmax(delays, axis=1), least, np.nan)
    return Shapes(modes, values, delay)


def _leading_vectors(matrices: np.ndarray) -> np.ndarray:
    """For each matrix, u of the u vᵀ nearest to its entries. NaN marks those that were not measured."""
    known, matrices = ~np.isnan(matrices), np.nan_to_num(matrices)
    if known.all():
        return np.linalg.svd(matrices, full_matrices=False)[0][:, :, 0]

    def solved(entries: np.ndarray, mask: np.ndarray, factor: np.ndarray) -> np.ndarray:
        weight = mask @ np.abs(factor) ** 2
        return (entries @ factor.conj()) / np.where(weight > 0, weight, 1)

    # From the strongest reference alone, each sweep reaches those that share a point with the ones before.
    count = matrices.shape[2]
    v = np.eye(count)[np.linalg.norm(matrices, axis=1).argmax(axis=1), :, None]
    for _ in range(count + _SWEEPS):
        u = solved(matrices, known, v)
        v = solved(matrices.swapaxes(1, 2), known.swapaxes(1, 2), u)
    return u[:, :, 0]


def all_shapes(walk: Walk, points: Points) -> Iterator[tuple[int, Shapes]]:
    """Number and shapes of each row that has a fit, block by block."""
    if walk.fits.has_delays:
        log.warn("delay", "the shapes leave out the phases of the fits' delays, which the summary lists")
    for found in walk.over(functools.partial(_block_shapes, points), WITH_ERROR_BARS):
        yield from found


def _block_shapes(points: Points, fits: StoredFits, block: FitBlock, _: None) -> list[tuple[int, Shapes]]:
    return [(number, fit_shapes(fits, fit, points)) for number, fit in numbered_fits(block)]


def shape_lines(walk: Walk) -> Iterator[Table]:
    """A line for each point of each mode."""
    points, facts = points_of(walk.fits), ("mode", *_FACTS)
    labels = yielded(points.labels, {"row", *facts, "shape", "shape_real", "shape_imag"})

    def lines(row: int, shapes: Shapes) -> Table:
        mode, point = np.nonzero(~np.isnan(shapes.values))
        table = {"row": np.full(len(mode), row)} | {name: shapes.modes[name][mode] for name in facts}
        table |= {name: column[point] for name, column in labels.items()}
        table["shape"] = shapes.values[mode, point]
        return table | ({"delay": shapes.delay[point]} if walk.fits.has_delays else {})

    yield lines(
        0, Shapes(dict.fromkeys(facts, np.empty(0)), np.empty((0, len(points)), complex), np.empty(0))
    )
    for row, shapes in all_shapes(walk, points):
        yield lines(row, shapes)


def shape_array(walk: Walk) -> "xarray.DataArray":
    """What `Fits.mode_shapes` returns."""
    import xarray

    fits, points = walk.fits, points_of(walk.fits)
    found = dict(all_shapes(walk, points))
    most = max((len(shapes.values) for shapes in found.values()), default=0)
    values = np.full((len(fits), most, len(points)), np.nan, complex)
    facts = {name: np.full((len(fits), most), blank) for name, blank in _FACTS.items()}
    for row, shapes in found.items():
        values[row, : len(shapes.values)] = shapes.values
        for name, column in facts.items():
            column[row, : len(shapes.values)] = shapes.modes[name]

    of_rows = {str(k): v for k, v in fits.coordinates.variables.items() if set(v.dims) <= set(fits.dims)}
    # As in the tables, a label or dimension with the name of something else here gets a prefix.
    point_names = _new_names(list(points.labels), {"mode", *_FACTS})
    row_names = _new_names([*fits.dims, *of_rows], {"mode", *_FACTS, *point_names.values()})
    dims = (*(row_names[dim] for dim in fits.dims), "mode", point_names[points.dim])
    coords: dict[str, tuple[object, ...]] = {"mode": ("mode", np.arange(most))}
    coords |= {name: (dims[:-1], column.reshape(*fits.shape, most)) for name, column in facts.items()}
    coords["frequency"] += ({"units": "Hz"},)
    coords |= {point_names[name]: (dims[-1], column) for name, column in points.labels.items()}
    for name, label in of_rows.items():
        coords[row_names[name]] = [row_names[str(dim)] for dim in label.dims], label.values, label.attrs
    return xarray.DataArray(values.reshape(*fits.shape, most, len(points)), coords, dims, "mode_shape")


def _new_names(names: list[str], taken: set[str]) -> dict[str, str]:
    return {old: new for new, old in yielded({name: name for name in names}, taken).items()}
