"""Series that follow the wall clock and the calendar."""

import logging
from dataclasses import dataclass
from datetime import date, datetime
from functools import lru_cache
from itertools import pairwise
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from controller.inputs.series.public_holidays import holidays_in
from controller.inputs.series.series import DAY_S, Series, Timeline
from controller.runtime.calendar_keys import (
    DAY_MINUTES,
    DAYS,
    MONTHS,
    CalendarKeys,
    DailyKeys,
    Holidays,
    Period,
    PeriodsKeys,
)
from controller.runtime.errors import InputError
from controller.runtime.quantities import Quantity
from solver.inputs import Floats

_log = logging.getLogger(__name__)
_YEAR = (2, len(MONTHS), len(DAYS))
"""The kinds of day: ordinary or holiday, by month, by day of the week."""
_FIRST_DAY = date(1970, 1, 1)


@dataclass(frozen=True, eq=False)
class Timetable(Series):
    """An hour that the clock repeats has its value twice, and one that it skips has none."""

    starts_s: Floats
    """Where each part of a day begins, from midnight."""
    values: Floats
    """By kind of day, then by part of the day."""
    zone: ZoneInfo
    holidays: Holidays = Holidays()  # noqa: RUF009 - a tuple.
    not_holidays: Holidays = Holidays()  # noqa: RUF009

    @property
    def bounds(self) -> tuple[float, float]:
        return float(self.values.min()), float(self.values.max())

    @property
    def foreknown(self) -> Series:
        return self

    def means(self, edges_s: Floats) -> Floats:
        days = range(int(edges_s[0] // DAY_S), int(edges_s[-1] // DAY_S) + 1)
        return _laid_out(self, days).means(edges_s)

    def on_the_wall(self, days: range) -> Timeline:
        """On days since 1970, as if the wall clock showed UTC."""
        numbers = np.arange(days.start, days.stop)
        months = numbers.astype("datetime64[D]").astype("datetime64[M]").astype(int)
        weekdays = (numbers + _FIRST_DAY.weekday()) % len(DAYS)
        years = range(_FIRST_DAY.year + months[0] // 12, _FIRST_DAY.year + months[-1] // 12 + 1)
        free = [(day - _FIRST_DAY).days for year in years for day in self.holidays_in(year)]
        values = self.values[np.isin(numbers, free).astype(int), months % 12, weekdays]
        starts_s = DAY_S * numbers[:, None] + self.starts_s
        return Timeline(np.append(starts_s, DAY_S * days.stop), values.ravel())

    def holidays_in(self, year: int) -> frozenset[date]:
        return holidays_in(year, self.holidays) - holidays_in(year, self.not_holidays)


@lru_cache(maxsize=64)
def _laid_out(timetable: Timetable, days: range) -> Timeline:
    """Over days in UTC. Between two clock changes it is the wall's timeline, shifted."""
    wall = timetable.on_the_wall(range(days.start - 1, days.stop + 1))
    starts, values = [], []
    for start_s, end_s, offset_s in _between_clock_changes(timetable.zone, days):
        edges_s = wall.edges_s - offset_s
        first, last = edges_s.searchsorted(start_s, "right") - 1, edges_s.searchsorted(end_s)
        starts.append(np.maximum(edges_s[first:last], start_s))
        values.append(wall.values[first:last])
    return Timeline(np.concatenate([*starts, [DAY_S * days.stop]]), np.concatenate(values))


@lru_cache(maxsize=64)
def _between_clock_changes(zone: ZoneInfo, days: range) -> list[tuple[int, int, float]]:
    """The start, the end and the offset from UTC of each stretch."""

    def offset_s(time_s: int) -> float:
        offset = datetime.fromtimestamp(time_s, zone).utcoffset()
        return offset.total_seconds() if offset else 0.0

    edges_s = [DAY_S * days.start]
    for day in days:
        before_s, after_s = DAY_S * day, DAY_S * (day + 1)
        if (offset := offset_s(before_s)) != offset_s(after_s):
            while (middle_s := (before_s + after_s) // 2) > before_s:
                same = offset_s(middle_s) == offset
                before_s, after_s = (middle_s, after_s) if same else (before_s, middle_s)
            edges_s.append(after_s)
    stretches = pairwise([*edges_s, DAY_S * days.stop])
    return [(start_s, end_s, offset_s(start_s)) for start_s, end_s in stretches if start_s < end_s]


def timetable_of(keys: CalendarKeys, zone: ZoneInfo, quantity: Quantity, place: str) -> Timetable:
    """Raises `InputError`. `place` is for warnings."""
    if isinstance(keys, PeriodsKeys):
        return _of_periods(keys, zone, quantity, place)
    given, days = (keys.daily, 1) if isinstance(keys, DailyKeys) else (keys.weekly, len(DAYS))
    values = quantity.checked(np.array(given), lambda index: f"value {index + 1}").reshape(days, -1)
    parts = values.shape[1]
    starts_s = np.arange(parts) * (DAY_S / parts)
    return Timetable(starts_s, np.broadcast_to(values, (*_YEAR, parts)), zone)


def _of_periods(keys: PeriodsKeys, zone: ZoneInfo, quantity: Quantity, place: str) -> Timetable:
    periods, otherwise = keys.periods, np.nan if keys.otherwise is None else keys.otherwise
    values = quantity.checked(
        np.array([*(period.value for period in periods), otherwise]),
        lambda index: f"periods[{index}].value" if index < len(periods) else "otherwise",
    )
    minutes = {minute for period in periods for stretch in period.hours for minute in stretch}
    starts = np.array(sorted({0, *minutes} - {DAY_MINUTES}))
    matches = np.array([_matches(period, starts) for period in periods])
    holding = np.where(matches.any(axis=0), matches.argmax(axis=0), len(periods))
    if keys.otherwise is None and len(gaps := np.argwhere(holding == len(periods))):
        _, month, day, part = gaps[0]
        raise InputError(
            f"no period holds at {starts[part] // 60:02}:{starts[part] % 60:02} on a "
            f"{DAYS[day].title()} in {MONTHS[month].title()}; add one, or a value for `otherwise`"
        )
    for warning in _overshadowed(periods, matches, holding):
        _log.warning("%s: %s; the first match holds, so move it up", place, warning)
    timetable = Timetable(60.0 * starts, values[holding], zone, keys.holidays, keys.not_holidays)
    timetable.holidays_in(datetime.now(zone).year)
    return timetable


def _matches(period: Period, starts: NDArray[np.intp]) -> NDArray[np.bool_]:
    """By kind of day and part of the day. A holiday is also its day of the week."""
    days = np.array([period.days is None or day in period.days for day in range(len(DAYS))])
    days = np.array([days, days | period.names_holidays])
    months = np.array([month in period.months for month in range(len(MONTHS))])
    hours = np.any([(start <= starts) & (starts < end) for start, end in period.hours], axis=0)
    return np.asarray(days[:, None, :, None] & months[:, None, None] & hours)


def _overshadowed(
    periods: tuple[Period, ...], matches: NDArray[np.bool_], holding: NDArray[np.intp]
) -> list[str]:
    """What looks like a mistake in the order of the periods."""
    warnings = []
    for index, period in enumerate(periods):
        rivals = np.unique(holding[1][matches[index, 1]]) if period.names_holidays else ()
        by_weekday = [n for n in rivals if periods[n].days and not periods[n].names_holidays]
        if not (holding == index).any():
            warnings.append(f"periods[{index}] never holds")
        elif by_weekday:
            warnings.append(f"on holidays, periods[{index}] gives way to periods[{by_weekday[0]}]")
    return warnings
