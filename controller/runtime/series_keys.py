"""The ways to write a series. The keys of `{ file = ... }` are also `sorc series`'s flags."""

import json
from datetime import timedelta
from math import isfinite
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from controller.runtime.errors import suggestion
from controller.runtime.feed_keys import FEEDS, FeedKeys, Url, Variable, check_token_travels_safely
from controller.runtime.plane_keys import PlaneKeys
from controller.runtime.values import Zone, lasting
from solver.parameters import Duration, Signed


class FileSeries(PlaneKeys):
    file: str
    column: str | None = None
    where: str | None = None
    scale: Signed = 1.0
    offset: Signed = 0.0

    unit: str | None = None
    counter: bool | None = None
    timezone: Zone | None = None
    stamps: Literal["start", "end"] | None = None
    dates: Literal["day-first", "month-first"] | None = None
    decimal: Literal["point", "comma"] | None = None
    encoding: str | None = None
    sheet: str | None = None

    # TOML has dates and times of its own, so `start` may come without quotes.
    start: Annotated[str, BeforeValidator(str)] | None = None
    step: Duration | None = None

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
    url: Url
    every: Annotated[Duration, lasting("1s", "31d")] = timedelta(minutes=15)
    token_env: Variable | None = None
    licence: Annotated[str, Field(max_length=500)] | None = None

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


def _parse_series(given: object) -> float | tuple[float, ...] | FileSeries | FeedKeys:
    if isinstance(given, dict):
        return parse_keys(given)
    numbers: list[Any] = given if isinstance(given, list) else [given]
    for index, number in enumerate(numbers):
        place = f"value {index + 1} " if numbers is given else ""
        if isinstance(number, bool) or not isinstance(number, int | float):
            forms = "" if place else ', a list of numbers or { file = "...", column = "..." }'
            raise ValueError(f"{place}must be a number{forms}, not {number!r:.60}")
        if abs(number) > 1e300 or not isfinite(number):
            raise ValueError(f"{place}must be a finite number, not {number!r:.60}")
    return tuple(map(float, numbers)) if numbers is given else float(numbers[0])


SeriesKey = Annotated[
    float | tuple[float, ...] | FileSeries | FeedKeys, PlainValidator(_parse_series)
]
