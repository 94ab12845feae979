"""Puts the parts of a controller, or of a market, together and runs them."""

import logging
from collections.abc import AsyncIterator, Iterator
from contextlib import AsyncExitStack, asynccontextmanager, contextmanager
from dataclasses import dataclass
from uuid import uuid4

from prometheus_client import CollectorRegistry, start_http_server

from controller.clock import Clock
from controller.config.values import split_address
from controller.loop.controller import Controller
from controller.market.client import MarketClient
from controller.market.exchange import Exchange, Market
from controller.market.service import MarketService
from controller.rpc.server import Listener, cannot_listen, serve
from controller.scenario import Scenario
from controller.service.ingest import IngestService
from controller.service.links import linked
from controller.service.operate import OperateService
from controller.service.schedule import scheduled
from controller.workers import Workers

_log = logging.getLogger(__name__)

_MARKET_ANSWERS_WITHIN_S = 20.0


@dataclass(frozen=True)
class Running:
    controller: Controller
    address: str
    metrics_address: str


@asynccontextmanager
async def serve_controller(
    scenario: Scenario, clock: Clock, *, shadow: bool = False
) -> AsyncIterator[Running]:
    """A controller with its services and links up. Something else must call its ticks."""
    settings = scenario.controller
    async with AsyncExitStack() as stack:
        workers = await stack.enter_async_context(Workers(settings.workers))
        market: Market
        if scenario.market.address:
            client = MarketClient(scenario.market.address, _MARKET_ANSWERS_WITHIN_S)
            market, services = await stack.enter_async_context(client), []
        else:
            market = Exchange(scenario, workers)
            services = [MarketService(market).service]
        controller = Controller(
            scenario, workers, market, controller_id=uuid4().hex[:12], shadow=shadow
        )
        services.append(IngestService(controller, clock).service)
        services.append(OperateService(controller, clock).service)
        listener = await stack.enter_async_context(serve(settings.listen, services, serving=False))
        metrics = stack.enter_context(_serve_metrics(settings.metrics, controller.metrics.registry))
        await stack.enter_async_context(linked(controller, clock))
        await listener.set_serving(True)
        yield Running(controller, listener.address, metrics)


@asynccontextmanager
async def run_controller(scenario: Scenario, *, shadow: bool = False) -> AsyncIterator[Running]:
    """The live controller."""
    async with (
        serve_controller(scenario, Clock(), shadow=shadow) as running,
        scheduled(running.controller),
    ):
        _log.info(
            "%s %d sites; gRPC on %s, metrics on http://%s/metrics",
            "shadowing" if shadow else "controlling",
            len(scenario.members),
            running.address,
            running.metrics_address,
        )
        yield running
        _log.info("stopping; the devices keep their setpoints until the leases lapse")


@asynccontextmanager
async def run_market(scenario: Scenario, address: str) -> AsyncIterator[Listener]:
    async with (
        Workers(1) as workers,
        serve(address, [MarketService(Exchange(scenario, workers)).service]) as listener,
    ):
        _log.info("a market of %d members is on %s", len(scenario.members), listener.address)
        yield listener


@contextmanager
def _serve_metrics(address: str, registry: CollectorRegistry) -> Iterator[str]:
    host, port = split_address(address)
    try:
        server, thread = start_http_server(port, host, registry)
    except OSError:
        raise cannot_listen(address) from None
    try:
        yield f"{address.rpartition(':')[0]}:{server.server_port}"
    finally:
        server.shutdown()
        server.server_close()
        thread.join()
