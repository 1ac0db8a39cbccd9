from typing import Annotated, Any

import typer

from .. import log as logs
from .. import options
from ..errors import UsageError
from .common import CLUSTER_OPTIONS, Store, print_json, progress_bar, with_options
from .outputs import (
    MAX_SIZE,
    At,
    Linear,
    Log,
    MaxSize,
    Overwrite,
    all_or_nothing,
    check_size,
    note_distrusted,
    note_rows_without_fit,
)
from .printing import print_lines

EXAMPLE = "aaa eval archive.zarr --log 10 2e4 500 --output resampled.zarr"

_VALUES_A_WORKER = 2 * 10**7  # fewer are evaluated sooner than a worker starts
_VALUES_A_ROW = 1000  # what it costs to take up a fit


@with_options(["group", "json", "lease", *CLUSTER_OPTIONS])
@all_or_nothing
def command(
    store: Store,
    output: Annotated[str, typer.Option("--output", "-o", metavar="STORE", help="New Zarr store to write.")],
    linear: Linear = None,
    log: Log = None,
    at: At = None,
    max_size: MaxSize = MAX_SIZE,
    overwrite: Overwrite = False,
    **given: Any,
) -> int:
    """Evaluate every fit on a new grid, in the units of the input (for records, hertz), into a Zarr store.

    Exit codes: 0 every row has a fit; 1 the job broke; 2 wrong call, nothing written; 3 written, but some
    rows have no fit and are NaN.
    """
    import math

    from ..cluster.clients import connect
    from ..export.grid import grid_of
    from ..export.resample import plan, resample
    from ..reading.stored import open_stored
    from ..store.location import open_location

    chosen = options.defaults() | options.parse(given)
    if (grid := grid_of(linear, log, at)) is None:
        raise UsageError("name the points: --linear A B N, --log A B N or --at FILE")
    fits, target = open_stored(store, chosen["group"]), open_location(output)
    layout = fits.result.manifest.layout
    shape = (*fits.shape, grid.length, *layout.components)
    check_size(shape, 16 if layout.is_complex or grid.is_complex else 8, max_size)
    x = grid.points()
    task, tasks = plan(fits, x, target, overwrite)
    if x.dtype.kind != "c" and _has_imaginary_points(fits):
        logs.warn("real_grid", "the input's points are imaginary and these are real: write 10j for s = 10i")
    if not chosen["workers"]:
        tasks = min(tasks, (math.prod(shape) + _VALUES_A_ROW * len(fits)) // _VALUES_A_WORKER)
    with connect(chosen, tasks) as executor, progress_bar("evaluating") as progress:
        summary = resample(fits, x, task, executor, overwrite, chosen["lease"], progress)
    if chosen["json"]:
        facts = {"output": target.url, "shape": shape, "units": fits.units}
        print_json(facts | {name: summary[name] for name in ("total", "status", "reasons")})
    else:
        points = f"{len(x):,} from {x[0]:g} to {x[-1]:g} {fits.units or ''}".rstrip()
        values = f"{' × '.join(f'{n:,}' for n in shape)} {task.dtype.name}"
        if meaning := options.meaning_of_values(fits.settings):
            values += f": {meaning}"
        print_lines([("points", points), ("values", values), ("wrote", target.url)])
    note_distrusted(summary)
    return note_rows_without_fit(summary, "their values are NaN")


def _has_imaginary_points(fits: Any) -> bool:
    """Whether the input gave s = iω itself, to judge by the first block."""
    if not len(fits) or isinstance(fits.point_scale, complex):
        return False
    block, _ = fits.result.read((0,) * len(fits.shape), ["support_points"])
    points = block.arrays["support_points"]
    return bool(points.imag.any() and (fits.settings.get("method") == "response" or not points.real.any()))
