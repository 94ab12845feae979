"""Turns the series keys of a scenario into series, reading each file once."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from controller.inputs.scenario.scenario import Origin, Source
from controller.inputs.scenario.tables import ScenarioTables
from controller.inputs.series.files import DataFile
from controller.inputs.series.series import Constant, Repeating, Series
from controller.runtime.errors import InputError
from controller.runtime.quantities import IRRADIANCE, POWER, Quantity
from controller.runtime.series_keys import FileSeries, SeriesKey


class SourceReader:
    def __init__(self, path: Path, tables: ScenarioTables) -> None:
        self.path = path
        self._tables = tables
        self._files: dict[str, DataFile] = {}
        self._versions: dict[str, object] = {}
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
        if not isinstance(given, FileSeries):
            return Source(key, self._series[request])
        origin = Origin(self.path.parent / given.file, self._versions[given.file], given, quantity)
        return Source(f"{key} ({given.file})", self._series[request], origin)

    def _read(self, given: SeriesKey, quantity: Quantity, beam_only: bool) -> Series:
        if isinstance(given, FileSeries):
            if given.file not in self._files:
                path = self.path.parent / given.file
                self._versions[given.file] = version_of(path)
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


def version_of(path: Path) -> object:
    try:
        found = path.stat()
    except (OSError, ValueError):
        return None
    return found.st_ino, found.st_size, found.st_mtime_ns


def read_again(sources: Sequence[Source], zone: ZoneInfo) -> list[Series]:
    """Each of these must have come from a file."""
    origins = [source.origin for source in sources if source.origin]
    files = {origin.path: DataFile(origin.path, zone) for origin in origins}
    series = {o: _from_file(files[o.path], o.keys, o.quantity, False) for o in set(origins)}
    return [series[origin] for origin in origins]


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
