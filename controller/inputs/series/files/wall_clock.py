"""From the wall clock to UTC, through both clock changes.

A wall time is given as the seconds since 1970 that it would be in UTC.
"""

import re
from collections import Counter
from collections.abc import Mapping
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

import numpy as np

from controller.inputs.series.series import DAY_S
from solver.inputs import Floats

_EUROPEAN = {"cet": "Europe/Brussels", "mez": "Europe/Berlin", "eet": "Europe/Athens"}


def zone_named(header: str) -> tzinfo | None:
    """As in "Time (UTC+1)" or "MTU (CET/CEST)"."""
    text = re.sub(r"(?<=[a-z])(?=UTC)|_", " ", header).lower()
    if fixed := re.search(r"\b(?:utc|gmt)(?: ?([-+])(0?\d|1[0-4])(?::?([0-5]\d))?)?\b", text):
        offset = timedelta(hours=int(fixed[2] or 0), minutes=int(fixed[3] or 0))
        return timezone(-offset if fixed[1] == "-" else offset)
    named = re.search(r"\b(cet|mez|eet)\b", text)
    return ZoneInfo(_EUROPEAN[named[1]]) if named else None


def offset_stated(facts: Mapping[str, str]) -> tzinfo | None:
    """As Open-Meteo states it: one offset for the whole file."""
    seconds = facts.get("utc offset seconds", "")
    if re.fullmatch(r"-?\d{1,5}", seconds) and abs(int(seconds)) <= 14 * 3600:
        return timezone(timedelta(seconds=int(seconds)))
    return None


def zone_stated(facts: Mapping[str, str]) -> tzinfo | None:
    """As in a title's "Time zone: Europe/Rome"."""
    name = facts.get("timezone") or facts.get("time zone") or facts.get("zeitzone") or ""
    if re.fullmatch(r"(?:UTC|GMT)(?:[-+][\d:]+)?", name):
        return zone_named(name)
    try:
        return ZoneInfo(name) if "/" in name else None
    except (LookupError, OSError, ValueError):
        return None


def wall_time(wall_s: float) -> datetime:
    return datetime.fromtimestamp(wall_s, UTC)


def to_utc(walls_s: Floats, zone: tzinfo) -> Floats:
    """NaN for a time that the clock skips. The order of the rows tells repeated times apart."""
    days_s, day_of = np.unique(walls_s // DAY_S * DAY_S, return_inverse=True)
    before = np.array([_offset_s(day_s - DAY_S, zone) for day_s in days_s])[day_of]
    after = np.array([_offset_s(day_s + 2 * DAY_S, zone) for day_s in days_s])[day_of]
    times_s = walls_s - before
    near = np.flatnonzero(before != after)
    counts, seen = Counter(walls_s[near]), set()
    latest_s: dict[float, float] = {}
    for index, wall_s in zip(near, walls_s[near], strict=True):
        first = _offset_s(wall_s, zone)
        second = _offset_s(wall_s, zone, fold=1)
        times_s[index] = wall_s - first if first >= second else np.nan
        if first > second:
            day = wall_s // DAY_S
            gone_back = wall_s - first < latest_s.get(day, -np.inf)
            if wall_s in seen or (counts[wall_s] == 1 and gone_back):
                times_s[index] = wall_s - second
            seen.add(wall_s)
            latest_s[day] = times_s[index]
    return np.asarray(times_s)


def is_change_hour(wall_s: float) -> bool:
    """Whether clocks in Europe or North America change at about this time."""
    moment = wall_time(wall_s)
    days = {3: (*range(8, 15), *range(25, 32)), 10: range(25, 32), 11: range(1, 8)}
    return moment.weekday() == 6 and moment.day in days.get(moment.month, ()) and moment.hour <= 4


def _offset_s(wall_s: float, zone: tzinfo, fold: int = 0) -> float:
    offset = wall_time(wall_s).replace(tzinfo=zone, fold=fold).utcoffset()
    return offset.total_seconds() if offset else 0.0
