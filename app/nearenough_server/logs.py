"""One JSON object a line on standard error. Nothing from a body or a key goes into a request's line."""

import logging
import os
import warnings
from contextlib import suppress
from contextvars import ContextVar
from datetime import UTC, datetime
from typing import Any

from nearenough import FormatWarning
from nearenough_server.http.replies import encode

request_id: ContextVar[str | None] = ContextVar("request_id", default=None)

_requests = logging.getLogger("nearenough_server.requests")


def start_logging(level: str) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_JsonLines())
    logging.basicConfig(level=level.upper(), handlers=[handler], force=True)
    logging.captureWarnings(True)
    warnings.simplefilter("ignore", FormatWarning)  # these are for whoever sent the file, and are in the job's result
    logging.getLogger("uvicorn").setLevel(max(logging.WARNING, logging.root.level))


def log_request(level: int, fields: dict[str, Any]) -> None:
    """Written directly: a record of the logging module takes as long as a search."""
    if _requests.isEnabledFor(level):
        with suppress(OSError):
            os.write(2, _line(logging.getLevelName(level), "request", fields) + b"\n")


class _JsonLines(logging.Formatter):
    """Adds the members of `extra={"fields": {...}}`."""

    def format(self, record: logging.LogRecord) -> str:
        fields = getattr(record, "fields", {})
        if record.exc_info:
            fields = fields | {"traceback": self.formatException(record.exc_info)}
        return _line(record.levelname, record.getMessage(), fields).decode()


def _line(level: str, message: str, fields: dict[str, Any]) -> bytes:
    line = {"time": datetime.now(UTC).isoformat(timespec="milliseconds"), "level": level.lower(), "message": message}
    if current := request_id.get():
        line["request_id"] = current
    return encode(line | fields)
