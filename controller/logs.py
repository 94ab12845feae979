"""Log lines on standard error: plain for people, or one JSON object each."""

import json
import logging

from controller.clock import iso


class _Plain(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        # Text from outside must not be able to start a line, or move a terminal's cursor.
        message = "".join(c if c.isprintable() else repr(c)[1:-1] for c in record.getMessage())
        trace = f"\n{self.formatException(record.exc_info)}" if record.exc_info else ""
        return f"{iso(record.created)} {record.levelname:<7} {message}{trace}"


class _Json(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": iso(record.created),
            "level": record.levelname.lower(),
            "message": record.getMessage(),
        }
        if hasattr(record, "site"):
            entry["site"] = record.site
        if record.exc_info:
            entry["exception"] = self.formatException(record.exc_info)
        return json.dumps(entry)


def start_logging(*, as_json: bool = False, level: int = logging.INFO) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Json() if as_json else _Plain())
    logging.basicConfig(level=logging.ERROR, handlers=[handler], force=True)
    for package in ("controller", "simulators"):
        logging.getLogger(package).setLevel(level)
