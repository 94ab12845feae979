"""The meters file, which says where the grid operator's files have each member's readings."""

import re
from collections.abc import Callable, Iterator, Mapping
from datetime import UTC, datetime, timedelta
from functools import lru_cache, reduce
from glob import escape, glob
from pathlib import Path
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from controller.inputs.config import read_tables
from controller.inputs.horizon import step_start
from controller.inputs.scenario import Scenario
from controller.inputs.series.files import DataFile
from controller.inputs.series.series import Timeline
from controller.market.ledger.meter_data import MOST_INTERVALS, MeterData, MeterSeries
from controller.runtime.clock import iso
from controller.runtime.errors import InputError, suggestion
from controller.runtime.quantities import POWER, Quantity
from controller.runtime.series_keys import FileSeries
from solver.parameters import LARGEST, Parameters

_NET_POWER = Quantity("kW", -LARGEST, LARGEST)
_PLACEHOLDER = re.compile(r"\{(site|meter)\}")
_FILES_KEPT_OPEN = 24
_NOTHING = Timeline(np.array([0.0, 1e10]), np.zeros(1))


def _file_or_zero(given: Any) -> FileSeries | None:
    if isinstance(given, dict):
        return FileSeries.model_validate(given)
    if given != 0 or isinstance(given, bool):
        raise ValueError('must be like { file = "{meter}.csv", column = "import" }, or 0')
    return None


_Channel = Annotated[FileSeries | None, PlainValidator(_file_or_zero)]


class _Channels(Parameters):
    import_: _Channel = Field(default=None, alias="import")
    export: _Channel = None
    net: FileSeries | None = None

    @model_validator(mode="after")
    def _says_it_once(self) -> Self:
        if self.net and self.model_fields_set & {"import_", "export"}:
            raise ValueError("net stands for import and export; give one or the other two")
        return self


class _SiteTable(_Channels):
    meter: str | None = Field(default=None, min_length=1)


def _meter_or_table(given: object) -> object:
    return given if isinstance(given, dict) else {"meter": given}


class _MetersTables(_Channels):
    exporters: list[str] | None = None
    sites: dict[str, Annotated[_SiteTable, BeforeValidator(_meter_or_table)]] = Field(
        default_factory=dict
    )


class MeterFiles(NamedTuple):
    meters: dict[str, MeterSeries]
    span_s: tuple[float, float]
    """From the first reading of any member to the last."""
    notes: list[str]
    """How the files were read."""

    def within(
        self, start: datetime | None, end: datetime | None, scenario: Scenario, *, skip_gaps: bool
    ) -> MeterData:
        """By default, all the whole steps that the files span, or under a premium the hours."""
        first, last = (datetime.fromtimestamp(each, UTC) for each in self.span_s)
        step = scenario.step
        whole = max(step, timedelta(hours=1)) if scenario.market.scheme == "premium" else step
        just_short = whole - timedelta(microseconds=1)
        start = start or step_start(first + just_short, whole, scenario.zone)
        end = end or step_start(last, whole, scenario.zone)
        if start >= min(last, end) or end <= first:
            raise InputError(
                f"the files run from {iso(first)} to {iso(last)}, which leaves no step to settle; "
                "check --from and --to"
            )
        span_s = start.timestamp(), (end + step).timestamp()
        meters = {
            site: MeterSeries(*(_cut(series, span_s, site) for series in both))
            for site, both in self.meters.items()
        }
        return MeterData(meters, start, end, skip_gaps)


def read_meter_files(path: Path, scenario: Scenario, read_one: Callable[[], None]) -> MeterFiles:
    """Calls `read_one` after each member. Raises `InputError`."""
    tables, reader = read_tables(path, _MetersTables), _Reader(path, scenario)
    sites = dict.fromkeys([*(member.name for member in scenario.members), *tables.sites])
    for site in (site for site in tables.exporters or () if site not in sites):
        raise InputError(f"{path}: exporters: no site is {site!r:.70}; {suggestion(site, sites)}")
    meters = {}
    for site in sites:
        meters[site] = _series_of(site, tables, reader)
        read_one()
    if not reader.spans_s:
        raise InputError(f"{path}: names no file; set import and export")
    firsts, lasts = zip(*reader.spans_s, strict=True)
    return MeterFiles(meters, (min(firsts), max(lasts)), list(reader.notes))


