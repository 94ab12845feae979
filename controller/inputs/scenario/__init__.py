"""The scenario file: a community, its tariffs and where its services listen."""

from controller.inputs.scenario.loading import load_scenario
from controller.inputs.scenario.member import Member
from controller.inputs.scenario.scenario import Scenario

__all__ = ["Member", "Scenario", "load_scenario"]
