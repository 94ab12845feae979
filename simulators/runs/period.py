"""The stretch of time that a simulation covers."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta

from controller.horizon import Horizon, local_midnight, step_start
from controller.scenario import Scenario
from controller.scenario.tables import SimulatorTable

_AT_ONCE = {"orc_ramp_kw_per_s": None, "battery_ramp_kw_per_s": None, "sensor_delay": timedelta()}
"""Ramps and delays are far shorter than a tick of a fast clock, but would each take a whole one."""


def simulated_period(scenario: Scenario, start: str | None, days: int) -> tuple[Scenario, Horizon]:
    """Whole steps from `--start`. Without one: from today, or else from where the data begins."""
    begin, (first_s, last_s) = scenario.start(start), scenario.span_s
    if start is None and not first_s <= begin.timestamp() <= last_s - days * 86400:
        begin = local_midnight(datetime.fromtimestamp(first_s - 1, UTC), scenario.zone, 1)
    begin = step_start(begin, scenario.step, scenario.zone)
    period = scenario.horizon(begin, timedelta(days=days) // scenario.step)
    scenario = scenario.with_lists_from(begin)
    for member in scenario.members:
        member.inputs(period)
    return scenario, period


def with_plant(scenario: Scenario, plant: str) -> Scenario:
    """An ideal plant is the planner's equations, whatever the scenario says of its simulators."""

    def traits(own: SimulatorTable) -> SimulatorTable:
        return (
            SimulatorTable()
            if plant == "ideal"
            else own.model_copy(update={"detailed": True, **_AT_ONCE})
        )

    members = (replace(member, simulator=traits(member.simulator)) for member in scenario.members)
    return replace(scenario, members=tuple(members))
