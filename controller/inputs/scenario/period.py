"""A stretch of whole days that a scenario's data covers."""

import time
from datetime import UTC, datetime, timedelta
from math import isfinite

from controller.inputs.horizon import Horizon, local_midnight, step_start
from controller.inputs.scenario.scenario import Scenario
from controller.inputs.series.series import DAY_S

_YEAR_DAYS = 365
_FETCHED_AROUND_S = 14 * DAY_S
"""A controller learns from the days before its period, and looks past the end."""


def period_of(
    scenario: Scenario, start: str | None, days: int | None, *, forecasts: bool = True
) -> tuple[Scenario, Horizon]:
    """By default from today, or else from where the data begins, and for up to a year.

    With a feed that is asked by date, it ends by default where today begins.
    """
    begin, now_s = scenario.start(start), time.time()
    feeds = scenario.feeds_of(lambda _: True, forecasts=forecasts)
    for whole_file in (feed for feed in feeds if not feed.service.takes_dates):
        whole_file.cover(begin.timestamp(), begin.timestamp() + DAY_S, now_s)
    first_s, last_s = scenario.span_s
    if any(feed.service.takes_dates for feed in feeds):
        last_s = min(last_s, scenario.start(None).timestamp())
        if start is None:
            begin = local_midnight(begin, scenario.zone, -(days or _YEAR_DAYS))
    if start is None and not first_s <= begin.timestamp() <= last_s - (days or _YEAR_DAYS) * DAY_S:
        if isfinite(first_s):
            begin = local_midnight(datetime.fromtimestamp(first_s - 1, UTC), scenario.zone, 1)
    begin = step_start(begin, scenario.step, scenario.zone)
    if days is None:
        covered = (last_s - begin.timestamp()) // DAY_S if isfinite(last_s) else _YEAR_DAYS
        days = int(min(max(covered, 1), _YEAR_DAYS))
    period = scenario.horizon(begin, timedelta(days=days) // scenario.step)
    scenario.warn_of_differences(period)
    scenario = during(scenario, period, forecasts=forecasts)
    for member in scenario.members:
        member.inputs(period)
    return scenario, period


def during(scenario: Scenario, period: Horizon, *, forecasts: bool = True) -> Scenario:
    """With its feeds fetched for the period, and its lists beginning there."""
    fetched = scenario.fetched(period, _FETCHED_AROUND_S, forecasts=forecasts)
    return fetched.with_lists_from(period.start)
