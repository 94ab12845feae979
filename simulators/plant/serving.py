"""Simulated sites as gRPC endpoints."""

import logging
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from datetime import datetime

from controller.clock import Clock
from controller.endpoint.endpoint import Endpoint
from controller.endpoint.service import endpoint_services
from controller.errors import InputError
from controller.rpc.server import serve
from controller.scenario import Scenario
from controller.security.transport import Transport
from controller.tasks import in_background
from simulators.plant.site import SimulatedSite
from simulators.plant.surroundings import Surroundings

_log = logging.getLogger(__name__)

_TICK_S = 1.0


@asynccontextmanager
async def run_plant(
    scenario: Scenario, replay_from: datetime | None, transport: Transport
) -> AsyncIterator[list[Endpoint]]:
    """Serves each site that has an endpoint, in real time."""
    members = [member for member in scenario.members if member.endpoint]
    if not members:
        raise InputError(
            f'{scenario.path}: no site has an endpoint; add endpoint = "127.0.0.1:50101" to one'
        )
    clock = Clock()
    shift_s = (replay_from - clock.now()).total_seconds() if replay_from else 0.0
    async with AsyncExitStack() as stack:
        endpoints = []
        for member in members:
            assert member.endpoint
            site = SimulatedSite(member, Surroundings(member, _TICK_S, shift_s), clock)
            endpoints.append(Endpoint(member.name, site, clock))
            listening = serve(member.endpoint, endpoint_services(endpoints[-1]), transport)
            listener = await stack.enter_async_context(listening)
            _log.info("%s: simulated on %s", member.name, listener.address)
        async with in_background(*(endpoint.keep_supervising() for endpoint in endpoints)):
            yield endpoints
