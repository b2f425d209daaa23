"""Logs on standard error: one line per event, as text or as JSON.

Pass an event's facts with `extra=facts(...)`. A traceback or a user's text never spills onto a
second line, and a secret is blanked wherever it turns up, whichever library wrote it.
"""

import json
import logging
import sys
import time
from collections.abc import Iterable
from datetime import UTC, datetime
from typing import Any

WAITING = "waiting for Kafka"
_REPEAT_S = 10.0


def facts(**values: object) -> dict[str, Any]:
    return {"facts": values}


class LineFormatter(logging.Formatter):
    def __init__(self, as_json: bool, secrets: Iterable[str]) -> None:
        super().__init__()
        self._as_json = as_json
        self._secrets = [secret for secret in secrets if secret]

    def format(self, record: logging.LogRecord) -> str:
        moment = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        moment = moment.replace("+00:00", "Z")
        message = self._blank(record.getMessage())
        details = dict(getattr(record, "facts", {}))
        if record.exc_info:
            details["traceback"] = self.formatException(record.exc_info)
        details = {k: self._blank(v) if isinstance(v, str) else v for k, v in details.items()}
        if self._as_json:
            head = {"time": moment, "level": record.levelname.lower(), "logger": record.name}
            return json.dumps({**head, "message": message, **details}, default=str)
        if not record.name.startswith("slotwise"):
            message = f"{record.name}: {message}"
        if not message.isprintable():
            message = json.dumps(message)
        pairs = "".join(f" {name}={_word(value)}" for name, value in details.items())
        return f"{moment} {record.levelname:<8} {message}{pairs}"

    def _blank(self, text: str) -> str:
        for secret in self._secrets:
            text = text.replace(secret, "***")
        return text


def _word(value: object) -> str:
    text = str(value)
    return text if text and text.isprintable() and " " not in text else json.dumps(text)


class _Unrepeated(logging.Filter):
    """While a broker is down, the Kafka clients say so at every retry, many times a second."""

    def __init__(self) -> None:
        super().__init__()
        self._said: dict[tuple[str, int], float] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        if record.levelno < logging.WARNING:
            return True
        if record.name.startswith("slotwise") and record.msg != WAITING:
            return True
        source, now = (record.pathname, record.lineno), time.monotonic()
        if now - self._said.get(source, -_REPEAT_S) < _REPEAT_S:
            return False
        self._said[source] = now
        return True


def log_once(source: str, message: str) -> None:
    """Stand one line in for all that the logger `source` says below a warning."""
    unsaid = [message]

    def replace(record: logging.LogRecord) -> bool:
        if record.levelno < logging.WARNING and unsaid:
            logging.getLogger("slotwise.worker").info(unsaid.pop())
        return record.levelno >= logging.WARNING

    logger = logging.getLogger(source)
    logger.setLevel(logging.INFO)
    logger.filters = [replace]


def configure(level: str, as_json: bool, secrets: Iterable[str] = ()) -> None:
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(LineFormatter(as_json, secrets))
    handler.addFilter(_Unrepeated())
    ours = logging.getLevelNamesMapping()[level.upper()]
    # The libraries stay one step quieter. At debug they would print records and SASL exchanges.
    theirs = logging.INFO if ours == logging.DEBUG else max(ours, logging.WARNING)
    logging.basicConfig(level=theirs, handlers=[handler], force=True)
    logging.getLogger("slotwise").setLevel(ours)
    logging.captureWarnings(True)
