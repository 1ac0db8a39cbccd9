from typing import Annotated, Any

import typer

from .. import options
from .common import Store, progress_bar, with_options
from .outputs import Overwrite, all_or_nothing, note_rows_without_fit
from .printing import print_lines, size

EXAMPLE = "aaa report archive.zarr --output report.html"


@with_options(["group"])
@all_or_nothing
def command(
    store: Store,
    output: Annotated[
        str, typer.Option("--output", "-o", metavar="FILE", help="Page to write.")
    ] = "report.html",
    overwrite: Overwrite = False,
    **given: Any,
) -> int:
    """Write one self-contained HTML page on the fits in a store. An earlier report is replaced.

    Exit codes: 0 every row has a fit; 1 the result is damaged; 2 wrong call, nothing written; 3 written, but
    some rows have no fit.
    """
    from ..errors import require

    require("matplotlib", "report")
    require("jinja2", "report")
    from ..export.files import checked_path, replacing
    from ..reading.stored import open_stored
    from ..report.page import MARK, render
    from ..report.survey import survey

    chosen = options.defaults() | options.parse(given)
    fits = open_stored(store, chosen["group"])
    path = checked_path(output, overwrite, MARK)
    with progress_bar("reading") as progress:
        found = survey(fits, progress)
    page = render(fits, found)
    with replacing(path) as file:
        file.write(page)
    print_lines([("wrote", f"{path} ({size(len(page))})")])
    return note_rows_without_fit(found.summary, "the page gives the reasons")
