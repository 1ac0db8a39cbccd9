"""Counts that add up over blocks in constant memory, and the summary made from them."""

import math
from collections import Counter
from dataclasses import asdict, dataclass, field
from typing import Any

_REASONS_KEPT = 8
_PHASES = ("read", "kernel", "write", "total")
_NO_FIT = ("invalid", "missing", "failed", "pending")


@dataclass
class Tally:
    """What some blocks hold."""

    status: Counter[str] = field(default_factory=Counter)
    degrees: Counter[int] = field(default_factory=Counter)
    worst: tuple[float, tuple[int, ...]] | None = None  # relative error, row
    reasons: dict[tuple[str, str], tuple[int, tuple[int, ...]]] = field(
        default_factory=dict
    )  # rows, first row
    stored_bytes: int = 0
    input_bytes: int = 0

    @classmethod
    def pending(cls, rows: int) -> "Tally":
        return cls(Counter(pending=rows))

    def note(self, status: str, reason: str, rows: int, first: tuple[int, ...]) -> None:
        """Count rows without a fit. Past a few distinct reasons, the rest are counted together."""
        if (status, reason) not in self.reasons and sum(
            s == status for s, _ in self.reasons
        ) >= _REASONS_KEPT:
            reason = "other reasons"
        before, earliest = self.reasons.get((status, reason), (0, first))
        self.reasons[status, reason] = before + rows, min(first, earliest)

    def add(self, other: "Tally") -> None:
        self.status.update(other.status)
        self.degrees.update(other.degrees)
        self.stored_bytes += other.stored_bytes
        self.input_bytes += other.input_bytes
        # Of equal errors, the first row's.
        self.worst = min(filter(None, (self.worst, other.worst)), key=lambda w: (-w[0], w[1]), default=None)
        for (status, reason), (rows, first) in other.reasons.items():
            self.note(status, reason, rows, first)

    def to_record(self) -> dict[str, Any]:
        return {
            "status": dict(self.status),
            "degrees": sorted(self.degrees.items()),
            "worst": self.worst and [repr(self.worst[0]), self.worst[1]],  # JSON has no infinity
            "reasons": [[*key, *value] for key, value in self.reasons.items()],
            "stored_bytes": self.stored_bytes,
            "input_bytes": self.input_bytes,
        }

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "Tally":
        worst = record["worst"] and (float(record["worst"][0]), tuple(record["worst"][1]))
        reasons = {
            (status, reason): (rows, tuple(first)) for status, reason, rows, first in record["reasons"]
        }
        degrees = Counter(dict(record["degrees"]))
        sizes = record["stored_bytes"], record.get("input_bytes", 0)
        return cls(Counter(record["status"]), degrees, worst, reasons, *sizes)


@dataclass
class Outcome:
    """What some tasks did, and the workers' seconds that it took."""

    tally: Tally = field(default_factory=Tally)
    fitted: int = 0
    skipped: int = 0
    blocks: int = 0
    tasks: int = 0
    seconds: dict[str, float] = field(default_factory=lambda: dict.fromkeys(_PHASES, 0.0))

    def add(self, other: "Outcome") -> None:
        self.tally.add(other.tally)
        self.fitted += other.fitted
        self.skipped += other.skipped
        self.blocks += other.blocks
        self.tasks += other.tasks
        for phase in _PHASES:
            self.seconds[phase] += other.seconds[phase]


@dataclass(frozen=True)
class Summary:
    """How a run went, and what the result holds after it. ``summary["total"]`` works too.

    Attributes
    ----------
    total, fitted, skipped : int
        Rows in the store, rows processed by this run, and rows that were already done.
    status : dict
        Rows by status, over the whole store. Statuses without rows are left out.
    seconds : float
        Wall time of the run.
    input_bytes, output_bytes : int
        Size of the values without compression or padding, and of the stored chunks of the fits.
    degree : dict or None
        ``min``, ``median`` and ``max``.
    worst_error : float or None
        The largest relative error, which `worst_row` has.
    reasons : list of dict
        Why rows have no fit: ``status``, ``reason``, ``rows`` and ``first_row``.
    worker_seconds : dict
        The workers' time in ``read``, ``kernel`` and ``write``, and its ``total``.
    blocks, tasks : int
        Blocks in the result, and tasks that this run took.
    settings : dict
        The options that decide the fits, without those left at their defaults.
    """

    total: int
    fitted: int
    skipped: int
    status: dict[str, int]
    seconds: float
    input_bytes: int
    output_bytes: int
    degree: dict[str, int] | None
    worst_error: float | None
    worst_row: list[int] | None
    reasons: list[dict[str, Any]]
    worker_seconds: dict[str, float]
    blocks: int
    tasks: int
    settings: dict[str, Any]

    def __getitem__(self, name: str) -> Any:
        return self.to_dict()[name]

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    @property
    def without_fit(self) -> int:
        """Rows that are invalid, missing, failed or pending."""
        return sum(self.status.get(name, 0) for name in _NO_FIT)


def summarise(outcome: Outcome, manifest: Any, seconds: float) -> Summary:
    tally = outcome.tally
    reasons = sorted(tally.reasons.items(), key=lambda item: (-item[1][0], item[0]))
    worst = tally.worst if tally.worst and math.isfinite(tally.worst[0]) else None
    return Summary(
        total=manifest.rows,
        fitted=outcome.fitted,
        skipped=outcome.skipped,
        status=dict(sorted(tally.status.items(), key=lambda item: (-item[1], item[0]))),
        seconds=round(seconds, 3),
        input_bytes=tally.input_bytes,
        output_bytes=tally.stored_bytes,
        degree=_degree_range(tally.degrees),
        worst_error=worst[0] if worst else None,
        worst_row=list(worst[1]) if worst else None,
        reasons=[
            {"status": status, "reason": reason, "rows": rows, "first_row": list(first)}
            for (status, reason), (rows, first) in reasons
        ],
        worker_seconds={name: round(outcome.seconds[name], 4) for name in _PHASES},
        blocks=outcome.blocks,
        tasks=outcome.tasks,
        settings=manifest.settings,
    )


def _degree_range(degrees: Counter[int]) -> dict[str, int] | None:
    below, total = 0, degrees.total()
    for degree in sorted(degrees):
        below += degrees[degree]
        if 2 * below >= total:
            return {"min": min(degrees), "median": degree, "max": max(degrees)}
    return None
