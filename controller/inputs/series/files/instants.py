"""The instant in UTC that each value is stamped with, and which end of its interval that is."""

from dataclasses import dataclass, replace
from datetime import tzinfo
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from controller.inputs.series.files import words
from controller.inputs.series.files.row_times import RowTimes, read_row_times
from controller.inputs.series.files.stamps import parse_interval
from controller.inputs.series.files.table import Table
from controller.inputs.series.files.wall_clock import (
    is_change_hour,
    offset_stated,
    to_utc,
    wall_time,
    zone_named,
    zone_stated,
)
from controller.inputs.series.series import DAY_S
from controller.runtime.errors import InputError
from controller.runtime.series_keys import FileSeries, option
from solver.inputs import Floats

_ZONE_CURE = f"name the zone that its times are in, like {option('timezone', 'Europe/Rome')}"


@dataclass(frozen=True)
class Instants:
    """The instant of each value, in the order of the file."""

    times_s: Floats
    """NaN where the clock skips the stated time."""
    walls_s: Floats
    lengths_s: Floats
    lines: NDArray[np.int64]
    at_end: bool
    zone: tzinfo
    zone_note: str
    side_note: str
    notes: tuple[str, ...] = ()
    columns: tuple[int, ...] = ()
    slots: tuple[int, ...] = ()
    counted: bool = False
    bounded: bool = False
    """Whether the file gives each value an interval, and not one time."""
    zone_from: Literal["file", "keys", "default"] = "default"

    def ordered(self, values: Floats) -> tuple["Instants", Floats]:
        """In order of time, once each, and without the padding of a clock change."""
        skipped = np.isnan(self.times_s)
        if (stated := skipped & (np.nan_to_num(values) != 0)).any():
            raise InputError(
                f"{self._place(int(stated.argmax()))} does not exist in {self.zone}; if the times "
                f"ignore summer time, set {option('timezone', 'UTC')}, or Etc/GMT-1 for UTC+1"
            )
        blank = np.isnan(values) | ((values == 0) & bool(self.slots))
        totals = self._totals()
        order = np.lexsort((np.isnan(values), blank, self.times_s))
        order = order[~(skipped | totals)[order]]
        again = np.diff(self.times_s[order], prepend=-np.inf) == 0
        for earlier, later in zip(order[np.flatnonzero(again) - 1], order[again], strict=True):
            if blank[later]:
                continue
            changing = self._may_be_set_back(self.walls_s[later])
            if values[earlier] != values[later] or (changing and self.zone_from == "default"):
                cure = _ZONE_CURE if changing else "keep one row for each time"
                raise InputError(
                    f"{self._place(later)} is also the time of row {self.lines[earlier]}; {cure}"
                )
        kept = order[~again]
        times_s, walls_s, lengths_s = self.times_s[kept], self.walls_s[kept], self.lengths_s[kept]
        instants = replace(self, times_s=times_s, walls_s=walls_s, lengths_s=lengths_s)
        notes = ("rows that total other rows are left out",) if totals.any() else ()
        return replace(instants, lines=self.lines[kept], notes=self.notes + notes), values[kept]

    def _may_be_set_back(self, wall_s: float) -> bool:
        autumn = is_change_hour(wall_s) and wall_time(wall_s).month != 3
        return autumn and _is_fixed(self.zone) and self.zone_from != "file"

    def _totals(self) -> NDArray[np.bool_]:
        """The rows whose interval is made up of shorter rows, as a day's is of its hours."""
        totals = np.zeros(len(self.walls_s), dtype=bool)
        lengths_s = np.unique(self.lengths_s[self.lengths_s > 0])
        for length_s in lengths_s[1:][-20:]:
            shorter = (self.lengths_s > 0) & (self.lengths_s <= length_s / 2)
            starts_s, rows = np.unique(self.walls_s[shorter]), self.lengths_s == length_s
            walls_s = self.walls_s[rows]
            inside = starts_s.searchsorted(walls_s + length_s) - starts_s.searchsorted(walls_s)
            whole_days = (length_s >= DAY_S - 60) & (walls_s % DAY_S == 0)
            totals[rows] = (inside > 1) & (np.isin(walls_s, starts_s) | whole_days)
        return totals

    def _place(self, index: int) -> str:
        return f"row {self.lines[index]}: {wall_time(self.walls_s[index]):%Y-%m-%d %H:%M}"


