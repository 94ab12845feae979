"""One schedule for the whole community, with its trades and bills."""

from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import cached_property
from time import monotonic
from typing import Any

from controller.analysis.report.flows import Flows, SiteFlows, unserved_kw
from controller.inputs.horizon import Horizon
from controller.inputs.scenario import Member, Scenario
from controller.market.bidder import Bidder
from controller.runtime.errors import ServiceError
from controller.runtime.workers import WorkerError, Workers
from solver.assets import Site
from solver.assets.spare import with_spare_sold
from solver.inputs import Commodity, Floats, Inputs
from solver.market import Trade
from solver.market.bids import Agreement, Bid, Quote
from solver.market.coordination import agree
from solver.market.formula import all_savings
from solver.market.schemes import Allocation
from solver.milp.effort import Effort
from solver.planning.bidding import bid_of
from solver.planning.plan import Plan
from solver.planning.site_planner import plan_site

_TOLERANCE = 1e-3


@dataclass(frozen=True)
class MemberPlan:
    """One member's plan, with its share of the trades."""

    member: Member
    inputs: Inputs
    plan: Plan
    trade_saving: float
    """By trades, and by the community's scheme."""
    transfer: float
    """What it receives so that no member loses by coordination."""
    peer_heat_kw: Floats
    spare_cost: float = 0.0
    """What it costs, at its own tariff, to make the spare energy that it has sold."""

    @property
    def bill(self) -> float:
        return self.plan.cost - self.trade_saving - self.transfer

    @property
    def unserved_kwh(self) -> float:
        return float(self.inputs.hours @ unserved_kw(self.flows.columns))

    @cached_property
    def flows(self) -> SiteFlows:
        columns = self.member.site.as_run(self.plan.schedule, self.peer_heat_kw)
        return SiteFlows.of(self.member, self.inputs, columns, self.bill)


@dataclass(frozen=True)
class CommunityPlan:
    """All members' plans over one horizon, and the trades between them."""

    horizon: Horizon
    members: Sequence[MemberPlan]
    trades: Sequence[Trade]
    gain_left: float | None = None
    """In coordinated mode, the most that better coordination could still save."""
    shared: Allocation | None = None
    """Under a scheme."""

    @property
    def status(self) -> str:
        return "feasible" if self.gap else "optimal"

    @property
    def gap(self) -> float:
        """The largest of the sites' gaps, and of what coordination has left."""
        left = (self.gain_left or 0.0) / max(abs(self.objective), 1.0)
        return max(left if left > 1e-6 else 0.0, *(member.plan.gap for member in self.members))

    @property
    def objective(self) -> float:
        return sum(member.plan.objective - member.trade_saving for member in self.members)

    @property
    def cost(self) -> float:
        return sum(member.bill for member in self.members)

    @property
    def grid_only_cost(self) -> float:
        return sum(member.flows.grid_only_cost for member in self.members)

    @property
    def unserved_kwh(self) -> float:
        return sum(member.unserved_kwh for member in self.members)

    def flows(self, scenario: Scenario) -> Flows:
        sites = [member.flows for member in self.members]
        return Flows(
            self.horizon, scenario.zone, scenario.currency, sites, self.trades, self.shared
        )


async def plan_community(
    scenario: Scenario,
    horizon: Horizon,
    effort: Effort,
    workers: Workers,
    on_site_planned: Callable[[], None] = lambda: None,
    planner: Callable[[Site, Inputs, Effort], Plan] = plan_site,
    inputs: Sequence[Inputs] | None = None,
) -> CommunityPlan:
    """Each site plans alone. Then what is left at the meters is traded, or they coordinate."""
    within = effort.killed_after * (1 if planner is plan_site else 1 + horizon.steps // 24)

    async def alone(member: Member, inputs: Inputs) -> Bidder:
        try:
            plan = await workers.run(within, planner, member.site, inputs, effort)
        except WorkerError as error:
            raise ServiceError(f"site {member.name!r} has no plan: {error}") from None
        on_site_planned()
        return Bidder(member.site, inputs, {0: plan}, effort, within, workers, planner)

    inputs = inputs or [member.inputs(horizon) for member in scenario.members]
    bidders = await workers.keep_busy(map(alone, scenario.members, inputs))
    agreement = await _agree(scenario, horizon, {b.site.name: b for b in bidders}, workers)
    plans = agreed = [bidder.plans[agreement.rounds.get(bidder.site.name, 0)] for bidder in bidders]
    if scenario.market.mode == "residual":
        _, sold_kw = Flows(horizon, scenario.zone, "", [], agreement.trades).traded_kw()
        each = zip(bidders, plans, strict=True)
        plans = [with_spare_sold(b.site, b.inputs, plan, sold_kw[b.site.name]) for b, plan in each]
    whole = priced(scenario, horizon, inputs, plans, agreement)
    members = [
        replace(member, spare_cost=member.plan.objective - plan.objective)
        for member, plan in zip(whole.members, agreed, strict=True)
    ]
    return replace(whole, members=members)


def priced(
    scenario: Scenario,
    horizon: Horizon,
    inputs: Sequence[Inputs],
    plans: Sequence[Plan],
    agreement: Agreement,
) -> CommunityPlan:
    bids = map(bid_of, (member.site for member in scenario.members), inputs, plans)
    positions = [position for bid in bids for position in bid.positions]
    formula = scenario.formula(horizon.edges_s)
    saved = all_savings(positions, agreement.trades, formula)
    heat_kw, _ = Flows(horizon, scenario.zone, "", [], agreement.trades).traded_kw(Commodity.HEAT)
    members = [
        MemberPlan(
            m, given, plan, saved[m.name], agreement.transfers.get(m.name, 0.0), heat_kw[m.name]
        )
        for m, given, plan in zip(scenario.members, inputs, plans, strict=True)
    ]
    shared = formula.allocation(positions) if formula else None
    return CommunityPlan(horizon, members, agreement.trades, agreement.gain_left, shared)


async def _agree(
    scenario: Scenario, horizon: Horizon, bidders: Mapping[str, Bidder], workers: Workers
) -> Agreement:
    if scenario.market.mode == "off":
        return Agreement([])
    bids = {name: bidder.alone for name, bidder in bidders.items()}
    floor = LocalFloor(bidders, scenario.market.within, workers)
    rounds = scenario.market.rounds if scenario.market.mode == "coordinated" else 0
    formula = scenario.formula(horizon.edges_s)
    return await agree(bids, scenario.terms, horizon.hours, floor, rounds, _TOLERANCE, formula)


class LocalFloor:
    """A coordination among sites whose models are all at hand."""

    def __init__(self, bidders: Mapping[str, Bidder], within: timedelta, workers: Workers) -> None:
        self._bidders, self._within, self._workers = bidders, within, workers
        self._ends_s = monotonic() + within.total_seconds()
        self._round = 0

    async def ask(self, quotes: Mapping[str, Quote]) -> Mapping[str, Bid]:
        self._round += 1
        answers = (self._bidders[name].answer(quote, self._round) for name, quote in quotes.items())
        return {bid.site: bid for bid in await self._workers.keep_busy(answers) if bid}

    def compute(self, function: Callable[..., Any], *arguments: Any) -> Awaitable[Any]:
        return self._workers.run(self._within + timedelta(minutes=10), function, *arguments)

    def has_time(self) -> bool:
        return monotonic() < self._ends_s
