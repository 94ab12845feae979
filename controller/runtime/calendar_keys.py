"""The keys of series that follow the wall clock: `daily`, `weekly` and `periods`."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date
from typing import Annotated, Any, NamedTuple, Self

from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from controller.runtime.errors import suggestion
from solver.parameters import Parameters, Signed

DAY_MINUTES = 1440
DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
HOLIDAY = len(DAYS)
"""Stands among a period's days, which count from Monday as 0."""
_MOST_PERIODS = 200
_MOST_HOLIDAYS = 2000
_TIME = r"(\d\d?)(?::([0-5]\d))?"


def as_tuple(given: object) -> object:
    """Keys are hashed, so that sites with the same ones share a series."""
    return tuple(given) if isinstance(given, list) else given


def _words(given: object) -> list[str]:
    """Of a list, or of a text with commas."""
    text = ",".join(map(str, given)) if isinstance(given, list) else str(given)
    return [word.strip() for word in text.replace("\N{EN DASH}", "-").split(",")]


def _places(word: str, names: Sequence[str], known: Sequence[str]) -> list[int]:
    """Of one name, or of a range such as "nov-mar", which may go round the end."""
    ends = []
    for end in (end.strip().lower() for end in word.split("-", 1)):
        found = [place for place, name in enumerate(names) if name.startswith(end)]
        if len(end) < 3 or not found:
            raise ValueError(f"{end!r:.40} is not known; {suggestion(end, known)}")
        ends.append(found[0])
    return [(ends[0] + n) % len(names) for n in range((ends[-1] - ends[0]) % len(names) + 1)]


def _parse_days(given: object) -> frozenset[int]:
    known, days = [*(day[:3] for day in DAYS), "holiday"], set[int]()
    for word in _words(given):
        is_holiday = word.lower() in ("holiday", "holidays")
        days.update([HOLIDAY] if is_holiday else _places(word, DAYS, known))
    return frozenset(days)


def _parse_months(given: object) -> frozenset[int]:
    def name(number: re.Match[str]) -> str:
        return MONTHS[int(number[0]) - 1]

    known = [month[:3] for month in MONTHS]
    words = (re.sub(r"\b(1[0-2]|0?[1-9])\b", name, word) for word in _words(given))
    return frozenset(month for word in words for month in _places(word, MONTHS, known))


def _parse_hours(given: object) -> tuple[tuple[int, int], ...]:
    """Minutes from and until, within one day: hours across midnight are two stretches."""
    stretches = []
    for word in _words(given):
        found = re.fullmatch(rf"{_TIME} *- *{_TIME}", word)
        start, end = (60 * int(found[n]) + int(found[n + 1] or 0) if found else -1 for n in (1, 3))
        if not (0 <= start <= DAY_MINUTES and end <= DAY_MINUTES):
            raise ValueError(f'{word!r:.40} is not like "08:00-19:00" or "22:00-06:00"')
        if start == end:
            raise ValueError(f"{word!r} has no length; for the whole day, leave hours out")
        stretches += [(start, end)] if start < end else [(start, DAY_MINUTES), (0, end)]
    return tuple(stretches)


class Holidays(NamedTuple):
    regions: tuple[str, ...] = ()
    """Countries such as "IT", or parts of one such as "DE-BY"."""
    dates: tuple[date, ...] = ()
    yearly: tuple[tuple[int, int], ...] = ()
    """Month and day."""
    from_easter: tuple[int, ...] = ()
    """Days after Easter Sunday."""


def _parse_holidays(given: object) -> Holidays:
    found: dict[str, list[Any]] = {field: [] for field in Holidays._fields}
    words = _words(given) if given != [] else []
    if len(words) > _MOST_HOLIDAYS:
        raise ValueError(f"must have at most {_MOST_HOLIDAYS:,} entries")
    for word in words:
        field, entry = _holiday(word)
        found[field].append(entry)
    return Holidays(*map(tuple, found.values()))