def read_instants(table: Table, keys: FileSeries, default_zone: tzinfo) -> Instants:
    if table.date_column is None:
        return _listed(table, keys, keys.timezone or default_zone)
    if keys.start is not None:
        raise InputError("has times of its own; leave out start")
    times = read_row_times(table, table.date_column, keys)
    names = " ".join(table.header[column] for column in times.columns[:2])
    zone = zone_named(table.header[times.columns[0]]) or zone_named(names)
    if zone and keys.timezone and not _is_fixed(zone) and "/" not in names:
        zone = None  # A lone "CET" may or may not mean summer time too.
    stated = (
        zone or offset_stated(table.facts) or (None if keys.timezone else zone_stated(table.facts))
    )
    zone = stated or keys.timezone or default_zone
    at_end, why = _stamped_at_end(table, times, keys)
    local = bool(np.isnan(times.utc_offsets_s).any())
    notes = []
    lines = np.repeat(table.lines, len(times.slots) or 1)
    rises = np.sign(np.diff(times.walls_s))
    direction = -1 if rises.sum() < 0 else 1
    if direction < 0:
        notes.append("the newest row comes first")
    if times.slots:
        notes.append(f"a row a day, in {len(times.slots)} columns")
    times_s = _counted_times(times, zone, lines) if times.counted else None
    if times_s is None:
        times_s = _clock_times(times.walls_s[::direction], zone, at_end)[::direction]
    times_s = np.where(np.isnan(times.utc_offsets_s), times_s, times.walls_s - times.utc_offsets_s)
    if local and not keys.timezone and not stated and _is_fixed(zone):
        _check_no_spring_change(times.walls_s, lines)
    return Instants(
        times_s=times_s,
        walls_s=times.walls_s,
        lengths_s=times.lengths_s,
        lines=lines,
        at_end=at_end,
        zone=zone,
        zone_note=f"times without an offset are in {zone}" if local else "times have an offset",
        side_note=why,
        notes=tuple(notes),
        columns=times.columns,
        slots=times.slots,
        counted=times.counted,
        bounded=times.side != "hour" and not np.isnan(times.lengths_s).all(),
        zone_from="file" if stated or not local else "keys" if keys.timezone else "default",
    )


def _listed(table: Table, keys: FileSeries, zone: tzinfo) -> Instants:
    if keys.start is None or keys.step is None:
        raise InputError(
            f"row {table.lines[0]}: has no date; write times like 2024-07-15 06:00, or for a "
            f"bare list of values set {option('start', '2024-01-01')} and {option('step', '15min')}"
        )
    start = (parse_interval(keys.start) or (None,))[0]
    if start is None or start.day_first_s != start.month_first_s:
        raise InputError(f"start {keys.start!r} is not a time; write it like 2024-01-01T00:00")
    wall_s = np.array([start.day_first_s + np.nan_to_num(start.clock_s)])
    first_s = to_utc(wall_s, zone) if np.isnan(start.utc_offset_s) else wall_s - start.utc_offset_s
    if np.isnan(first_s[0]):
        raise InputError(f"start {keys.start!r} does not exist in {zone}; add an offset")
    lines, step_s = np.array(table.lines), keys.step.total_seconds()
    # In a single column an empty line is a missing value, and must not move the later ones.
    places = lines - lines[0] if len(table.header) == 1 else np.arange(len(lines))
    if len(lines) > 2 and (np.diff(places) == 2).all():
        places //= 2
    if places[-1] * step_s > 100 * 366 * DAY_S:
        raise InputError("its values would last over 100 years; check step")
    times_s = first_s + step_s * places
    lengths_s = np.full(len(lines), step_s)
    notes = f"a start without an offset is in {zone}", "a list of values, one a step"
    return Instants(times_s, times_s, lengths_s, lines, False, zone, *notes)


