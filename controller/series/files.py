"""Reads a tidy CSV: a header, a first column of ISO times, and a column for each quantity."""

import csv
import io
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from controller.config.tables import read_bytes, suggestion
from controller.errors import InputError
from controller.series.series import Timeline

_MOST_BYTES = 64 << 20


class DataFile:
    def __init__(self, path: Path, zone: ZoneInfo) -> None:
        self._path = path
        text = read_bytes(path, _MOST_BYTES).decode("utf-8-sig", errors="replace")
        self._header, *self._rows = [row for row in csv.reader(io.StringIO(text)) if row] or [[]]
        starts = []
        for line, row in enumerate(self._rows, start=2):
            try:
                moment = datetime.fromisoformat(row[0])
            except ValueError:
                raise InputError(f"{path}: row {line}: {row[0]!r} is not an ISO time") from None
            starts.append(moment.replace(tzinfo=moment.tzinfo or zone).timestamp())
        if len(starts) < 2 or (np.diff(starts) <= 0).any():
            raise InputError(f"{path}: needs two or more rows, with times that rise")
        self._edges_s = np.array([*starts, 2 * starts[-1] - starts[-2]])

    def column(self, name: str) -> Timeline:
        if name not in self._header:
            raise InputError(f"{self._path}: no column {name!r}; {suggestion(name, self._header)}")
        index, values = self._header.index(name), []
        for line, row in enumerate(self._rows, start=2):
            try:
                values.append(float(row[index] or "nan"))
            except (ValueError, IndexError):
                raise InputError(f"{self._path}: row {line}: {name} needs a number") from None
        return Timeline(self._edges_s, np.array(values))
