"""Log records that carry an event name and fields, for people and for log collectors."""

import json
import logging
from datetime import UTC, datetime
from typing import Any

from .errors import scrub

logger = logging.getLogger("aaa_pipeline")


def event(name: str, message: str, *, level: int = logging.INFO, **fields: Any) -> None:
    logger.log(level, "%s", scrub(message), extra={"event": name, "fields": fields})


def warn(name: str, message: str, **fields: Any) -> None:
    event(name, message, level=logging.WARNING, **fields)


class JsonFormatter(logging.Formatter):
    """One JSON object a line."""

    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "event": getattr(record, "event", record.name),
            "message": scrub(record.getMessage()),
        }
        return json.dumps(entry | getattr(record, "fields", {}), default=str)
