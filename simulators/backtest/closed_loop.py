"""The real loop in charge of simulated sites, as fast as it can go."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from datetime import datetime

from controller.analysis.report.flows import Flows
from controller.inputs.horizon import Horizon
from controller.inputs.scenario import Scenario
from controller.loop.controller import Controller
from controller.loop.identity import Identity
from controller.loop.orders import Action, Order
from controller.market.exchange import Exchange
from controller.runtime.workers import Workers
from simulators.runs.community import SimulatedCommunity
from simulators.runs.foresight import as_published, recall_the_past
from simulators.runs.in_process import DirectLinks
from simulators.runs.lateness import Burst
from simulators.runs.record import Agreements


@dataclass(frozen=True)
class ClosedLoop:
    flows: Flows
    failed_plans: int


async def run_closed_loop(
    scenario: Scenario,
    period: Horizon,
    workers: Workers,
    on_step: Callable[[], None] = lambda: None,
    *,
    planning: bool = True,
    believed: Scenario | None = None,
    orc_kw: Mapping[tuple[str, str], float] | None = None,
    burst: Burst | None = None,
) -> ClosedLoop:
    """Without planning, the loop stays on its fallback: charge on surplus, discharge on deficit.

    `believed` is the scenario as the controller has it, if that is not the true one. `orc_kw` has
    the ORCs, by site and unit, that run at a fixed power whenever they can.
    """
    community = SimulatedCommunity(scenario, period)
    known = replace(as_published(believed or scenario, community.clock), ends_at=period.end)
    if not planning:
        known = known.with_controller(learn=False)
    if burst:
        known = known.with_controller(stale_after=burst.readings_last)
    controller = Controller(
        known, Identity("backtest"), workers, Exchange(known, workers, community.clock)
    )
    agreements = Agreements(period)
    links = DirectLinks(controller, community)
    recall_the_past(controller, scenario, period.start)

    async def tick(now: datetime) -> None:
        links.deliver_readings(now)
        if planning:
            await controller.plan(now)
        await controller.dispatch(now)
        agreements.note(controller)

    for site in () if planning else controller.sites.values():
        site.planner.tried = period
    for (name, unit), power_kw in (orc_kw or {}).items():
        controller.take_order(
            Order(period.start, "", name, Action.OVERRIDE, unit, power_kw, period.end)
        )
    records = await community.live(tick, on_step, burst)
    metrics = controller.metrics
    return ClosedLoop(
        agreements.settled(records, scenario),
        metrics.total(metrics.plans, "failed", "rejected", "timeout", "crashed"),
    )
