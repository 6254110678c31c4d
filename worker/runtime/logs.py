"""Structured logs: a fixed phrase for each event, and the details in fields."""

import datetime
import json
import logging
import threading
from typing import Any

from worker.settings import Settings

_log = logging.getLogger("worker.service")
_log.addHandler(logging.NullHandler())

_BURST, _WINDOW_S = 10, 60


def info(event: str, **fields: object) -> None:
    _log.info(event, extra={"fields": fields})


def warning(event: str, **fields: object) -> None:
    _log.warning(event, extra={"fields": fields})


def error(event: str, **fields: object) -> None:
    _log.error(event, extra={"fields": fields})


def configure_logging(settings: Settings) -> None:
    handler = logging.StreamHandler()
    handler.addFilter(RateLimit())
    handler.setFormatter(JsonFormat() if settings.log_format == "json" else TextFormat())
    # The root logger is left alone: at debug level it would also print every step of numba's compiler.
    for logger in map(logging.getLogger, ("worker", "cdm")):
        logger.setLevel(settings.log_level.upper())
        logger.handlers = [handler]


class RateLimit(logging.Filter):
    """Logs each warning at most ten times a minute. The next line says how many were suppressed."""

    def __init__(self) -> None:
        super().__init__()
        self._windows: dict[tuple[str, str | None], tuple[float, int]] = {}
        self._lock = threading.Lock()

    def filter(self, record: logging.LogRecord) -> bool:
        if record.levelno != logging.WARNING:
            return True
        key = record.msg, _fields(record).get("kind")  # a common kind must not crowd out a rare one
        with self._lock:
            opened, seen = self._windows.get(key, (record.created, 0))
            if not 0 <= record.created - opened < _WINDOW_S:
                if seen > _BURST:
                    record.fields = _fields(record) | {"suppressed": seen - _BURST}
                opened, seen = record.created, 0
            self._windows[key] = opened, seen + 1
        return seen < _BURST


class JsonFormat(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        head = {"time": _time(record), "level": record.levelname.lower(), "event": record.getMessage()}
        return json.dumps(head | _fields(record), default=str)


class TextFormat(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        # Values are quoted as JSON, so that a label can neither forge a line nor drive the terminal.
        pairs = (f"{name}={json.dumps(value, default=str)}" for name, value in _fields(record).items())
        return " ".join([_time(record), f"{record.levelname:<7}", record.getMessage(), *pairs])


def _fields(record: logging.LogRecord) -> dict[str, Any]:
    return getattr(record, "fields", {})


def _time(record: logging.LogRecord) -> str:
    moment = datetime.datetime.fromtimestamp(record.created, datetime.UTC)
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")
