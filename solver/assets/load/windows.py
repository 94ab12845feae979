"""A load's daily windows on the wall clock, and how they fall on steps. Times are since 1970."""

import re
from datetime import date, datetime, timedelta
from functools import lru_cache
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from solver.inputs import Floats

_DAY_S, _DAY_MINUTES = 86_400, 1440
_NEAR = range(-2, 4)
_HOURS = re.compile(r"(\d\d?)(?::([0-5]\d))? *- *(\d\d?)(?::([0-5]\d))?")


class Window(NamedTuple):
    opens_s: float
    due_s: float

    def hours_within(self, from_s: float, until_s: float) -> float:
        return max(min(until_s, self.due_s) - max(from_s, self.opens_s), 0.0) / 3600


class Steps(NamedTuple):
    """By step. One step may hold both the end of a window and the start of the next."""

    closing_h: Floats
    """Its hours in windows that are due by its end."""
    open_h: Floats
    """Its hours in the window that is open at its end."""
    deadlines: Floats
    """How many windows are due within it or at its end."""
    next_due_s: Floats
    """The first deadline after its start."""
    after_h: float
    """What is left of the window that is open when the last step ends, or 0."""

    @property
    def in_first(self) -> Floats:
        """1 until the step of the first deadline, and 0 after it."""
        return np.asarray(self.next_due_s == self.next_due_s[0], dtype=float)


class Windows(NamedTuple):
    """In minutes from midnight. A window that crosses midnight is due after 1440."""

    opens: int
    due: int
    zone: str

    def at(self, time_s: float) -> Window:
        """The one that is open, or else the next."""
        return next(each for each in _around(self, int(time_s // _DAY_S)) if each.due_s > time_s)

    def over(self, start_s: float, hours: Floats) -> Steps:
        edges_s = (start_s + 3600 * np.append(0.0, hours.cumsum())).round(3)
        days = range(int(edges_s[0] // _DAY_S), int(edges_s[-1] // _DAY_S) + 1)
        opens_s, due_s = np.array(sorted({each for day in days for each in _around(self, day)})).T
        index = due_s.searchsorted(edges_s, side="right")
        since_s = (edges_s - opens_s[index]).clip(0)
        inside_h = np.diff(np.append(0.0, (due_s - opens_s).cumsum())[index] + since_s) / 3600
        open_h = np.minimum(since_s[1:] / 3600, inside_h)
        is_open = opens_s[index[-1]] <= edges_s[-1]
        after_h = float(due_s[index[-1]] - edges_s[-1]) / 3600 if is_open else 0.0
        return Steps(inside_h - open_h, open_h, np.diff(index) * 1.0, due_s[index[:-1]], after_h)

    def on_the_clock(self, time_s: float) -> str:
        return f"{datetime.fromtimestamp(time_s, ZoneInfo(self.zone)):%H:%M on %Y-%m-%d}"


@lru_cache(maxsize=1024)
def parse_windows(hours: str, zone: str) -> Windows:
    """A window that ends when it begins lasts the whole day."""
    if found := _HOURS.fullmatch(hours.strip()):
        opens, due = (60 * int(found[n]) + int(found[n + 1] or 0) for n in (1, 3))
        if max(opens, due) <= _DAY_MINUTES:
            opens %= _DAY_MINUTES
            return Windows(opens, opens + ((due - opens) % _DAY_MINUTES or _DAY_MINUTES), zone)
    raise ValueError(f'{hours!r:.40} is not one window a day, like "18:00-07:00"')


@lru_cache(maxsize=4096)
def _around(windows: Windows, day: int) -> tuple[Window, ...]:
    """Those near a day of UTC, in any zone. One that a clock change skips whole is left out."""
    zone, dates = ZoneInfo(windows.zone), (date(1970, 1, 1) + timedelta(day + n) for n in _NEAR)
    found = (Window(*(_instant_s(each, at, zone) for at in windows[:2])) for each in dates)
    return tuple(each for each in found if each.due_s > each.opens_s)


def _instant_s(day: date, minutes: int, zone: ZoneInfo) -> float:
    """When the clock first shows that time or a later one."""
    wall = datetime(day.year, day.month, day.day, tzinfo=zone) + timedelta(minutes=minutes)
    while wall.timestamp() > wall.replace(fold=1).timestamp():
        wall += timedelta(minutes=1)
    return wall.timestamp()
