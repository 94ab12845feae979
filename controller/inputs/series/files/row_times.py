"""What a table's own columns say about the time of each value."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from controller.inputs.series.files import words
from controller.inputs.series.files.stamps import (
    FIRST_YEAR,
    LAST_YEAR,
    Stamp,
    is_dated,
    parse_clocks,
    parse_interval,
    parse_serial,
)
from controller.inputs.series.files.table import Table
from controller.inputs.series.series import DAY_S
from controller.runtime.errors import InputError
from controller.runtime.series_keys import FileSeries, option
from solver.inputs import Floats

_NO_STAMP = Stamp(np.nan, np.nan)
_NUMBERED = re.compile(r"(?:[^\W\d]+ ?)?(\d{1,3})(?:\.0)?")


@dataclass(frozen=True)
class RowTimes:
    """One entry for each value: for each row, or with a row a day for each of its `slots`."""

    days_s: Floats
    clocks_s: Floats
    utc_offsets_s: Floats
    """NaN where the cell has none."""
    lengths_s: Floats
    """By the wall clock, up to the stated end. NaN without one."""
    columns: tuple[int, ...]
    """Those that hold times; the one that gives the stamps comes first."""
    slots: tuple[int, ...] = ()
    side: Literal["start", "hour"] | None = None
    """Whether a time is known to start a stated interval, or is the number of a clock's hour."""
    counted: bool = False
    """Whether `clocks_s` is the time since midnight, which differs on the day of a change."""

    @property
    def walls_s(self) -> Floats:
        return self.days_s + self.clocks_s


def read_row_times(table: Table, date_column: int, keys: FileSeries) -> RowTimes:
    serial = not any(map(is_dated, table.cells(date_column, 20)))
    others = [n for n in range(min(len(table.header), 200)) if n != date_column]
    dated = [date_column, *(n for n in others if _holds_dates(table, n, serial))]
    clocked = [n for n in others if _mostly([parse_clocks(c) for c in table.cells(n, 20)])]
    slots = [n for n in others if parse_clocks(table.header[n])]
    slots.sort(key=lambda column: _clock_s(table.header[column]))
    if len(slots) < 4:
        slots = _numbered_slots(table, others)
    numbered = [n for n in others if n not in slots and _holds_hour_numbers(table, n)]
    finer = bool(clocked or slots or numbered)
    times = [_dates(table, column, keys, serial=serial, finer=finer) for column in dated[:4]]
    if any(np.ptp(each.walls_s) > 0 for each in times):
        times = [each for each in times if np.ptp(each.walls_s)]  # Not the export's own date.
    if not any(each.clocks_s.any() for each in times):
        if slots:
            return _with_slots(table, times[0], slots, keys)
        if clocked:
            days = times * 2 if len(times) == 1 else times
            times = [_with_clocks(table, *pair) for pair in zip(days, clocked, strict=False)]
        elif numbered:
            times = [_with_numbers(table, times[0], numbered, keys)]
    found = _paired(table, times)
    if keys.stamps != "start" and np.isnan(found.lengths_s).all():
        found = replace(found, clocks_s=_with_closing_midnights(found))
    return replace(found, columns=(*found.columns, *dated, *clocked, *numbered))


def _with_closing_midnights(times: RowTimes) -> Floats:
    """The clocks, with 24:00 for a 00:00 that follows the evening of its own date."""
    rises = np.sign(np.diff(times.walls_s))
    order = -1 if rises.sum() < 0 else 1
    days_s, clocks_s = times.days_s[::order], times.clocks_s[::order]
    after_evening = (np.diff(days_s) == 0) & (clocks_s[:-1] >= 0.75 * DAY_S)
    closing = (clocks_s == 0) & np.append(False, after_evening)
    in_order = (rises == -order).sum() <= 2 * closing.sum() + len(rises) // 100
    if not in_order or 2 * closing.sum() <= (clocks_s[1:] == 0).sum():
        return times.clocks_s
    return np.where(closing, DAY_S, clocks_s)[::order]


def _clock_s(name: str) -> float:
    return (parse_clocks(name) or (_NO_STAMP,))[0].clock_s


def _mostly(found: Sequence[object]) -> bool:
    return 2 * sum(map(bool, found)) > len(found)


