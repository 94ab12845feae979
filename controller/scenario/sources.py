"""Turns the series keys of a scenario into series, reading each file once."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from controller.errors import InputError
from controller.scenario.scenario import Source
from controller.scenario.series_key import SeriesKey
from controller.scenario.tables import ScenarioTables
from controller.series.files import DataFile
from controller.series.keys import FileSeries
from controller.series.quantities import IRRADIANCE, POWER, Quantity
from controller.series.series import Constant, Repeating, Series


class SourceReader:
    def __init__(self, path: Path, tables: ScenarioTables) -> None:
        self.path = path
        self._tables = tables
        self._files: dict[str, DataFile] = {}
        self._series: dict[tuple[SeriesKey, Quantity, bool], Series] = {}

    def source(
        self, key: str, given: SeriesKey | None, quantity: Quantity, *, beam_only: bool = False
    ) -> Source:
        """`beam_only` asks a weather file for the beam alone, unless the series' own keys say."""
        key = f"{self.path}: {key}"
        if given is None:
            return Source(key, None)
        request = given, quantity, beam_only
        try:
            if request not in self._series:
                self._series[request] = self._read(*request)
        except InputError as error:
            raise InputError(f"{key}: {error}") from None
        place = f" ({given.file})" if isinstance(given, FileSeries) else ""
        return Source(key + place, self._series[request])

    def _read(self, given: SeriesKey, quantity: Quantity, beam_only: bool) -> Series:
        if isinstance(given, FileSeries):
            if given.file not in self._files:
                path = self.path.parent / given.file
                self._files[given.file] = DataFile(path, self._tables.timezone)
            return _from_file(self._files[given.file], given, quantity, beam_only)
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


def _from_file(file: DataFile, given: FileSeries, quantity: Quantity, beam_only: bool) -> Series:
    """A power may be given as an irradiance times a scale, as a PV array's often is."""
    try:
        return file.read(given, quantity, beam_only=beam_only).checked()
    except InputError as error:
        if quantity is not POWER or "scale" not in given.model_fields_set:
            raise
        with suppress(InputError):
            sun = file.read(given, IRRADIANCE, beam_only=False)
            return replace(sun, quantity=POWER).checked()
        raise error from None
