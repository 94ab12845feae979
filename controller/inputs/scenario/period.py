"""A stretch of whole days that a scenario's data covers."""

from datetime import UTC, datetime, timedelta
from math import isfinite

from controller.inputs.horizon import Horizon, local_midnight, step_start
from controller.inputs.scenario.scenario import Scenario
from controller.inputs.series.series import DAY_S

_YEAR_DAYS = 365


def period_of(scenario: Scenario, start: str | None, days: int | None) -> tuple[Scenario, Horizon]:
    """By default from today, or else from where the data begins, and for up to a year."""
    begin, (first_s, last_s) = scenario.start(start), scenario.span_s
    if start is None and not first_s <= begin.timestamp() <= last_s - (days or _YEAR_DAYS) * DAY_S:
        begin = local_midnight(datetime.fromtimestamp(first_s - 1, UTC), scenario.zone, 1)
    begin = step_start(begin, scenario.step, scenario.zone)
    if days is None:
        covered = (last_s - begin.timestamp()) // DAY_S if isfinite(last_s) else _YEAR_DAYS
        days = int(min(max(covered, 1), _YEAR_DAYS))
    period = scenario.horizon(begin, timedelta(days=days) // scenario.step)
    scenario = scenario.with_lists_from(begin)
    for member in scenario.members:
        member.inputs(period)
    return scenario, period
