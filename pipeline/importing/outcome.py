"""What an import did, in memory that does not grow with the number of files."""

from dataclasses import dataclass, field
from typing import Any

from ..errors import UsageError
from .contents import BadFile

_MOST_TEXTS = 50
_EXAMPLES = 3


class Tally:
    """How many files each text applies to, with the first few."""

    def __init__(self, overflow: str) -> None:
        self._overflow = overflow
        self.entries: dict[str, dict[str, Any]] = {}

    def add(self, texts: list[str], file: str) -> None:
        for text in dict.fromkeys(texts):
            if text not in self.entries and len(self.entries) >= _MOST_TEXTS:
                text = self._overflow
            entry = self.entries.setdefault(text, {"text": text, "files": 0, "first": []})
            entry["files"] += 1
            entry["first"] = [*entry["first"], file][:_EXAMPLES]


def files_of(entry: dict[str, Any]) -> str:
    more = entry["files"] - len(entry["first"])
    return ", ".join(entry["first"]) + (f" and {more:,} more" if more else "")


@dataclass
class Outcome:
    """`added`, `replaced`, `unchanged` and `failed` count files."""

    added: int = 0
    replaced: int = 0
    unchanged: int = 0
    failed: int = 0
    written: int = 0
    shape: tuple[int, ...] = (0, 0)
    kind: str = ""
    seconds: float = 0
    readings: Tally = field(default_factory=lambda: Tally("in yet other ways"), repr=False)
    doubts: Tally = field(default_factory=lambda: Tally("yet other warnings"), repr=False)
    passed_over: Tally = field(default_factory=lambda: Tally("for yet other reasons"), repr=False)
    errors: list[dict[str, Any]] = field(default_factory=list)

    @property
    def total(self) -> int:
        return self.shape[0]

    def require_files(self) -> None:
        """An import that leaves none of its files in the store was a wrong call."""
        if self.added + self.replaced + self.unchanged:
            return
        if not self.errors:
            reasons = [f"{files_of(entry)}: {entry['text']}" for entry in self.passed_over.entries.values()]
            passed = f" (passed over {'; '.join(reasons[:3])})" if reasons else ""
            raise UsageError(f"found no file with responses in it{passed}")
        first = self.errors[0]
        cause = BadFile(first["cause"], first["line"]).about(first["file"])
        raise UsageError(f"no file could be imported ({cause})")

    def fail(self, file: str, cause: str, line: int | None) -> None:
        self.failed += 1
        if len(self.errors) < _MOST_TEXTS:
            self.errors.append({"file": file, "line": line, "cause": cause})

    def to_dict(self) -> dict[str, Any]:
        counts = {name: getattr(self, name) for name in ("added", "replaced", "unchanged", "failed")}
        return {
            "total": self.total,
            "written": self.written,
            "files": counts,
            "readings": list(self.readings.entries.values()),
            "warnings": list(self.doubts.entries.values()),
            "passed_over": list(self.passed_over.entries.values()),
            "errors": self.errors,
            "seconds": round(self.seconds, 3),
        }