def _series_of(site: str, tables: _MetersTables, reader: "_Reader") -> MeterSeries:
    """A site's own keys come before those for all."""
    own = tables.sites.get(site, _SiteTable())
    names = {"site": site, "meter": own.meter or site}
    if net := own.net or (None if own.model_fields_set - {"meter"} else tables.net):
        both = reader.read("net", net, names, _NET_POWER)
        return MeterSeries(*(Timeline(both.edges_s, (s * both.values).clip(0)) for s in (1, -1)))

    def channel(name: str, *, shared: bool = True) -> Timeline:
        key, table = name.rstrip("_"), own if name in own.model_fields_set else tables
        if table is tables and not shared:
            return _NOTHING
        if name not in table.model_fields_set:
            raise InputError(
                f"{reader.path}: {key}: is missing for {site!r}; name its file, or write {key} = 0"
            )
        keys = getattr(table, name)
        return reader.read(key, keys, names, POWER) if keys else _NOTHING

    exports = tables.exporters is None or site in tables.exporters
    return MeterSeries(channel("import_"), channel("export", shared=exports))


class _Reader:
    def __init__(self, path: Path, scenario: Scenario) -> None:
        self.path, self.notes, self.spans_s = path, dict[str, None](), list[tuple[float, float]]()
        self._open = lru_cache(_FILES_KEPT_OPEN)(lambda file: DataFile(file, scenario.zone))
        self._taken: dict[tuple[object, ...], str] = {}

    def read(
        self, key: str, keys: FileSeries, names: Mapping[str, str], quantity: Quantity
    ) -> Timeline:
        whose = f"{key} of {names['site']!r}"
        texts = {name: getattr(keys, name) for name in ("column", "where", "sheet")}
        keys = keys.model_copy(update={k: _filled(t, names, str) for k, t in texts.items() if t})
        try:
            parts = (self._part(file, keys, quantity, whose) for file in self._files(keys, names))
            series = reduce(_joined, parts)
        except InputError as error:
            cause = re.sub(r" \(--[a-z-]+\)", "", str(error))  # Those are flags of `sorc series`.
            if key == "export" and re.search("no column|no row is|has no values|no file", cause):
                cause += "\nIf only some members export, list them: exporters = [...]"
            raise InputError(f"{self.path}: {whose}: {cause}") from None
        known = np.flatnonzero(~np.isnan(series.values))
        self.spans_s.append((series.edges_s[known[0]], series.edges_s[known[-1] + 1]))
        return series

    def _files(self, keys: FileSeries, names: Mapping[str, str]) -> Iterator[Path]:
        """A star stands for any text, unless it is part of a name."""
        folder, plain = self.path.parent, _filled(keys.file, names, str)
        if "*" not in keys.file:
            return iter([folder / plain])
        pattern = _filled("*".join(map(escape, keys.file.split("*"))), names, escape)
        if not (found := sorted(glob(pattern, root_dir=folder))):  # noqa: PTH207 - may be absolute.
            raise InputError(f"no file is like {folder / plain}; check the path")
        return (folder / each for each in found)

    def _part(self, file: Path, keys: FileSeries, quantity: Quantity, whose: str) -> Timeline:
        reading = self._open(file).read(keys, POWER)
        if reading.assumed:
            raise InputError(f'{file}: a bill needs a sure unit; set one, like unit = "kWh"')
        series = reading.series
        if not isinstance(series, Timeline):
            raise InputError(f"{file}: is a weather file; name the meter's")
        place = file.resolve(), keys.sheet, reading.column, keys.scale
        if (first := self._taken.setdefault(place, whose)) != whose:
            raise InputError(
                f"{file}: {reading.column!r} is also the {first}; tell them apart by file, column "
                "or where, with {meter} or {site}"
            )
        self.notes |= dict.fromkeys(re.sub(r" \(--[a-z-]+\)", "", each) for each in reading.notes)
        edges_s = series.edges_s
        values = quantity.checked(series.values, lambda i: f"{file}: the kW at {iso(edges_s[i])}")
        return Timeline(edges_s, values)


def _filled(text: str, names: Mapping[str, str], quoted: Callable[[str], str]) -> str:
    return _PLACEHOLDER.sub(lambda found: quoted(names[found[1]]), text)


def _cut(series: Timeline, span_s: tuple[float, float], site: str) -> Timeline:
    """The intervals that touch that time, or else the nearest."""
    first = int(series.edges_s[1:-1].searchsorted(span_s[0], side="right"))
    last = int(series.edges_s[1:-1].searchsorted(span_s[1])) + 1
    if last - first > MOST_INTERVALS:
        raise InputError(
            f"{site!r} has over {MOST_INTERVALS:,} values in that period; settle a shorter one, "
            "with --from and --to"
        )
    return Timeline(series.edges_s[first : last + 1], series.values[first:last])


def _joined(one: Timeline, other: Timeline) -> Timeline:
    """Nothing says which of two files is the newer, so they must agree."""
    edges_s = np.union1d(one.edges_s, other.edges_s)
    ours, theirs = one.means(edges_s), other.means(edges_s)
    if (differ := abs(ours - theirs) > 1e-6).any():
        raise InputError(
            f"two of its files differ at {iso(edges_s[differ.argmax()])}; move the outdated one "
            "away, or narrow the pattern"
        )
    return Timeline(edges_s, np.where(np.isnan(ours), theirs, ours))
