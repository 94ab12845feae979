"""The base of every table of parameters, and the ranges that their values keep to."""

import re
from datetime import timedelta
from math import inf, isclose
from typing import Annotated

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

LARGEST = 1e7
"""No power, energy or price may be larger: beyond this CBC's tolerances lose their meaning."""

WATER_KWH_PER_L_K = 4.18 / 3600

_ROUNDING = 1e-5
"""Covers a bound that is copied from a message, which gives six digits."""

DURATION = re.compile(r"(\d{1,6}(?:\.\d+)?) ?(ms|s|min|h|d)")
_SECONDS = {"ms": 0.001, "s": 1, "min": 60, "h": 3600, "d": 86400}


def parse_duration(text: object) -> timedelta:
    """Read a duration such as "5s", "15min" or "2h". Only zero may go without a unit."""
    if isinstance(text, timedelta) and text >= timedelta():
        return text
    if text in (0, "0"):
        return timedelta()
    if isinstance(text, str) and (match := DURATION.fullmatch(text.strip())):
        return timedelta(seconds=float(match[1]) * _SECONDS[match[2]])
    raise ValueError(f'{text!r} is not a duration; write it like "5s", "15min", "2h" or "7d"')


def format_duration(duration: timedelta) -> str:
    """Write a duration in the largest unit that divides it."""
    seconds = duration.total_seconds()
    unit = next((unit for unit in ("d", "h", "min") if seconds % _SECONDS[unit] == 0), "s")
    return f"{seconds / _SECONDS[unit]:g}{unit}"


def in_hours(duration: timedelta) -> float:
    return duration.total_seconds() / 3600


Duration = Annotated[timedelta, BeforeValidator(parse_duration)]
Signed = Annotated[float, Field(ge=-LARGEST, le=LARGEST)]
NonNegative = Annotated[float, Field(ge=0, le=LARGEST)]
Positive = Annotated[float, Field(gt=0, le=LARGEST)]
Efficiency = Annotated[float, Field(gt=0, le=1)]
Temperature = Annotated[float, Field(ge=-100, le=2000)]
Fraction = Annotated[float, Field(ge=0, lt=1)]


class Parameters(BaseModel):
    """Frozen values that are checked when they are made."""

    model_config = ConfigDict(frozen=True, extra="forbid", strict=True, allow_inf_nan=False)

    def _round_into(self, key: str, lowest: float = -inf, highest: float = inf) -> bool:
        """For validators: whether a key is in bounds, once a rounding error is taken off it."""
        value = getattr(self, key)
        if value is None or lowest <= value <= highest:
            return True
        bound = lowest if value < lowest else highest
        if rounded := isclose(value, bound, rel_tol=_ROUNDING, abs_tol=1e-12):
            vars(self)[key] = bound
        return rounded
