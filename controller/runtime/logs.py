"""Log lines on standard error: plain for people, or one JSON object each."""

import json
import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

JOINERS = "\u200c\u200d"
"""Invisible, but part of Persian words and of emoji."""


def printable(text: str) -> str:
    """Text from outside must not be able to start a line, or move a terminal's cursor."""
    return "".join(c if c.isprintable() or c in JOINERS else repr(c)[1:-1] for c in text)


class _Plain(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        message = printable(record.getMessage())
        trace = f"\n{self.formatException(record.exc_info)}" if record.exc_info else ""
        return f"{_time(record)} {record.levelname:<7} {message}{trace}"


class _Json(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": _time(record),
            "level": record.levelname.lower(),
            "message": record.getMessage(),
        }
        if hasattr(record, "site"):
            entry["site"] = record.site
        if record.exc_info:
            entry["exception"] = self.formatException(record.exc_info)
        return json.dumps(entry)


class _Warning(logging.Formatter):
    def __init__(self, shown: Callable[[str], str]) -> None:
        super().__init__()
        self._shown = shown

    def formatMessage(self, record: logging.LogRecord) -> str:
        return f"{record.levelname.lower()}: {printable(self._shown(record.getMessage()))}"


class _Once(logging.Filter):
    """Lets a message that is logged with `extra={"once": True}` through the first time only."""

    def __init__(self) -> None:
        super().__init__()
        self._seen: set[str] = set()

    def filter(self, record: logging.LogRecord) -> bool:
        if not hasattr(record, "once"):
            return True
        new = record.getMessage() not in self._seen
        self._seen.add(record.getMessage())
        return new


def _handler(formatter: logging.Formatter) -> logging.Handler:
    handler = logging.StreamHandler()
    handler.setFormatter(formatter)
    handler.addFilter(_Once())
    return handler


@contextmanager
def showing_warnings(shown: Callable[[str], str] = str) -> Iterator[None]:
    """For a command that keeps no log. `start_logging` takes over from it."""
    handler = _handler(_Warning(shown))
    handler.setLevel(logging.WARNING)
    logging.root.addHandler(handler)
    try:
        yield
    finally:
        logging.root.removeHandler(handler)


def _time(record: logging.LogRecord) -> str:
    return time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(record.created))


def start_logging(*, as_json: bool = False, level: int = logging.INFO) -> None:
    handler = _handler(_Json() if as_json else _Plain())
    logging.basicConfig(level=logging.ERROR, handlers=[handler], force=True)
    for package in ("controller", "simulators"):
        logging.getLogger(package).setLevel(level)
