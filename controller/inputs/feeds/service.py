"""What each provider must tell a feed."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from controller.inputs.feeds.errors import FeedError
from controller.inputs.series.series import DAY_S, Timeline

if TYPE_CHECKING:
    from controller.inputs.feeds.web import Web

Columns = Mapping[str, Timeline]
Interval = tuple[float, float, float]
"""A start, an end, and the value between them."""


@dataclass(frozen=True)
class Answer:
    columns: Columns
    licence: str = ""
    """If the reply states one."""


class Service(ABC):
    name: str
    """For people. It never holds a token."""
    licence: str
    request: str
    """Equal for services that would get the same answers."""
    needed: set[str]
    """The columns that the scenario uses."""
    token_env: str | None = None
    every_s: float | None = None
    """How long an answer stays fresh. None if what is published never changes."""
    takes_dates: ClassVar[bool] = True

    @abstractmethod
    async def fetch(self, web: "Web", start_s: float, end_s: float, now_s: float) -> Answer:
        """Raises `FeedError`, or whatever a reply of the wrong shape leads to."""

    @abstractmethod
    def published_until_s(self, now_s: float) -> float:
        """How far ahead an answer should reach by now."""


def stretches(start_s: float, end_s: float, days: int) -> Iterator[tuple[datetime, datetime]]:
    """Whole UTC days that cover the time, so many at once."""
    first, last = int(start_s // DAY_S), int(-(-end_s // DAY_S))
    for day in range(first, last, days):
        yield utc(day * DAY_S), utc(min(day + days, last) * DAY_S)


def utc(time_s: float) -> datetime:
    return datetime.fromtimestamp(time_s, UTC)


def seconds(text: str) -> float:
    """An ISO time, which is in UTC unless it says otherwise."""
    moment = datetime.fromisoformat(text.strip())
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def number(given: object) -> float:
    """A JSON value. Null is a gap."""
    if given is None:
        return np.nan
    if isinstance(given, bool) or not isinstance(given, int | float) or not abs(given) < 1e15:
        raise FeedError(f"the answer has {given!r:.40} in place of a number")
    return float(given)


def timeline_of(intervals: Iterable[Interval], start_s: float, end_s: float) -> Timeline:
    """Of those that touch the time. Where they overlap, the shorter holds."""
    rows = np.array(list(intervals), dtype=float).reshape(-1, 3)
    rows = rows[(rows[:, 1] > np.maximum(rows[:, 0], start_s)) & (rows[:, 0] < end_s)]
    rows = rows[~np.isnan(rows[:, 2])]
    if not len(rows):
        days = f"{utc(start_s):%Y-%m-%d} to {utc(end_s):%Y-%m-%d}"
        raise FeedError(f"the answer has no values from {days}")
    rows[:, :2] = rows[:, :2].clip(start_s - DAY_S, end_s + DAY_S)  # Or it would last for ever.
    rows = rows[np.argsort(rows[:, 0] - rows[:, 1], kind="stable")]
    edges_s = np.unique(rows[:, :2])
    values = np.full(len(edges_s) - 1, np.nan)
    for (first, last), value in zip(edges_s.searchsorted(rows[:, :2]), rows[:, 2], strict=True):
        values[first:last] = value
    return Timeline(edges_s, values)