def _holiday(word: str) -> tuple[str, object]:
    if easter := re.fullmatch(r"easter([+-]\d\d?)?", word.lower().replace(" ", "")):
        return "from_easter", int(easter[1] or 0)
    if re.fullmatch(r"[A-Za-z]{2,3}(-\w{1,30})?", word):
        return "regions", word
    with suppress(ValueError):
        if re.fullmatch(r"\d\d-\d\d", word):
            day = date.fromisoformat(f"2000-{word}")
            return "yearly", (day.month, day.day)
        return "dates", date.fromisoformat(word)
    raise ValueError(
        f'{word!r:.40} is not a country like "IT" or "DE-BY", a date like "2026-12-24", '
        'a month and day like "12-24", or a day like "easter-2"'
    )


class Period(Parameters):
    value: Signed
    """The value in this period."""
    days: Annotated[frozenset[int] | None, PlainValidator(_parse_days)] = None
    """Such as `"mon-fri"`, `"sat, sun, holiday"` or `["sat", "sun"]`. Default: every day."""
    months: Annotated[frozenset[int], PlainValidator(_parse_months)] = frozenset(range(12))
    """Such as `"nov-mar"`, `"11-3"` or `[6, 7, 8]`. Default: all year."""
    hours: Annotated[tuple[tuple[int, int], ...], PlainValidator(_parse_hours)] = (
        (0, DAY_MINUTES),
    )
    """Such as `"22:00-06:00"` or `"10:00-14:00, 18:00-22:00"`, without the end. Default: all
    day."""

    @model_validator(mode="before")
    @classmethod
    def _has_known_keys(cls, given: object) -> object:
        if not isinstance(given, dict):
            raise ValueError('must be like { hours = "08:00-19:00", value = 0.3 }')
        for key in (key for key in given if key not in cls.model_fields):
            raise ValueError(f"{key}: unknown key; {suggestion(key, cls.model_fields)}")
        return given

    @property
    def names_holidays(self) -> bool:
        return HOLIDAY in (self.days or ())


class PeriodsKeys(Parameters):
    periods: Annotated[
        tuple[Period, ...], Field(min_length=1, max_length=_MOST_PERIODS), BeforeValidator(as_tuple)
    ]
    """Up to 200 periods. The first that matches holds."""
    otherwise: Signed | None = None
    """The value where no period matches. Without it, the periods must cover all times."""
    holidays: Annotated[Holidays, PlainValidator(_parse_holidays)] = Holidays()
    """Which days are holidays: a country or region, a date, a day from Easter, or a list."""
    not_holidays: Annotated[Holidays, PlainValidator(_parse_holidays)] = Holidays()
    """Days to take out of `holidays`, in the same forms."""

    @model_validator(mode="after")
    def _holidays_are_used(self) -> Self:
        named = any(period.names_holidays for period in self.periods)
        if named and not any(self.holidays):
            raise ValueError(
                'a period is for holidays, so say which: add holidays = "IT", or a list of dates'
            )
        if not named and any(self.holidays + self.not_holidays):
            raise ValueError(
                'no period is for holidays; put one first, like { days = "holiday", value = 0.2 }'
            )
        return self


_Values = Annotated[tuple[Signed, ...], BeforeValidator(as_tuple)]


class DailyKeys(Parameters):
    daily: _Values
    """From midnight, in equal parts of whole minutes: 24 values are hours, 96 quarter hours."""

    @model_validator(mode="after")
    def _divides_a_day(self) -> Self:
        if not self.daily or DAY_MINUTES % len(self.daily):
            raise ValueError(
                f"daily: has {len(self.daily)} values, which do not divide a day into whole "
                "minutes; give 24 for hours, or 96 for quarter hours"
            )
        return self


class WeeklyKeys(Parameters):
    weekly: _Values
    """From Monday, in equal parts: 7 values are days, 168 hours."""

    @model_validator(mode="after")
    def _divides_each_day(self) -> Self:
        a_day, left = divmod(len(self.weekly), len(DAYS))
        if left or not a_day or DAY_MINUTES % a_day:
            raise ValueError(
                f"weekly: has {len(self.weekly)} values, which do not divide seven days alike; "
                "give 7 for days, or 168 for hours"
            )
        return self


CalendarKeys = DailyKeys | WeeklyKeys | PeriodsKeys
