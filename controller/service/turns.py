"""Spreads many sites over the time between two dispatches, so that none waits for the rest."""

from datetime import timedelta
from typing import NamedTuple

from controller.devices.kinds import devices_of
from controller.inputs.scenario import Scenario

_SITES_AT_ONCE = 50
_MOST_TURNS = 20
"""Each takes a write to the store."""


class Turn(NamedTuple):
    """Sites that are read together, and then dispatched together."""

    phase: timedelta
    """How long after each multiple of `dispatch_every` they are read."""
    sites: list[str]


def turns_of(scenario: Scenario) -> list[Turn]:
    """Sites are dealt out in a ring by their number of devices, so that no turn is a long one."""
    members = sorted(scenario.members, key=lambda member: -len(devices_of(member.site)))
    names, period = [each.name for each in members], scenario.controller.dispatch_every
    count = min(-(-len(names) // _SITES_AT_ONCE), _MOST_TURNS)
    return [Turn(period * number / count, names[number::count]) for number in range(count)]
