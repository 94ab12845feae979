"""Turns the series keys of a scenario into series, reading each file once."""

from collections.abc import Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING
from zoneinfo import ZoneInfo

import numpy as np

from controller.inputs.scenario.scenario import Origin, Source
from controller.inputs.scenario.tables import ScenarioTables
from controller.inputs.series.files import DataFile
from controller.inputs.series.named import checked_series
from controller.inputs.series.series import Constant, Repeating, Series
from controller.runtime.errors import InputError
from controller.runtime.feed_keys import FeedKeys
from controller.runtime.quantities import Quantity
from controller.runtime.series_keys import FileSeries, SeriesKey, UrlSeries

if TYPE_CHECKING:
    from controller.inputs.feeds.subscriptions import Subscriptions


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
        if not isinstance(given, FileSeries) or isinstance(given, UrlSeries):
            return Source(key, self._series[request])
        origin = Origin(
            self.path.parent / given.file, self._versions[given.file], given, quantity, beam_only
        )
        return Source(f"{key} ({given.file})", self._series[request], origin)

    @cached_property
    def _subscriptions(self) -> "Subscriptions":
        from controller.inputs.feeds.subscriptions import Subscriptions

        tables = self._tables
        folder = self.path.parent / tables.controller.state_dir / "feeds"
        horizon_s = tables.horizon.steps * tables.horizon.step.total_seconds()
        return Subscriptions(tables.timezone, tables.place, tables.currency, folder, horizon_s)

    def _read(self, given: SeriesKey, quantity: Quantity, beam_only: bool) -> Series:
        if isinstance(given, FeedKeys | UrlSeries):
            return self._subscriptions.series(given, quantity, beam_only=beam_only)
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
    series = {o: _from_file(files[o.path], o.keys, o.quantity, o.beam_only) for o in set(origins)}
    return [series[origin] for origin in origins]


def _from_file(file: DataFile, given: FileSeries, quantity: Quantity, beam_only: bool) -> Series:
    return checked_series(partial(file.read, given), given, quantity, beam_only=beam_only)
