"""Simulated sites as gRPC endpoints."""

import logging
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from datetime import datetime
from pathlib import Path

from controller.field.endpoint.endpoint import Endpoint
from controller.field.endpoint.fence import Fence
from controller.field.endpoint.service import endpoint_services
from controller.inputs.feeds.following import following
from controller.inputs.scenario import Scenario
from controller.inputs.series.series import DAY_S
from controller.runtime.clock import Clock
from controller.runtime.errors import InputError
from controller.runtime.rpc.server import serve
from controller.runtime.security.transport import Transport
from controller.runtime.tasks import in_background
from simulators.faults.service import fault_service
from simulators.faults.timeline import FaultTimeline
from simulators.plant.mixed import mixed_site
from simulators.plant.surroundings import Surroundings

_log = logging.getLogger(__name__)


def fetch_for_plant(scenario: Scenario, replay_from: datetime | None) -> None:
    """Demand and weather that come from feeds: a day of them, and a week either side."""
    now_s = Clock().now().timestamp()
    start_s = replay_from.timestamp() if replay_from else now_s
    for feed in scenario.plant_feeds:
        feed.cover(start_s, start_s + DAY_S, now_s, 7 * DAY_S)


@asynccontextmanager
async def run_plant(
    scenario: Scenario,
    replay_from: datetime | None,
    transport: Transport,
    timeline: Path | None = None,
) -> AsyncIterator[list[Endpoint]]:
    """Serves each site that has an endpoint and is not left to a real one, in real time."""
    members = [each for each in scenario.members if each.endpoint and each.simulator.enabled]
    if not members:
        raise InputError(
            f'{scenario.path}: no site has an endpoint; add endpoint = "127.0.0.1:50101" to one'
        )
    clock = Clock()
    async with AsyncExitStack() as stack:
        endpoints, faults = [], {}
        for member in members:
            assert member.endpoint
            surroundings = Surroundings.live(member, clock, replay_from)
            site = await stack.enter_async_context(
                mixed_site(member, surroundings, clock, transport)
            )
            fence = Fence.kept_in(scenario.state_dir, member.name)
            endpoints.append(Endpoint(member.name, site, clock, fence=fence))
            faults[member.name] = site.faults
            services = [*endpoint_services(endpoints[-1]), fault_service(member.name, site.faults)]
            listener = await stack.enter_async_context(serve(member.endpoint, services, transport))
            _log.info("%s: simulated on %s", member.name, listener.address)
        if replay_from is None:
            await stack.enter_async_context(following(scenario.plant_feeds, clock))
        supervising = (endpoint.keep_supervising() for endpoint in endpoints)
        async with in_background(FaultTimeline(timeline, faults).play(clock), *supervising):
            yield endpoints
