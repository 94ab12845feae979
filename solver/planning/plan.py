"""A checked plan, and the replay that makes one from a schedule."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from solver.inputs import Inputs
from solver.schedule import Schedule
from solver.site.asset import Replay
from solver.site.site import Site

_PROVEN = 1e-6


@dataclass(frozen=True, eq=False)
class Plan:
    """A schedule that passed the replay, priced at the site's own tariff."""

    schedule: Schedule
    grid_cost: float
    running_cost: float
    """The units' own costs, such as starts, fuel and wear."""
    objective: float
    """The cost, plus the penalty on unserved demand, less the value of what is left in store."""
    bound: float
    """No schedule has a lower objective, with as much saved by the peers' offer."""
    flags: tuple[str, ...] = ()
    """What an operator should know about this plan."""

    @property
    def cost(self) -> float:
        return self.grid_cost + self.running_cost

    @property
    def status(self) -> Literal["optimal", "feasible"]:
        proven = self.objective - self.bound <= _PROVEN * max(1.0, abs(self.objective))
        return "optimal" if proven else "feasible"

    @property
    def gap(self) -> float:
        """How far the objective may be above the optimum, over the larger of the two."""
        if self.status == "optimal":
            return 0.0
        return (self.objective - self.bound) / max(abs(self.objective), abs(self.bound))


def check_schedule(site: Site, inputs: Inputs, schedule: Schedule, bound: float = -np.inf) -> Plan:
    """Replay a schedule against the physics, and price it. Raises `RejectedPlanError`."""
    replay = Replay(inputs, schedule)
    site.grid.outweigh_peak(replay.unserved, inputs)
    for column in schedule.columns.keys() - site.columns:
        replay.same(f"{column} at 0, as the site has no unit for it", schedule[column], 0.0)
    replay.units = site.with_end_values(inputs).units
    for unit in replay.units:
        unit.raise_penalty(replay.unserved)
        unit.replay(replay)
    replay.same("the power balance", replay.power_kw + inputs.demand_kw, inputs.demand_kw)
    replay.same("the heat balance", replay.solar_kw + replay.solar_scale_kw, replay.solar_scale_kw)
    if replay.heat_kw.any():
        scale_kw = replay.heat_scale_kw
        replay.same("the heat demand met", replay.heat_kw + scale_kw, scale_kw)
    objective = replay.grid_cost + replay.running_cost + replay.penalty - replay.end_value
    return Plan(
        schedule,
        grid_cost=replay.grid_cost,
        running_cost=replay.running_cost,
        objective=objective,
        bound=min(bound + replay.discounts, objective),
        flags=tuple(replay.flags),
    )
