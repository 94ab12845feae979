"""Turns the series keys of a scenario into series, reading each file once."""

from pathlib import Path

import numpy as np

from controller.clock import iso
from controller.errors import InputError
from controller.scenario.scenario import Source
from controller.scenario.tables import FileSeries, ScenarioTables, SeriesKey
from controller.series.files import DataFile
from controller.series.quantities import Quantity
from controller.series.series import Constant, Repeating, Series, Timeline


class SourceReader:
    def __init__(self, path: Path, tables: ScenarioTables) -> None:
        self._path = path
        self._tables = tables
        self._files: dict[str, DataFile] = {}
        self._columns: dict[tuple[str, str], Timeline] = {}
        self._series: dict[tuple[SeriesKey, Quantity], Series] = {}

    def source(self, key: str, given: SeriesKey | None, quantity: Quantity) -> Source:
        key = f"{self._path}: {key}"
        if given is None:
            return Source(key, None)
        try:
            if (given, quantity) not in self._series:
                self._series[given, quantity] = self._read(given, quantity)
        except InputError as error:
            raise InputError(f"{key}: {error}") from None
        place = f" ({given.file})" if isinstance(given, FileSeries) else ""
        return Source(key + place, self._series[given, quantity])

    def _read(self, given: SeriesKey, quantity: Quantity) -> Series:
        if isinstance(given, FileSeries):
            timeline = self._column(given).scaled(given.scale, given.offset)
            values = quantity.checked(
                timeline.values, lambda index: f"the value at {iso(timeline.edges_s[index])}"
            )
            return Timeline(timeline.edges_s, values)
        if isinstance(given, float):
            return Constant(float(quantity.checked(np.array([given]), lambda _: "the value")[0]))
        horizon = self._tables.horizon
        if len(given) != horizon.steps:
            raise InputError(
                f"has {len(given)} values, but horizon.steps is {horizon.steps}; "
                "give one value a step, or a single number"
            )
        values = quantity.checked(np.array(given), lambda index: f"value {index + 1}")
        return Repeating(values, horizon.step.total_seconds(), self._tables.timezone)

    def _column(self, given: FileSeries) -> Timeline:
        if given.file not in self._files:
            self._files[given.file] = DataFile(
                self._path.parent / given.file, self._tables.timezone
            )
        if (given.file, given.column) not in self._columns:
            self._columns[given.file, given.column] = self._files[given.file].column(given.column)
        return self._columns[given.file, given.column]
