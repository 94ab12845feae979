"""What `sorc run` and `sorc market` run: alone on SQLite, and by turns on PostgreSQL."""

from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager

from controller.inputs.feeds.following import prepare
from controller.inputs.scenario import Scenario
from controller.runtime.security.callers import read_certificate
from controller.runtime.security.transport import Transport
from controller.runtime.store.database import CONTROLLER_STORE, MARKET_STORE
from controller.runtime.store.places import Remote
from controller.runtime.workers import Workers
from controller.service.running import run_controller, run_market
from controller.service.standby.alternating import alternating
from controller.service.standby.election import Election
from controller.service.standby.leading import Lead
from controller.service.standby.waiting import Standby


@asynccontextmanager
async def host_controller(
    scenario: Scenario, transport: Transport, *, shadow: bool = False
) -> AsyncIterator[None]:
    """One in shadow mode never stands for election, as it would let the leases lapse."""
    settings, place = scenario.controller, scenario.store(CONTROLLER_STORE)
    async with AsyncExitStack() as stack:
        if shadow or not isinstance(place, Remote):
            await stack.enter_async_context(run_controller(scenario, transport, shadow=shadow))
        else:
            prepare(scenario.live_feeds)
            name = read_certificate(transport.tls.certificate).holder.name if transport.tls else ""
            election = Election(place, settings.listen, settings.lease, name)
            workers = Workers(settings.workers, settings.ray_address)
            roles = alternating(
                election,
                Standby(scenario, election, workers, transport).for_a_controller,
                lambda tenure: run_controller(
                    scenario, transport, lead=Lead(election, tenure, workers)
                ),
            )
            await stack.enter_async_context(workers)
            await stack.enter_async_context(roles)
        yield


@asynccontextmanager
async def host_market(
    scenario: Scenario, address: str, transport: Transport
) -> AsyncIterator[None]:
    async with AsyncExitStack() as stack:
        if not isinstance(place := scenario.store(MARKET_STORE), Remote):
            await stack.enter_async_context(run_market(scenario, address, transport))
        else:
            prepare(scenario.price_feeds)
            election = Election(place, address, scenario.controller.lease, needs_the_store=True)
            workers = await stack.enter_async_context(Workers(1))
            roles = alternating(
                election,
                lambda: Standby(scenario, election, workers, transport).for_a_market(address),
                lambda tenure: run_market(
                    scenario, address, transport, lead=Lead(election, tenure, workers)
                ),
            )
            await stack.enter_async_context(roles)
        yield
