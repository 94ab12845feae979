"""Which plant a backtest runs against."""

from dataclasses import replace

from controller.devices.kinds import devices_of
from controller.inputs.scenario import Scenario
from controller.inputs.scenario.tables import SimulatorTable
from controller.runtime.errors import InputError
from simulators.runs.lateness import without_lateness
from solver.parameters import format_duration


def with_plant(scenario: Scenario, plant: str) -> Scenario:
    """An ideal plant is the planner's equations, whatever the scenario says of its simulators."""
    if plant == "ideal":
        members = (replace(member, simulator=SimulatorTable()) for member in scenario.members)
        return replace(scenario, members=tuple(members))
    return without_lateness(_detailed(scenario))


def true_plant(truth: Scenario, believed: Scenario, plant: str | None) -> Scenario:
    """`truth` with its simulator tables, under the controller's own timing and market mode."""
    _check_alike(truth, believed)
    truth = replace(truth, controller=believed.controller).with_mode(believed.market.mode)
    if plant == "ideal":
        return with_plant(truth, plant)
    return _detailed(truth) if plant else truth


def _detailed(scenario: Scenario) -> Scenario:
    members = (
        replace(member, simulator=member.simulator.model_copy(update={"detailed": True}))
        for member in scenario.members
    )
    return replace(scenario, members=tuple(members))


def _check_alike(truth: Scenario, believed: Scenario) -> None:
    for (what, true), (_, taken) in zip(_outline(truth), _outline(believed), strict=True):
        if true != taken:
            raise InputError(
                f"--truth: {truth.path} has {what} {true}, but {believed.path} has {taken}; "
                "make them the same"
            )


def _outline(scenario: Scenario) -> list[tuple[str, str]]:
    """What a plant and its controller must agree on. The sites come before their devices."""
    sites = {member.name: member.site for member in scenario.members}
    return [
        ("the timezone", scenario.zone.key),
        ("a horizon.step of", format_duration(scenario.step)),
        ("the sites", ", ".join(sorted(sites))),
        *((f"at {n!r} the devices", ", ".join(devices_of(sites[n]))) for n in sorted(sites)),
    ]
