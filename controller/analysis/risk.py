"""How much bad luck a community's plan can take, and how much good luck a saving needs."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from controller.analysis.community_plan import CommunityPlan, plan_community
from controller.inputs.horizon import Horizon
from controller.inputs.scenario import Scenario
from controller.runtime.workers import Workers
from solver.milp.effort import Effort
from solver.risk.deviation import Deviation
from solver.risk.igdt import Gap, Indices, Point, Search

Found = TypeVar("Found")


@dataclass(frozen=True)
class Risk:
    robust: Gap
    robustness: Indices
    opportune: Gap
    opportunity: Indices
    unserved_kwh: float
    """In the base plan."""


@dataclass(frozen=True)
class Assessor:
    scenario: Scenario
    horizon: Horizon
    effort: Effort
    workers: Workers
    on_plan: Callable[[], None]

    async def assess(self, budget: float, points: int) -> Risk:
        base = await self._plan(Deviation())
        robust, opportune = Gap(base.objective, budget), Gap(base.objective, budget, robust=False)
        robustness = await self._run(robust.indices(points), 1)
        opportunity = await self._run(opportune.indices(points), -1)
        return Risk(robust, robustness, opportune, opportunity, base.unserved_kwh)

    async def _run(self, search: Search[Found], luck: int) -> Found:
        costs: dict[Point, float] = {}
        try:
            point = next(search)
            while True:
                if point not in costs:
                    plan = await self._plan(Deviation(*(luck * alpha for alpha in point)))
                    costs[point] = plan.objective
                point = search.send(costs[point])
        except StopIteration as done:
            found: Found = done.value
            return found

    async def _plan(self, deviation: Deviation) -> CommunityPlan:
        """As `sorc plan` would make it."""
        inputs = [deviation.of(member.inputs(self.horizon)) for member in self.scenario.members]
        plan = await plan_community(
            self.scenario, self.horizon, self.effort, self.workers, inputs=inputs
        )
        self.on_plan()
        return plan
