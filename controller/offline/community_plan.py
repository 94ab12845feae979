"""One schedule for the whole community, with its trades and bills."""

import asyncio
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import timedelta

from controller.errors import ServiceError
from controller.horizon import Horizon
from controller.report.flows import Flows, SiteFlows
from controller.scenario import Member, Scenario
from controller.workers import WorkerError, Workers
from solver.assets import Site
from solver.inputs import Floats, Inputs
from solver.market import Trade, clear, savings
from solver.milp.effort import Effort
from solver.planning.plan import Plan
from solver.planning.site_planner import plan_site

_OVERRUN = timedelta(seconds=30)


@dataclass(frozen=True)
class MemberPlan:
    site: Site
    inputs: Inputs
    plan: Plan
    trade_saving: float

    @property
    def columns(self) -> dict[str, Floats]:
        return {name: getattr(self.plan.schedule, name) for name in self.site.columns}

    @property
    def bill(self) -> float:
        return self.plan.cost - self.trade_saving


@dataclass(frozen=True)
class CommunityPlan:
    horizon: Horizon
    members: Sequence[MemberPlan]
    trades: Sequence[Trade]

    @property
    def status(self) -> str:
        return "optimal" if all(m.plan.status == "optimal" for m in self.members) else "feasible"

    @property
    def gap(self) -> float:
        """The largest of the sites' gaps."""
        return max(member.plan.gap for member in self.members)

    @property
    def objective(self) -> float:
        return sum(member.plan.objective - member.trade_saving for member in self.members)

    @property
    def cost(self) -> float:
        return sum(member.bill for member in self.members)

    @property
    def grid_only_cost(self) -> float:
        return sum(member.inputs.grid_only_cost for member in self.members)

    def flows(self, scenario: Scenario) -> Flows:
        sites = [SiteFlows.of(m.site.name, m.inputs, m.columns, m.bill) for m in self.members]
        return Flows(self.horizon, scenario.zone, scenario.currency, sites, self.trades)


async def plan_community(
    scenario: Scenario,
    horizon: Horizon,
    effort: Effort,
    workers: Workers,
    on_site_planned: Callable[[], None] = lambda: None,
    planner: Callable[[Site, Inputs, Effort], Plan] = plan_site,
) -> CommunityPlan:
    """The paper's method: each site plans alone, and what is left at the meters is traded."""
    members, within = scenario.members, effort.time_limit * 1.5 + _OVERRUN
    within *= 1 if planner is plan_site else 1 + horizon.steps // 24
    inputs = [member.inputs(horizon) for member in members]

    async def alone(member: Member, own: Inputs) -> Plan:
        try:
            plan = await workers.run(within, planner, member.site, own, effort)
        except WorkerError as error:
            raise ServiceError(f"site {member.name!r} has no plan: {error}") from None
        on_site_planned()
        return plan

    plans = await asyncio.gather(*map(alone, members, inputs))
    planned = list(zip(members, inputs, plans, strict=True))
    positions = [plan.position(member.name, own) for member, own, plan in planned]
    trades: list[Trade] = []
    if scenario.market.mode != "off":
        within += timedelta(seconds=horizon.steps)
        trades = await workers.run(within, clear, positions, scenario.terms, horizon.hours.tolist())
    saved = savings(positions, trades)
    return CommunityPlan(
        horizon,
        [MemberPlan(member.site, own, plan, saved[member.name]) for member, own, plan in planned],
        trades,
    )
