"""The physical modes of a store, each with the number of its track."""

from collections.abc import Iterator

import numpy as np

from aaa_core.backend import follow_modes

from ..reading.labels import Table, component_columns
from ..reading.stored import StoredFits
from ..reading.tables import mode_lines, whole
from ..reading.walk import Walk
from .level import levelled_residues
from .series import Series


def track_lines(walk: Walk, series: Series) -> Iterator[Table]:
    parts = mode_lines(walk, uncertainty=True)
    modes = whole({name: column[part["physical"]] for name, column in part.items()} for part in parts)
    residues = np.column_stack([modes[name] for name in component_columns(walk.fits, "residue")])
    del modes["physical"]
    yield {"row": modes["row"], "track": track_numbers(walk.fits, series, modes, residues)} | modes


def track_numbers(fits: StoredFits, series: Series, modes: Table, residues: np.ndarray) -> np.ndarray:
    """Tracks for modes that are sorted by row. Each group counts its own from 0."""
    rows, tracks = modes["row"], np.empty(len(modes["row"]), int)
    residues = levelled_residues(fits, rows, residues)
    std = np.column_stack([2 * np.pi * modes["frequency_std"], modes["damping_ratio_std"]])
    for own in series.runs(rows):
        tracks[own] = follow_modes(series.step[rows[own]], modes["pole"][own], residues[own], std[own])
        # Counted in the order of the store, so that a track keeps its number when rows are appended.
        own = np.sort(own)
        first = np.unique(tracks[own], return_index=True)[1]
        tracks[own] = np.argsort(np.argsort(first))[tracks[own]]
    return tracks
