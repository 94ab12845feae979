"""Which plant a backtest runs against."""

from dataclasses import replace
from datetime import timedelta

from controller.scenario import Scenario
from controller.scenario.tables import SimulatorTable

_AT_ONCE = {"orc_ramp_kw_per_s": None, "battery_ramp_kw_per_s": None, "sensor_delay": timedelta()}
"""Ramps and delays are far shorter than a tick of a fast clock, but would each take a whole one."""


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