def _holds_dates(table: Table, column: int, serial: bool) -> bool:
    cells, name = table.cells(column, 20), table.header[column]
    sided = words.START.within(name) or words.END.within(name)
    if serial:
        return sided and all(map(parse_serial, cells))
    # A counter in Wh can have the eight digits of a date.
    named = sided or words.TIME.within(name)
    return _mostly([is_dated(cell) and (named or not cell[:8].isdecimal()) for cell in cells])


def _holds_hour_numbers(table: Table, column: int) -> bool:
    if not words.HOUR_NUMBER.within(table.header[column]):
        return False
    numbers = [_NUMBERED.fullmatch(cell) for cell in table.cells(column, 20)]
    return all(numbers) and len({number[1] for number in numbers if number}) > 1


def _numbered_slots(table: Table, columns: list[int]) -> list[int]:
    """Columns such as 1 to 24, or H1 to H25, beside dates without a time."""
    found = {n: match for n in columns if (match := _NUMBERED.fullmatch(table.header[n]))}
    numbers = [int(match[1]) for match in found.values()]
    hourly = all(
        re.match(r"\d|(h|he|hour|or[ae]|hora|q)\W?\d", m[0].lower()) for m in found.values()
    )
    whole = len(numbers) in (24, 25, 48, 50, 96, 100) and numbers[0] <= 1
    return list(found) if hourly and whole and (np.diff(numbers) == 1).all() else []


def _dates(table: Table, column: int, keys: FileSeries, *, serial: bool, finer: bool) -> RowTimes:
    cells = table.cells(column)
    parsed = list(map(parse_serial if serial else parse_interval, cells))
    if None in parsed:
        if column != table.date_column:  # The stamps can do without their ends.
            parsed = [each or (_NO_STAMP, None) for each in parsed]
        else:
            cure = f"write it like 2024-07-15 06:00, in a year from {FIRST_YEAR} to {LAST_YEAR}"
            raise _bad_cell(table, column, parsed.index(None), f"is not a time; {cure}")
    starts = np.array([each[0] for each in parsed if each], dtype=float)
    ends = np.full_like(starts, np.nan)
    if any(each[1] for each in parsed if each):
        ends = np.array([each[1] or _NO_STAMP for each in parsed if each])
    order = _date_order(table, column, starts, keys, finer)
    days_s, clocks_s = starts[:, order], np.nan_to_num(starts[:, 2])
    lengths_s = np.where(
        np.isnan(ends[:, order]),
        (ends[:, 2] - clocks_s) % DAY_S,
        ends[:, order] + np.nan_to_num(ends[:, 2]) - days_s - clocks_s,
    )
    return RowTimes(days_s, clocks_s, starts[:, 3], lengths_s, (column,))


def _date_order(table: Table, column: int, stamps: Floats, keys: FileSeries, finer: bool) -> int:
    """0 if the day comes first, 1 if the month does."""
    known = ~np.isnan(stamps[:, :2]).all(axis=1)
    days_s = stamps[known, :2]
    misfits = np.isnan(days_s).sum(axis=0)
    if keys.dates or misfits.any():
        order = int(keys.dates == "month-first" if keys.dates else misfits.argmin())
        if misfits[order]:
            index = int((np.isnan(stamps[:, order]) & known).argmax())
            problem = f"is not a date with the {('day', 'month')[order]} first; correct it"
            raise _bad_cell(table, column, index, problem)
        return order
    differ = stamps[:, 0] != stamps[:, 1]
    if not (differ & known).any():
        return 0
    # Read the wrong way, days that follow each other fall a month apart.
    runs = [(np.diff(np.unique(days_s[:, order])) == DAY_S).sum() for order in (0, 1)]
    if (finer or np.nan_to_num(stamps[:, 2]).any()) and runs[0] != runs[1]:
        return int(runs[1] > runs[0])
    if table.separator == ";" or words.folded(table.header[column]).count("dd mm"):
        return 0
    cure = f"{option('dates', 'day-first')} or {option('dates', 'month-first')}"
    problem = f"may have the day or the month first; set {cure}"
    raise _bad_cell(table, column, int((differ & known).argmax()), problem)


def _with_clocks(table: Table, days: RowTimes, column: int) -> RowTimes:
    parsed = list(map(parse_clocks, table.cells(column)))
    if None in parsed:
        raise _bad_cell(table, column, parsed.index(None), "is not a time; write it like 06:00")
    starts = np.array([each[0] for each in parsed if each], dtype=float)
    ends_s = np.array([(each[1] or _NO_STAMP).clock_s for each in parsed if each])
    lengths_s = (ends_s - starts[:, 2]) % DAY_S
    return RowTimes(days.days_s, starts[:, 2], starts[:, 3], lengths_s, (column, *days.columns))