def _is_fixed(zone: tzinfo) -> bool:
    return zone.utcoffset(None) is not None


def _stamped_at_end(table: Table, times: RowTimes, keys: FileSeries) -> tuple[bool, str]:
    if times.counted:
        return False, "the periods of each day are numbered from 1"
    if times.side or not np.isnan(times.lengths_s).all():
        return False, "each value has a start and an end"
    name = table.header[times.columns[0]]
    if keys.stamps or words.START.within(name) != words.END.within(name):
        at_end = keys.stamps == "end" if keys.stamps else words.END.within(name)
        return at_end, f"a time is the {'end' if at_end else 'start'} of its interval"
    walls_s = np.unique(times.walls_s)
    if len(walls_s) > 1:
        first_day_s = 2 * walls_s[0] - walls_s[1]
        titled = any(
            first_day_s in found[0][:2] for found in map(parse_interval, table.title) if found
        )
        late = first_day_s % DAY_S == 0 and walls_s[0] % DAY_S > 0
        if (times.clocks_s == DAY_S).any() or (late and (titled or walls_s[-1] % DAY_S == 0)):
            return True, (
                "a time is the end of its interval, since the days begin one step after midnight; "
                f"if not, set {option('stamps', 'start')}"
            )
    return False, f"a time is the start of its interval; if not, set {option('stamps', 'end')}"


def _counted_times(times: RowTimes, zone: tzinfo, lines: NDArray[np.int64]) -> Floats | None:
    """None if the numbers follow the clock after all, by skipping or repeating an hour."""
    days_s, day_of = np.unique(times.days_s, return_inverse=True)

    def midnights(walls_s: Floats) -> Floats:
        # Where the clock skips midnight, the day begins a second after 23:59:59.
        found = to_utc(walls_s, zone)
        return np.where(np.isnan(found), to_utc(walls_s - 1, zone) + 1, found)[day_of]

    times_s = midnights(days_s) + times.clocks_s
    beyond = times_s >= midnights(days_s + DAY_S)
    if times.slots:
        return np.where(beyond, np.nan, times_s)
    if times.clocks_s.max() < DAY_S:
        return None if beyond.any() or len(np.unique(times_s)) < len(times_s) else times_s
    if beyond.any():
        index = int(beyond.argmax())
        day = f"{wall_time(times.days_s[index]):%Y-%m-%d}"
        raise InputError(f"row {lines[index]}: {day} has fewer hours in {zone}; {_ZONE_CURE}")
    return times_s


def _clock_times(walls_s: Floats, zone: tzinfo, at_end: bool) -> Floats:
    """An interval that ends as the clock changes may be stamped by the old clock or the new."""
    times_s = to_utc(walls_s, zone)
    if not at_end or (np.diff(times_s) > 0).all():
        return times_s
    by_old_clock = to_utc(walls_s - 1, zone) + 1
    faults = [(~(np.diff(each) > 0)).sum() for each in (times_s, by_old_clock)]
    return by_old_clock if faults[1] < faults[0] else times_s


def _check_no_spring_change(walls_s: Floats, lines: NDArray[np.int64]) -> None:
    """Local times that were taken for UTC lack exactly one hour of a Sunday night in March."""
    walls_s, rows = np.unique(walls_s, return_index=True)
    steps_s = np.diff(walls_s)
    for index in np.flatnonzero(steps_s == steps_s.min(initial=DAY_S) + 3600):
        if is_change_hour(walls_s[index + 1]) and wall_time(walls_s[index + 1]).month == 3:
            raise InputError(
                f"row {lines[rows[index + 1]]}: an hour is missing just when clocks change; "
                f"{_ZONE_CURE}, or {option('timezone', 'UTC')} if it is a gap"
            )
