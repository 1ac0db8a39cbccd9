"""What `aaa export changes` says of its table, and the exit code that follows from it."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..errors import UsageError
from ..export.files import checked_path
from ..export.seen import SeenList
from ..log import event, warn
from ..monitoring.changes import change_lines
from ..monitoring.reference import Reference
from ..monitoring.series import Series
from ..reading.labels import Table
from ..reading.stored import StoredFits
from ..reading.tables import delay_names
from ..reading.walk import Walk
from .common import ALARM, INCOMPLETE, OK

_ROWS_SHOWN = 10


class Watch:
    """One run of the command: `lines` gives the table, and `finish` is called once that is written."""

    def __init__(
        self,
        series: Series,
        reference: Reference | None,
        fail_on_alarm: bool,
        seen: Path | None,
        output: Path | None,
    ) -> None:
        if reference is None and (fail_on_alarm or seen):
            raise UsageError(f"{'--fail-on-alarm' if fail_on_alarm else '--seen'} needs --reference")
        if seen and output and seen.resolve() == output.resolve():
            raise UsageError("--seen and --output must be different files")
        self._series, self._reference, self._fail_on_alarm = series, reference, fail_on_alarm
        self._seen = SeenList(checked_path(str(seen), overwrite=True)) if seen else None
        self._alarms = self._unjudged = False

    def lines(self, walk: Walk) -> Iterator[Table]:
        (table,) = change_lines(walk, self._series, self._reference)
        if self._reference is None:
            _announce_changes(table)
            yield table
            return
        alarms, unjudged = table["alarm"], table["unjudged"] != ""
        unfitted = np.setdiff1d(np.arange(len(walk.fits)), table["row"])
        lacking = np.ones(len(unfitted), bool)
        if self._seen:
            lacking = self._seen.add(walk.fits, self._series, unfitted, lacking, "no fit")
            alarms = self._seen.add(walk.fits, self._series, table["row"], alarms, "alarm")
            unjudged = self._seen.add(walk.fits, self._series, table["row"], unjudged, "unjudged")
            table = table | {"new_alarm": alarms}
            table |= {name: table.pop(name) for name in delay_names(walk.fits)}  # these stay last
        self._alarms, self._unjudged = bool(alarms.any()), bool(unjudged.any() or lacking.any())
        self._unjudged |= bool(table["in_reference"].all())  # a job that watches nothing must not pass
        _announce_alarms(walk.fits, table, alarms, self._reference.rate)
        yield table

    def finish(self, code: int) -> int:
        if self._seen:
            self._seen.save()
        if not self._fail_on_alarm:
            return code
        return ALARM if self._alarms else INCOMPLETE if self._unjudged else OK


def _announce_changes(table: Table) -> None:
    changed, steps = int(table["changed"].sum()), table["row"][table["step"]].tolist()
    latest = ", ".join(map(str, steps[-_ROWS_SHOWN:]))
    where = (
        f", the last at rows {latest}"
        if len(steps) > _ROWS_SHOWN
        else f", at row{'s' * (len(steps) > 1)} {latest}"
    )
    found = f"{len(steps):,} sudden step{'s' * (len(steps) > 1)}{where}" if steps else "no sudden step"
    event("changes", f"{changed:,} of {len(table['row']):,} fits differ from their baseline; {found}")


def _announce_alarms(fits: StoredFits, table: Table, listed: np.ndarray, rate: float) -> None:
    count, judged = int(table["alarm"].sum()), int(np.isfinite(table["novelty"]).sum())
    new = f", {int(listed.sum()):,} new" if "new_alarm" in table else ""
    lines = [f"alarms in {count:,} of {judged:,} judged rows{new}; chance would give {judged * rate:,.1f}"]
    if (earlier := int(listed.sum()) - _ROWS_SHOWN) > 0:
        lines.append(f"  {earlier:,} earlier ones, then:")
    for line in np.flatnonzero(listed)[-_ROWS_SHOWN:].tolist():
        lines.append(f"  {fits.name(int(table['row'][line]))}: {table['moved'][line]}")
    (warn if listed.any() else event)("alarms", "\n".join(lines))
