"""Reads the fields of a message into plain values. A bad one raises `InputError`, naming it."""

from collections.abc import Mapping, Sequence
from datetime import UTC, datetime, timedelta
from typing import Any, TypeVar

import numpy as np
from google.protobuf.duration_pb2 import Duration
from google.protobuf.timestamp_pb2 import Timestamp

from controller.runtime.errors import InputError
from controller.runtime.quantities import MOST_STEPS, Quantity
from solver.inputs import Floats
from solver.parameters import format_duration

Value = TypeVar("Value")

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_YEAR_2200_S = 7_258_118_400


def time_field(message: Any, name: str, within: str = "") -> datetime:
    stamp = getattr(message, name)
    if not message.HasField(name) or not 0 < stamp.seconds < _YEAR_2200_S:
        raise InputError(f"{within}{name}: is required, and must lie between 1970 and 2200")
    return _EPOCH + timedelta(seconds=stamp.seconds, microseconds=stamp.nanos // 1000)


def duration_field(
    message: Any, name: str, shortest: timedelta, longest: timedelta, within: str = ""
) -> timedelta:
    seconds = getattr(message, name).seconds + getattr(message, name).nanos / 1e9
    if not shortest.total_seconds() <= seconds <= longest.total_seconds():
        bounds = f"{format_duration(shortest)} to {format_duration(longest)}"
        raise InputError(f"{within}{name}: must be from {bounds}, not {seconds:g}s")
    return timedelta(seconds=seconds)


def values_field(values: Sequence[float], name: str, quantity: Quantity) -> Floats:
    if not 1 <= len(values) <= MOST_STEPS:
        raise InputError(f"{name}: needs 1 to {MOST_STEPS:,} values, not {len(values):,}")
    array = np.array(values, dtype=float)
    if np.isnan(array).any():
        raise InputError(f"{name}[{np.isnan(array).argmax()}]: must be a number, not NaN")
    return quantity.checked(array, lambda index: f"{name}[{index}]")


def site_field(name: str, sites: Mapping[str, Value], within: str = "") -> Value:
    if name not in sites:
        raise InputError(f"{within}site: the scenario has no site {name!r:.70}")
    return sites[name]


def timestamp(moment: datetime | None) -> Timestamp | None:
    if moment is None:
        return None
    return Timestamp(seconds=int(moment.timestamp()), nanos=moment.microsecond * 1000)


def duration(length: timedelta) -> Duration:
    return Duration(seconds=length.days * 86400 + length.seconds, nanos=length.microseconds * 1000)
