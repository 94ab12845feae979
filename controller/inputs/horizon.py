"""The steps that plans, prices and trades are counted in."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone
from functools import cached_property, lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from controller.runtime.errors import InputError
from solver.inputs import Floats

_SHORTEST_S = 1e-3


@dataclass(frozen=True)
class Horizon:
    """The steps from now on. The first is what is left of the step that began at `start`."""

    now: datetime
    start: datetime
    step: timedelta
    steps: int

    @classmethod
    def at(cls, now: datetime, step: timedelta, steps: int, zone: ZoneInfo) -> "Horizon":
        return cls(now, step_start(now, step, zone), step, steps)

    @property
    def end(self) -> datetime:
        return self.start + self.step * self.steps

    @cached_property
    def edges_s(self) -> Floats:
        """Seconds since 1970 at each step's start, and at the end."""
        edges = self.start.timestamp() + self.step.total_seconds() * np.arange(self.steps + 1)
        edges[0] = min(self.now.timestamp(), edges[1] - _SHORTEST_S)
        return edges

    @cached_property
    def middles_s(self) -> Floats:
        """Of the whole steps."""
        return self.edges_s[1:] - self.step.total_seconds() / 2

    @cached_property
    def hours(self) -> Floats:
        return np.diff(self.edges_s) / 3600

    def step_at(self, moment: datetime) -> int | None:
        step = (moment - self.start) // self.step
        return step if 0 <= step < self.steps else None

    def start_of(self, step: int) -> datetime:
        return self.start + self.step * step


def step_start(moment: datetime, step: timedelta, zone: ZoneInfo) -> datetime:
    """Steps are counted from midnight in standard time, so a clock change does not move them.

    That is the zone's legal standard time, which in Ireland is the summer's. Stores have their
    steps by it, so it must not become `winter_offset`.
    """
    local = moment.astimezone(zone)
    standard = (local.utcoffset() or timedelta()) - (local.dst() or timedelta())
    midnight = datetime(1970, 1, 1, tzinfo=UTC) - standard
    return midnight + step * ((moment - midnight) // step)


def winter_offset(moment: datetime, zone: ZoneInfo) -> timedelta:
    """From UTC, with the clocks not put forward. It is the best guess at the sun's time."""
    local = moment.astimezone(zone)
    standard = (local.utcoffset() or timedelta()) - (local.dst() or timedelta())
    return standard + _put_back_by(zone, local.year)


@lru_cache(maxsize=16)
def _put_back_by(zone: ZoneInfo, year: int) -> timedelta:
    """Ireland and Morocco call their later time standard, and have negative daylight saving."""
    weeks = (datetime(year, 1, 1, tzinfo=zone) + timedelta(weeks=n) for n in range(52))
    return min(timedelta(), *(each.dst() or timedelta() for each in weeks))


def local_midnight(moment: datetime, zone: ZoneInfo, days_later: int = 0) -> datetime:
    day = moment.astimezone(zone).date() + timedelta(days=days_later)
    return datetime(day.year, day.month, day.day, tzinfo=zone).astimezone(UTC)


def parse_time(text: str, zone: ZoneInfo, option: str) -> datetime:
    """Read an ISO 8601 time from the command line. Without an offset it is in `zone`."""
    try:
        moment = _as_printed(text, zone) or datetime.fromisoformat(text.strip())
    except ValueError:
        raise InputError(
            f"{option}: {text!r} is not a time; write it like 2024-07-15 or 2024-07-15T06:00Z"
        ) from None
    if not 1971 <= moment.year <= 2200:
        raise InputError(f"{option}: the year must be from 1971 to 2200, not {moment.year}")
    if moment.tzinfo is None:
        moment = moment.replace(tzinfo=zone)
        if moment.utcoffset() != moment.replace(fold=1).utcoffset():
            raise InputError(
                f"{option}: the clock changes at {text} in {zone.key}; add an offset such as +01:00"
            )
    return moment.astimezone(UTC)


def _as_printed(text: str, zone: ZoneInfo) -> datetime | None:
    """Commands print times like "2026-10-25 02:30 CEST", and people paste them back."""
    wall, _, name = text.strip().rpartition(" ")
    if ":" not in wall or (naive := datetime.fromisoformat(wall)).tzinfo:
        return None
    both = (naive.replace(tzinfo=zone, fold=fold) for fold in (0, 1))
    offsets = (each.utcoffset() for each in both if each.tzname() == name)
    return next((naive.replace(tzinfo=timezone(each or timedelta())) for each in offsets), None)
