"""Puts the parts of a controller, or of a market, together and runs them."""

import logging
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass

from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest

from controller.clock import Clock
from controller.journal.resuming import begin_run, resume
from controller.journal.writing import StoredJournal
from controller.loop.controller import Controller
from controller.market.client import MarketClient
from controller.market.exchange import Exchange, Market
from controller.market.service import MarketService
from controller.rpc.server import Listener, serve
from controller.scenario import Scenario
from controller.security.transport import LOOPBACK_ONLY, Transport
from controller.service.ingest import IngestService
from controller.service.links import linked
from controller.service.operate import OperateService
from controller.service.schedule import scheduled
from controller.service.web import Page, Routes, serve_web
from controller.store.database import CONTROLLER_STORE, open_database
from controller.workers import Workers

_log = logging.getLogger(__name__)

_MARKET_ANSWERS_WITHIN_S = 20.0


@dataclass(frozen=True)
class Running:
    controller: Controller
    address: str
    web_url: str


@asynccontextmanager
async def serve_controller(
    scenario: Scenario, clock: Clock, transport: Transport = LOOPBACK_ONLY, *, shadow: bool = False
) -> AsyncIterator[Running]:
    """A controller with its store, services and links up. Something else must call its ticks."""
    settings = scenario.controller
    async with AsyncExitStack() as stack:
        database = stack.enter_context(open_database(scenario.state_dir / CONTROLLER_STORE))
        journal = StoredJournal(database, settings)
        stack.push_async_callback(journal.close)
        workers = await stack.enter_async_context(Workers(settings.workers))
        market: Market
        if scenario.market.address:
            client = MarketClient(scenario.market.address, _MARKET_ANSWERS_WITHIN_S, transport)
            market, services = await stack.enter_async_context(client), []
        else:
            market = Exchange(scenario, workers)
            services = [MarketService(market).service]
        identity = await begin_run(database, clock.now())
        controller = Controller(scenario, identity, workers, market, journal, shadow=shadow)
        await resume(controller, database)
        services.append(IngestService(controller, clock).service)
        services.append(OperateService(controller, clock).service)
        web_url = stack.enter_context(serve_web(settings.metrics, _routes(controller), transport))
        listener = await stack.enter_async_context(serve(settings.listen, services, transport))
        await stack.enter_async_context(linked(controller, clock, transport))
        yield Running(controller, listener.address, web_url)


@asynccontextmanager
async def run_controller(
    scenario: Scenario, transport: Transport = LOOPBACK_ONLY, *, shadow: bool = False
) -> AsyncIterator[Running]:
    """The live controller."""
    async with (
        serve_controller(scenario, Clock(), transport, shadow=shadow) as running,
        scheduled(running.controller),
    ):
        _log.info(
            "%s %d sites; gRPC on %s, metrics on %s/metrics",
            "shadowing" if shadow else "controlling",
            len(scenario.members),
            running.address,
            running.web_url,
        )
        yield running
        _log.info("stopping; the devices keep their setpoints until the leases lapse")


@asynccontextmanager
async def run_market(
    scenario: Scenario, address: str, transport: Transport = LOOPBACK_ONLY
) -> AsyncIterator[Listener]:
    async with (
        Workers(1) as workers,
        serve(address, [MarketService(Exchange(scenario, workers)).service], transport) as listener,
    ):
        _log.info("a market of %d members is on %s", len(scenario.members), listener.address)
        yield listener


def _routes(controller: Controller) -> Routes:
    registry = controller.metrics.registry
    return {"/metrics": lambda _: Page(CONTENT_TYPE_PLAIN_0_0_4, generate_latest(registry))}
