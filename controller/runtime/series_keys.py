"""The ways to write a series. The keys of `{ file = ... }` are also `sorc series`'s flags."""

import json
from datetime import timedelta
from math import isfinite
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from controller.runtime.calendar_keys import (
    CalendarKeys,
    DailyKeys,
    PeriodsKeys,
    WeeklyKeys,
    as_tuple,
)
from controller.runtime.errors import suggestion
from controller.runtime.feed_keys import FEEDS, FeedKeys, Url, Variable, check_token_travels_safely
from controller.runtime.plane_keys import PlaneKeys
from controller.runtime.values import Zone, lasting
from solver.parameters import Duration, Parameters, Signed

_MOST_PARTS = 32
_DEEPEST = 5


class FileSeries(PlaneKeys):
    file: str
    """The path, relative to the scenario."""
    column: str | None = None
    """Any unambiguous part of its header, in any case, with or without accents. `"VALUE #2"` is the
    second that fits, and `"a + b"` adds two. Default: the only one that fits."""
    where: str | None = None
    """Only the rows with this label."""
    scale: Signed = 1.0
    """Multiplies each value, after its conversion to kW, per kWh or W/m2."""
    offset: Signed = 0.0
    """Is added after `scale`."""

    unit: str | None = None
    """Replaces the unit that the file states."""
    counter: bool | None = None
    """Whether the values count up. Default: detected."""
    timezone: Zone | None = None
    """For times that the file does not place. Default: the scenario's; UTC for `sorc series`."""
    stamps: Literal["start", "end"] | None = None
    """Which end of its interval a lone time marks. Default: detected."""
    dates: Literal["day-first", "month-first"] | None = None
    """The order in a date. Default: detected."""
    decimal: Literal["point", "comma"] | None = None
    """The decimal mark. Default: detected."""
    encoding: str | None = None
    """Such as `"cp1250"`. Default: by byte-order mark, else UTF-8, else Windows-1252."""
    sheet: str | None = None
    """The worksheet, or the path of a list in JSON. Default: the only one with dates."""

    # TOML has dates and times of its own, so `start` may come without quotes.
    start: Annotated[str, BeforeValidator(str)] | None = None
    """With `step`, when a bare list of values begins. An empty line is a gap."""
    step: Duration | None = None
    """How long each value holds at most. Default: from the times."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.step is not None and not timedelta(seconds=1) <= self.step <= timedelta(days=31):
            raise ValueError('step must be from "1s" to "31d"')
        if self.start is not None and self.step is None:
            raise ValueError('start needs a step, such as "15min"')
        return self


class UrlSeries(FileSeries):
    """A file that is fetched."""

    file: str = ""
    """Not with `url`."""
    url: Url
    """Where to fetch the file."""
    every: Annotated[Duration, lasting("1s", "31d")] = timedelta(minutes=15)
    """How often it is fetched."""
    token_env: Variable | None = None
    """The environment variable with a token, sent as a bearer token or as `{token}` in the URL."""
    licence: Annotated[str, Field(max_length=500)] | None = None
    """Text to show beside the feed's name."""

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if self.file:
            raise ValueError("file and url are two sources; give one")
        check_token_travels_safely(self.url, self.token_env)
        return self


def parse_keys(given: dict[str, Any]) -> FileSeries | FeedKeys:
    """A series in braces. Raises `ValueError`."""
    if "feed" not in given and "url" not in given:
        return FileSeries.model_validate(given)
    shape = FEEDS.get(str(given["feed"])) if "feed" in given else UrlSeries
    if shape is None:
        raise ValueError(f"there is no such feed; {suggestion(str(given['feed']), FEEDS)}")
    for key in (key for key in given if key not in shape.model_fields):
        raise ValueError(f"{key}: unknown key; {suggestion(key, shape.model_fields)}")
    return shape.model_validate(given)


def option(key: str, value: str | float | bool) -> str:
    """A setting in both of its spellings, for the cure in a message."""
    flag = ("--no-" if value is False else "--") + key.replace("_", "-")
    return f"{key} = {json.dumps(value, ensure_ascii=False)} ({flag})"


def _parse_series(given: object) -> "AnySeries":
    if isinstance(given, dict):
        form = next((key for key in given if key in _FORMS), None)
        return _parse_form(_FORMS[form], given) if form else _parse_file_or_feed(given)
    numbers: list[Any] = given if isinstance(given, list) else [given]
    for index, number in enumerate(numbers):
        place = f"value {index + 1} " if numbers is given else ""
        if isinstance(number, bool) or not isinstance(number, int | float):
            forms = "" if place else ', a list of numbers or { file = "...", column = "..." }'
            raise ValueError(f"{place}must be a number{forms}, not {number!r:.60}")
        if abs(number) > 1e300 or not isfinite(number):
            raise ValueError(f"{place}must be a finite number, not {number!r:.60}")
    return tuple(map(float, numbers)) if numbers is given else float(numbers[0])


def _parse_file_or_feed(given: dict[str, Any]) -> FileSeries | FeedKeys:
    if not given.keys() & {"feed", "url", *FileSeries.model_fields} - {"scale", "offset"}:
        wrong = next((key for key in given if key not in FileSeries.model_fields), "")
        raise ValueError(f"is no kind of series; {suggestion(wrong, ['file', 'feed', *_FORMS])}")
    return parse_keys(given)


def _parse_form(shape: "type[CalendarKeys | SumKeys]", given: dict[str, Any]) -> "AnySeries":
    for key in (key for key in given if key not in shape.model_fields):
        cure = suggestion(key, shape.model_fields)
        if key in _FORMS or key in ("file", "feed", "url", "scale", "offset"):
            cure = "to add or scale series, write { sum = [SERIES, ...], scale = 1.2 }"
        raise ValueError(f"{key}: unknown key; {cure}")
    return shape.model_validate(given)


class SumKeys(Parameters):
    sum: Annotated[
        tuple[Annotated[Any, PlainValidator(_parse_series)], ...],
        Field(min_length=1, max_length=_MOST_PARTS),
        BeforeValidator(as_tuple),
    ]
    """Up to 32 series to add up. Sums may lie 5 deep."""
    scale: Signed = 1.0
    """Multiplies the sum, as for VAT."""

    @property
    def depth(self) -> int:
        return 1 + max((part.depth for part in self.sum if isinstance(part, SumKeys)), default=0)

    @model_validator(mode="after")
    def _is_shallow(self) -> Self:
        if self.depth > _DEEPEST:
            raise ValueError(f"sums may lie at most {_DEEPEST} deep in one another")
        return self


_FORMS: dict[str, type[CalendarKeys | SumKeys]] = {
    "daily": DailyKeys,
    "weekly": WeeklyKeys,
    "periods": PeriodsKeys,
    "sum": SumKeys,
}
AnySeries = float | tuple[float, ...] | FileSeries | FeedKeys | CalendarKeys | SumKeys
SeriesKey = Annotated[AnySeries, PlainValidator(_parse_series)]