def _with_numbers(table: Table, days: RowTimes, columns: list[int], keys: FileSeries) -> RowTimes:
    found = {}
    for column in columns:
        matches = list(map(_NUMBERED.fullmatch, table.cells(column)))
        if None in matches:
            raise _bad_cell(table, column, matches.index(None), "is not the number of an hour")
        found[column] = np.array([float(match[1]) for match in matches if match])
    finest = max(found, key=lambda column: found[column].max())
    return _counted(replace(days, columns=(finest, *days.columns)), found[finest], keys)


def _counted(days: RowTimes, numbers: Floats, keys: FileSeries) -> RowTimes:
    """Numbers from 1 count the periods of a day. Numbers from 0 are the clock's hours."""
    highest, lowest = numbers.max(), numbers.min()
    step_s = 3600 if highest <= 25 else 1800 if highest <= 50 else 900 if highest <= 100 else 300
    step = keys.step.total_seconds() if keys.step else step_s
    if not keys.stamps and lowest > 1 and highest < 24:
        raise InputError(
            f"its hours may count from 0 or from 1; set {option('stamps', 'start')} if hour 1 "
            f"starts at 01:00, or {option('stamps', 'end')} if it ends then"
        )
    from_one = keys.stamps == "end" if keys.stamps else bool(lowest)
    clocks_s = (numbers - from_one) * step
    lengths_s = np.full(len(numbers), float(step))
    days = replace(days, side="start" if from_one else "hour", counted=from_one)
    return replace(days, clocks_s=clocks_s, lengths_s=lengths_s)


def _with_slots(table: Table, days: RowTimes, slots: list[int], keys: FileSeries) -> RowTimes:
    """A row a day, with a column for each part of it."""
    unknown = np.full(len(slots) * len(days.days_s), np.nan)
    days_s = days.days_s.repeat(len(slots))
    times = RowTimes(days_s, unknown, unknown, unknown, days.columns, tuple(slots))
    names, rows = [table.header[slot] for slot in slots], len(days.days_s)
    clocks = [each for each in map(parse_clocks, names) if each]
    if len(clocks) < len(slots):
        numbers = [float(match[1]) for match in map(_NUMBERED.fullmatch, names) if match]
        return _counted(times, np.tile(numbers, rows), keys)
    clocks_s = np.array([start.clock_s for start, _ in clocks], dtype=float)
    lengths_s = (np.array([(end or _NO_STAMP).clock_s for _, end in clocks]) - clocks_s) % DAY_S
    if clocks_s[0] == 0 and np.isnan(lengths_s[0]) and slots[0] - 1 == slots[-1] > slots[1]:
        clocks_s[0] = DAY_S  # A last column of 00:00 ends the day.
    return replace(times, clocks_s=np.tile(clocks_s, rows), lengths_s=np.tile(lengths_s, rows))


def _paired(table: Table, times: list[RowTimes]) -> RowTimes:
    """Of two columns of times, one starts each interval and the other ends it."""
    whole = [each for each in times if not np.isnan(each.days_s).any()]
    # Where the same times come twice, those in UTC need no zone.
    first = next((each for each in whole if "utc" in _name(table, each).lower()), whole[0])
    for other in times:
        start, end = first, other
        if np.nanmedian(end.walls_s - start.walls_s) < 0 and not np.isnan(other.days_s).any():
            start, end = other, first
        lengths_s = end.walls_s - start.walls_s
        if start.columns[1:] and start.columns[1:] == end.columns[1:]:  # Two clocks, one date.
            lengths_s %= DAY_S
        names = _name(table, start), _name(table, end)
        same_zone = ("utc" in names[0].lower()) == ("utc" in names[1].lower())
        named = words.START.within(names[0]) or words.END.within(names[1])
        joined = (end.walls_s[:-1] == start.walls_s[1:]) | (end.walls_s[1:] == start.walls_s[:-1])
        if other is not first and same_zone and (named or _mostly(joined.tolist())):
            return replace(start, lengths_s=lengths_s, side="start")
    return first


def _name(table: Table, times: RowTimes) -> str:
    return table.header[times.columns[0]]


def _bad_cell(table: Table, column: int, index: int, problem: str) -> InputError:
    return InputError(f"row {table.lines[index]}: {table.cells(column)[index]!r:.60} {problem}")
