"""The spellings of dates, times and intervals in one cell."""

import re
from calendar import timegm
from datetime import date, datetime
from functools import lru_cache
from math import isnan, nan
from typing import NamedTuple

from controller.inputs.series.files.words import folded
from controller.inputs.series.series import DAY_S

FIRST_YEAR, LAST_YEAR = 1971, 2200
ZONE_HOURS = {
    **dict.fromkeys(("z", "utc", "gmt", "wet"), 0),
    **dict.fromkeys(("cet", "mez", "bst", "west"), 1),
    **dict.fromkeys(("cest", "mesz", "eet"), 2),
    **{"eest": 3, "edt": -4, "est": -5, "cdt": -5, "mdt": -6, "mst": -7, "pdt": -7, "pst": -8},
}
_MONTHS = (
    "jan gen ene|feb fev|mar mrz maa mrt|apr avr abr|may mai mag mei maj|jun giu juin|"
    "jul lug juil|aug ago aou|sep set|oct okt ott out|nov|dec dez dic des"
)
_MONTH = {
    name: month for month, names in enumerate(_MONTHS.split("|"), 1) for name in names.split()
}
_NAME = r"[^\W\d_]{3,10}"
_DATE = re.compile(
    rf"(?:{_NAME}\.?,? )??"
    rf"(?:(\d{{1,4}}|{_NAME})(?:st|nd|rd|th)?([-/. ]) ?(\d{{1,2}}|{_NAME})(?:st|nd|rd|th)?"
    r"(?:[-/. ]|[.,] )(\d{4}|\d\d?)\.?(?![\d])|(\d{4})(\d\d)(\d\d))"
)
_CLOCK = re.compile(
    r"(?:(\d\d?)[:.h](\d\d)(?:[:.](\d\d)(?:[.,]\d+)?)?|(\d\d)(\d\d)(\d\d)?|(\d\d?))"
    r" ?(?:([ap])\.?m\.?|uhr)? ?\(?([a-z]{1,4})? ?(?:([-+])(\d\d?):?(\d\d)?)?\)?"
)
_DASH = re.compile(r" (?:-|to|bis) | ?[\u2013\u2014] ?|/(?=\d{4}-)")
_BARE_DASH = re.compile(r"((?:.* )?\d\d?:\d\d)-(\d\d?:\d\d)")
_SHORT_RANGE = re.compile(r"(\d\d?) ?- ?(\d\d?)")


class Stamp(NamedTuple):
    day_first_s: float
    """Midnight of the date if the day comes before the month, as seconds; NaN if it cannot."""
    month_first_s: float
    clock_s: float = nan
    utc_offset_s: float = nan


def is_dated(cell: str) -> bool:
    return parse_interval(cell) is not None


def parse_interval(cell: str) -> tuple[Stamp, Stamp | None] | None:
    """A date with any time, and the end if the cell has one. An end may lack its date."""
    if len(cell) > 100:
        return None
    if stamp := _iso(cell):
        return stamp, None
    text = " ".join(cell.lower().split())
    if (match := _BARE_DASH.fullmatch(text)) and (start := _dated(match[1])):
        # 10:00-11:00 ends soon after it starts; 10:00-05:00 has an offset.
        end = _undated(match[2])
        if end and 0 < (end.clock_s - start.clock_s) % DAY_S <= 3600:
            return start, end
    first, *rest = _DASH.split(text, maxsplit=1)
    if not (start := _dated(first)):
        return None
    if not rest:
        return start, None
    end = _dated(rest[0]) or _undated(rest[0])
    if end and isnan(start.clock_s) and isnan(end.day_first_s):
        return start._replace(clock_s=end.clock_s, utc_offset_s=end.utc_offset_s), None
    return (start, end) if end else None


@lru_cache(maxsize=4096)
def parse_clocks(cell: str) -> tuple[Stamp, Stamp | None] | None:
    """A time of day without a date, and the end if the cell has one."""
    text = " ".join(cell[:100].lower().split())
    if short := _SHORT_RANGE.fullmatch(text):
        text = f"{short[1]}:00-{short[2]}:00"
    if not re.match(r"\d\d?(?:[:h]\d\d|\.\d\d ?-| ?[ap]m)", text):
        return None
    start, *ends = map(_undated, re.split(r" ?[-\u2013] ?", text, maxsplit=1))
    if not start or None in ends:
        return None
    return start, ends[0] if ends else None


