"""What a feed has fetched, in one file that is replaced whole."""

import json
import logging
import os
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

import numpy as np

from controller.inputs.feeds.service import Columns
from controller.inputs.series.series import Timeline
from controller.runtime.errors import InputError, read_bytes

_log = logging.getLogger(__name__)
_MOST_BYTES = 256 << 20


@dataclass(frozen=True)
class Held:
    columns: Columns = field(default_factory=dict)
    licence: str = ""
    fetched_s: float = 0.0
    banned_until_s: float = 0.0
    """The end of a wait that the service asked for, which a restart must not cut short."""

    @classmethod
    def read(cls, path: Path) -> Self:
        """A file that is missing or damaged holds nothing."""
        try:
            kept = json.loads(read_bytes(path, _MOST_BYTES))
            columns = {name: _timeline(*pair) for name, pair in kept["columns"].items()}
            times_s = float(kept["fetched_s"]), float(kept["banned_until_s"])
            return cls(columns, str(kept["licence"]), *times_s)
        except (InputError, ValueError, LookupError, TypeError, AttributeError, RecursionError):
            return cls()

    def write(self, path: Path) -> None:
        """A failure costs only a request after the next start, so it is only a warning."""
        columns = {n: [c.edges_s.tolist(), c.values.tolist()] for n, c in self.columns.items()}
        draft = path.with_suffix(f".{os.getpid()}.tmp")
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with draft.open("w") as file:
                json.dump(vars(self) | {"columns": columns}, file)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
        except OSError as error:
            with suppress(OSError):
                draft.unlink()
            message = "%s cannot be written (%s), so feeds are fetched anew at each start"
            _log.warning(message, path.parent, error.strerror, extra={"once": True})


def _timeline(edges_s: list[float], values: list[float]) -> Timeline:
    timeline = Timeline(np.array(edges_s, dtype=float), np.array(values, dtype=float))
    lengths_s = np.diff(timeline.edges_s)
    if not values or lengths_s.shape != timeline.values.shape or not (lengths_s > 0).all():
        raise ValueError("not a timeline")
    return timeline
