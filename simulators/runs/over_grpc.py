"""The whole system on loopback: endpoints, market and controller, each behind real gRPC."""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from tempfile import TemporaryDirectory

from controller.analysis.report.flows import Flows
from controller.field.endpoint.service import endpoint_services
from controller.inputs.horizon import Horizon
from controller.inputs.scenario import Scenario
from controller.loop.controller import Controller
from controller.runtime.errors import ServiceError
from controller.runtime.rpc.server import serve
from controller.service.running import run_market, serve_controller
from simulators.runs.clock import SimulatedClock
from simulators.runs.community import SimulatedCommunity
from simulators.runs.foresight import as_published, recall_the_past
from simulators.runs.lateness import without_lateness
from simulators.runs.record import Agreements

_ANY_PORT = "127.0.0.1:0"
_TICK = timedelta(minutes=30)
_LONGEST_HORIZON = timedelta(hours=48)
_READINGS_WITHIN_S = 60


@dataclass(frozen=True)
class Run:
    flows: Flows
    setpoints_applied: int
    plans: int


@dataclass(frozen=True)
class System:
    scenario: Scenario
    period: Horizon
    community: SimulatedCommunity
    controller: Controller
    web_url: str

    async def run(self, on_step: Callable[[], None]) -> Run:
        controller, agreements = self.controller, Agreements(self.period)

        async def control(now: datetime) -> None:
            await readings_arrive(controller, self.community.clock)
            await controller.plan(now)
            await controller.dispatch(now)
            agreements.note(controller)

        records = await self.community.live(control, on_step)
        metrics = controller.metrics
        return Run(
            agreements.settled(records, self.scenario),
            metrics.total(metrics.setpoints, "accepted", "clamped"),
            metrics.total(metrics.plans, "optimal", "feasible"),
        )


@asynccontextmanager
async def over_grpc(
    scenario: Scenario, period: Horizon, *, at_its_addresses: bool = False
) -> AsyncIterator[System]:
    """The controller listens on any free ports, or else where the scenario says."""
    addresses = {key: getattr(scenario.controller, key) for key in ("listen", "metrics")}
    scenario = on_a_fast_clock(without_lateness(scenario), _TICK).with_controller(
        **addresses if at_its_addresses else {}
    )
    community = SimulatedCommunity(scenario, period)
    async with AsyncExitStack() as stack:
        folder = stack.enter_context(TemporaryDirectory())
        scenario = scenario.with_controller(state_dir=folder, store=None)
        members = []
        for member, endpoint in zip(scenario.members, community.endpoints, strict=True):
            listener = await stack.enter_async_context(
                serve(_ANY_PORT, endpoint_services(endpoint))
            )
            members.append(replace(member, endpoint=listener.address))
        market = await stack.enter_async_context(
            run_market(scenario, _ANY_PORT, clock=community.clock)
        )
        scenario = replace(scenario, members=tuple(members)).with_market(address=market.address)
        known = as_published(scenario, community.clock)
        running = await stack.enter_async_context(serve_controller(known, community.clock))
        recall_the_past(running.controller, scenario, period.start)
        yield System(scenario, period, community, running.controller, running.web_url)


def on_a_fast_clock(scenario: Scenario, tick: timedelta) -> Scenario:
    """The scenario with the loop's timing stretched to long ticks, and nothing on fixed ports."""
    tick = scenario.step / -(-scenario.step // tick)
    steps = min(scenario.steps, max(_LONGEST_HORIZON // scenario.step, 1))
    return replace(scenario, steps=steps).with_controller(
        listen=_ANY_PORT, metrics=_ANY_PORT, dispatch_every=tick, lease=3 * tick, stale_after=None
    )


async def readings_arrive(controller: Controller, clock: SimulatedClock) -> None:
    """The clock stands still until every stream has delivered, and sleeps again."""
    feeds = [feed for site in controller.sites.values() for feed in site.telemetry.feeds.values()]
    try:
        async with asyncio.timeout(_READINGS_WITHIN_S):
            while clock.sleepers < len(feeds) or not all(
                feed.fault or (feed.newest and feed.newest.time == clock.now()) for feed in feeds
            ):
                await asyncio.sleep(0.001)
    except TimeoutError:
        raise ServiceError("the simulated endpoints' readings did not arrive") from None
