"""The three ways to write a series in a scenario."""

from math import isfinite
from typing import Annotated, Any

from pydantic import PlainValidator

from controller.inputs.series.keys import FileSeries


def _parse_series(given: object) -> float | tuple[float, ...] | FileSeries:
    if isinstance(given, dict):
        return FileSeries.model_validate(given)
    numbers: list[Any] = given if isinstance(given, list) else [given]
    for index, number in enumerate(numbers):
        place = f"value {index + 1} " if numbers is given else ""
        if isinstance(number, bool) or not isinstance(number, int | float):
            forms = "" if place else ', a list of numbers or { file = "...", column = "..." }'
            raise ValueError(f"{place}must be a number{forms}, not {number!r:.60}")
        if abs(number) > 1e300 or not isfinite(number):
            raise ValueError(f"{place}must be a finite number, not {number!r:.60}")
    return tuple(map(float, numbers)) if numbers is given else float(numbers[0])


SeriesKey = Annotated[float | tuple[float, ...] | FileSeries, PlainValidator(_parse_series)]