def parse_serial(cell: str) -> tuple[Stamp, None] | None:
    """A spreadsheet's count of days, or Unix time in seconds or milliseconds."""
    try:
        number = float(cell.replace(",", "."))
    except ValueError:
        return None
    if 32_874 <= number < 73_051:
        # Days with five decimals, as spreadsheets often show them, are good to a second.
        seconds, offset_s = round((number - 25_569) * DAY_S / 5) * 5, nan
    elif 6e8 <= number < 4e9 or 6e11 <= number < 4e12:
        seconds = round(number if number < 4e9 else number / 1000)
        offset_s = 0.0
    else:
        return None
    day_s = seconds - seconds % DAY_S
    return Stamp(day_s, day_s, seconds % DAY_S, offset_s), None


def _iso(cell: str) -> Stamp | None:
    """The quick way for tidy files."""
    if cell[10:11] != "T" and (cell[10:11] != " " or "-" in cell[11:17]):
        return None
    try:
        moment = datetime.fromisoformat(cell)
    except ValueError:
        return None
    day_s = _midnight_s(moment.year, moment.month, moment.day)
    offset = moment.utcoffset()
    clock_s = moment.hour * 3600 + moment.minute * 60 + moment.second
    offset_s = nan if offset is None else offset.total_seconds()
    return None if isnan(day_s) else Stamp(day_s, day_s, clock_s, offset_s)


def _dated(text: str) -> Stamp | None:
    if not (match := _DATE.match(text)):
        return None
    day_first_s, month_first_s = _days(match.groups())
    if isnan(day_first_s) and isnan(month_first_s):
        return None
    if not (rest := text[match.end() :].lstrip("t_:, ")):
        return Stamp(day_first_s, month_first_s)
    clock = _undated(rest)
    return clock and Stamp(day_first_s, month_first_s, clock.clock_s, clock.utc_offset_s)


@lru_cache(maxsize=4096)
def _days(parts: tuple[str, ...]) -> tuple[float, float]:
    first, mark, second, third, *compact = parts
    if not first or (first.isdecimal() and len(first) == 4):
        year, month, day = (first, second, third) if first else compact
        return (_midnight_s(int(year), _month(month), int(day)),) * 2
    if len(third) < 2:
        return nan, nan
    full_year = int(third) + (0 if len(third) == 4 else 1900 if int(third) > 70 else 2000)
    day_first_s = _midnight_s(full_year, _month(second), int(first)) if first.isdecimal() else nan
    month_first_s = (
        _midnight_s(full_year, _month(first), int(second)) if second.isdecimal() else nan
    )
    if not first.isdecimal():
        return month_first_s, month_first_s
    if mark == "." or not second.isdecimal():
        return day_first_s, day_first_s
    return day_first_s, month_first_s


def _month(text: str) -> int:
    if text.isdecimal():
        return int(text)
    name = folded(text)
    return _MONTH.get(name[:4]) or _MONTH.get(name[:3], 0)


@lru_cache(maxsize=4096)
def _midnight_s(year: int, month: int, day: int) -> float:
    try:
        day_s = timegm(date(year, month, day).timetuple())
    except ValueError:
        return nan
    return day_s if FIRST_YEAR <= year <= LAST_YEAR else nan


@lru_cache(maxsize=4096)
def _undated(text: str) -> Stamp | None:
    if not (match := _CLOCK.fullmatch(text)):
        return None
    hour = int(match[1] or match[4] or match[7])
    minute = int(match[2] or match[5] or 0)
    second = int(match[3] or match[6] or 0)
    half, zone, sign, offset_hours, offset_minutes = match.groups()[7:]
    if half:
        hour = hour % 12 + 12 * (half == "p")
    clock_s = hour * 3600 + minute * 60 + second
    if clock_s > DAY_S or max(minute, second) > 59 or (zone and zone not in ZONE_HOURS):
        return None
    offset_s = ZONE_HOURS[zone] * 3600 if zone else nan
    if sign:
        offset_s = int(f"{sign}1") * (int(offset_hours) * 3600 + int(offset_minutes or 0) * 60)
    return None if abs(offset_s) > 14 * 3600 else Stamp(nan, nan, clock_s, offset_s)
