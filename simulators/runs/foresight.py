"""Keeps the future from a controller that runs on recorded data."""

from dataclasses import dataclass
from datetime import datetime
from functools import cached_property, lru_cache
from math import inf
from zoneinfo import ZoneInfo

import numpy as np

from controller.inputs.horizon import local_midnight
from controller.inputs.scenario import Scenario
from controller.inputs.scenario.member import is_published
from controller.inputs.series.series import Constant, Repeating, Series
from controller.inputs.series.timetable import Timetable
from controller.loop.controller import Controller
from controller.loop.forecast.history import HISTORY
from controller.runtime.clock import Clock
from solver.inputs import Floats

_PUBLISHED_AT_HOUR = 13


@dataclass(frozen=True, eq=False)
class _DayAhead(Series):
    """Prices of which each day's come out at 13:00 on the day before."""

    prices: Series
    clock: Clock
    zone: ZoneInfo

    @property
    def span_s(self) -> tuple[float, float]:
        first_s, last_s = self._whole_span_s
        return first_s, min(last_s, _published_until_s(self.clock.now(), self.zone))

    @cached_property
    def _whole_span_s(self) -> tuple[float, float]:
        first_s, last_s = self.prices.span_s
        return max(first_s, _first_s(self.prices)), last_s

    def means(self, edges_s: Floats) -> Floats:
        first_s, last_s = self.span_s
        means = self.prices.means(edges_s)
        if first_s <= edges_s[0] and edges_s[-1] <= last_s:
            return means
        return np.where((edges_s[:-1] >= first_s) & (edges_s[1:] <= last_s), means, np.nan)


@lru_cache(maxsize=1)
def _published_until_s(now: datetime, zone: ZoneInfo) -> float:
    days = 2 if now.astimezone(zone).hour >= _PUBLISHED_AT_HOUR else 1
    return local_midnight(now, zone, days).timestamp()


def as_published(scenario: Scenario, clock: Clock) -> Scenario:
    """What the controller is given: prices and limits as they come out, and forecasts."""
    hidden: dict[int, Series] = {}

    def day_ahead(part: Series) -> Series:
        if isinstance(part, Constant | Timetable):
            return part
        return hidden.setdefault(id(part), _DayAhead(part, clock, scenario.zone))

    def hide(name: str, series: Series) -> Series | None:
        return series.with_leaves(day_ahead) if is_published(name) else None

    return scenario.with_series(hide)


def recall_the_past(controller: Controller, scenario: Scenario, start: datetime) -> None:
    """Shows the forecasters the data from before `start`, as if they had measured it."""
    for member in scenario.members:
        for name, forecaster in controller.sites[member.name].forecasts.forecasters.items():
            if name not in member.sources:
                continue  # The controller believes in a series that the plant has no data for.
            history, series = forecaster.history, member.sources[name].required
            last = start.timestamp() // history.slot_s
            edges_s = history.slot_s * np.arange(
                last - HISTORY.total_seconds() // history.slot_s, last + 1
            )
            means = np.where(edges_s[:-1] >= _first_s(series), series.means(edges_s), np.nan)
            history.recall(edges_s[:-1], means)


def _first_s(series: Series) -> float:
    """Before a list's first value comes its last, which is the future."""
    lists = (leaf for leaf in series.leaves if isinstance(leaf, Repeating))
    return max((each.first_s or -inf for each in lists), default=-inf)
