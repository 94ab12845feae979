"""Turns the series keys of a scenario into series, reading each file once."""

from collections.abc import Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING
from zoneinfo import ZoneInfo

import numpy as np

from controller.inputs.scenario.member import Origin, Source
from controller.inputs.scenario.tables import ScenarioTables
from controller.inputs.series.files import DataFile
from controller.inputs.series.named import checked_series
from controller.inputs.series.series import Constant, Repeating, Series, Sum
from controller.inputs.series.timetable import timetable_of
from controller.runtime.calendar_keys import CalendarKeys
from controller.runtime.errors import InputError
from controller.runtime.feed_keys import FeedKeys
from controller.runtime.quantities import Quantity
from controller.runtime.series_keys import FileSeries, SeriesKey, SumKeys, UrlSeries

if TYPE_CHECKING:
    from controller.inputs.feeds.subscriptions import Subscriptions

_Read = tuple[Series, tuple[Origin, ...]]


class SourceReader:
    def __init__(self, path: Path, tables: ScenarioTables) -> None:
        self.path = path
        self._tables = tables
        self._files: dict[str, DataFile] = {}
        self._versions: dict[str, object] = {}
        self._series: dict[tuple[SeriesKey, Quantity, bool], _Read] = {}

    def source(
        self, key: str, given: SeriesKey | None, quantity: Quantity, *, beam_only: bool = False
    ) -> Source:
        """`beam_only` asks a weather file for the beam alone, unless the series' own keys say."""
        key = f"{self.path}: {key}"
        if given is None:
            return Source(key, None)
        try:
            series, origins = self._known(key, given, quantity, beam_only)
        except InputError as error:
            raise InputError(f"{key}: {error}") from None
        files = ", ".join(dict.fromkeys(origin.keys.file for origin in origins))
        return Source(f"{key} ({files})" if files else key, series, origins)

    @cached_property
    def _subscriptions(self) -> "Subscriptions":
        from controller.inputs.feeds.subscriptions import Subscriptions

        tables = self._tables
        folder = self.path.parent / tables.controller.state_dir / "feeds"
        horizon_s = tables.horizon.steps * tables.horizon.step.total_seconds()
        return Subscriptions(tables.timezone, tables.place, tables.currency, folder, horizon_s)

    def _known(self, key: str, given: SeriesKey, quantity: Quantity, beam_only: bool) -> _Read:
        request = given, quantity, beam_only
        if (read := self._series.get(request)) is None:
            if isinstance(given, SumKeys):
                read = self._sum(key, given, quantity, beam_only)
            elif isinstance(given, FileSeries) and not isinstance(given, UrlSeries):
                read = self._file(given, quantity, beam_only)
            else:
                read = self._without_a_file(key, given, quantity, beam_only), ()
            self._series[request] = read
        return read

    def _sum(self, key: str, given: SumKeys, quantity: Quantity, beam_only: bool) -> _Read:
        terms, origins = [], list[Origin]()
        for index, part in enumerate(given.sum):
            try:
                term, its_origins = self._known(f"{key}.sum[{index}]", part, quantity, beam_only)
            except InputError as error:
                raise InputError(f"sum[{index}]: {error}") from None
            terms.append(term)
            origins += its_origins
        if given.scale < 0 <= quantity.lowest:
            raise InputError("scale: must not be negative, since this series cannot be")
        total = Sum(tuple(terms), given.scale)
        if np.isfinite(bounds := np.array(total.bounds)).all():
            quantity.checked(bounds, lambda end: f"the sum at its {('lowest', 'highest')[end]}")
        return total, tuple(origins)

    def _file(self, given: FileSeries, quantity: Quantity, beam_only: bool) -> _Read:
        path = self.path.parent / given.file
        if given.file not in self._files:
            self._versions[given.file] = version_of(path)
            self._files[given.file] = DataFile(path, self._tables.timezone)
        series = _from_file(self._files[given.file], given, quantity, beam_only)
        version = self._versions[given.file]
        return series, (Origin(path, version, given, quantity, beam_only, series),)

    def _without_a_file(
        self,
        key: str,
        given: float | tuple[float, ...] | FeedKeys | UrlSeries | CalendarKeys,
        quantity: Quantity,
        beam_only: bool,
    ) -> Series:
        if isinstance(given, FeedKeys | UrlSeries):
            return self._subscriptions.series(given, quantity, beam_only=beam_only)
        if isinstance(given, CalendarKeys):
            return timetable_of(given, self._tables.timezone, quantity, key)
        if isinstance(given, float):
            return Constant(float(quantity.checked(np.array([given]), lambda _: "the value")[0]))
        horizon = self._tables.horizon
        if len(given) != horizon.steps:
            raise InputError(
                f"has {len(given)} values, but horizon.steps is {horizon.steps}; "
                "give one value a step, or a single number, or write { daily = [...] }"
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
    """Their series, with the parts that are files as those are now."""
    origins = {origin for source in sources for origin in source.origins}
    files = {origin.path: DataFile(origin.path, zone) for origin in origins}
    new = {o.series: _from_file(files[o.path], o.keys, o.quantity, o.beam_only) for o in origins}
    return [source.required.with_leaves(lambda leaf: new.get(leaf, leaf)) for source in sources]


def _from_file(file: DataFile, given: FileSeries, quantity: Quantity, beam_only: bool) -> Series:
    return checked_series(partial(file.read, given), given, quantity, beam_only=beam_only)
