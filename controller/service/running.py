"""Puts the parts of a controller, or of a market, together and runs them."""

import asyncio
import logging
from collections.abc import AsyncIterator, Callable
from contextlib import (
    AbstractAsyncContextManager,
    AbstractContextManager,
    AsyncExitStack,
    asynccontextmanager,
    nullcontext,
)
from dataclasses import dataclass
from datetime import timedelta

from controller.inputs.feeds.following import following, prepare
from controller.inputs.scenario import Scenario
from controller.loop.controller import Controller
from controller.loop.journal.resuming import begin_run, resume
from controller.loop.journal.writing import StoredJournal
from controller.market.client import MarketClient
from controller.market.exchange import Exchange
from controller.market.ledger.ledger import Ledger
from controller.market.messages import Market
from controller.market.service import MarketService
from controller.runtime.clock import Clock
from controller.runtime.errors import ServiceError
from controller.runtime.rpc.server import Listener, serve
from controller.runtime.security.transport import LOOPBACK_ONLY, Transport
from controller.runtime.store.database import (
    CONTROLLER_STORE,
    MARKET_STORE,
    Database,
    open_database,
)
from controller.runtime.store.places import Place
from controller.runtime.tasks import in_background
from controller.runtime.watchdog import Pulse, feed_watchdog
from controller.runtime.workers import Workers
from controller.service.feeds import following_feeds
from controller.service.ingest import IngestService
from controller.service.links import linked
from controller.service.monitoring.expiry import Expiry
from controller.service.monitoring.gauges import Gauges
from controller.service.monitoring.live_page import LivePage, routes_of
from controller.service.monitoring.web import serve_web
from controller.service.operate import OperateService
from controller.service.price_files import RateFile, follow_forecast_files, follow_price_files
from controller.service.schedule import scheduled
from controller.service.standby.leading import Lead, LeadersMarket, Storing

_log = logging.getLogger(__name__)

_MARKET_OVERRUN_S = 60.0
_SETTLE_EVERY_S = 5.0
_SETTLING_STUCK_AFTER = timedelta(minutes=5)


@dataclass(frozen=True)
class Running:
    controller: Controller
    address: str
    web_url: str


@asynccontextmanager
async def serve_controller(
    scenario: Scenario,
    clock: Clock,
    transport: Transport = LOOPBACK_ONLY,
    *,
    shadow: bool = False,
    lead: Lead | None = None,
) -> AsyncIterator[Running]:
    """A controller with its store, services and links up. Something else must call its ticks."""
    settings = scenario.controller
    async with AsyncExitStack() as stack:
        database = stack.enter_context(_opening(scenario.store(CONTROLLER_STORE), lead))
        storing = Storing(journal := StoredJournal(database, settings))
        stack.push_async_callback(storing.close if lead else journal.close)
        workers = await stack.enter_async_context(
            _workers(lead, settings.workers, settings.ray_address)
        )
        market: Market
        if scenario.market.address and not shadow:
            within_s = scenario.market.within.total_seconds() + _MARKET_OVERRUN_S
            client = MarketClient(
                scenario.market.address,
                within_s,
                transport,
                lambda moment: scenario.horizon(moment).start,
                patience_s=0,  # The next tick tries again.
            )
            market, services = await stack.enter_async_context(client), []
            market = LeadersMarket(market, storing) if lead else market
        else:
            opening = _exchange(scenario, workers, clock, None if shadow else database)
            market = await stack.enter_async_context(opening)
            services = [MarketService(market).service]
        identity = await begin_run(database, clock.now(), lead.tenure.epoch if lead else 0)
        controller = Controller(
            scenario, identity, workers, market, journal, shadow=shadow, clock=clock
        )
        orphans = await resume(controller, database)
        stack.callback(controller.before_stopping)
        services.append(IngestService(controller, clock).service)
        leadership = lead.leadership if lead else None
        services.append(OperateService(controller, clock, orphans, leadership).service)
        registry = controller.metrics.registry
        live = LivePage(controller, clock, leadership.in_words if leadership else None)
        if leadership:
            services.append(leadership.service)
            registry.register(leadership)
        registry.register(Gauges(controller.status, scenario))
        registry.register(expiry := Expiry(transport.tls, scenario))
        await stack.enter_async_context(in_background(expiry.keep_looking()))
        await stack.enter_async_context(live.with_its_past(database))
        controller.after_dispatch.append(live.note)
        routes = routes_of(registry, live)
        web_url = stack.enter_context(serve_web(settings.metrics, routes, transport))
        listener = await stack.enter_async_context(serve(settings.listen, services, transport))
        await stack.enter_async_context(linked(controller, clock, transport))
        yield Running(controller, listener.address, web_url)


@asynccontextmanager
async def run_controller(
    scenario: Scenario,
    transport: Transport = LOOPBACK_ONLY,
    *,
    shadow: bool = False,
    lead: Lead | None = None,
) -> AsyncIterator[Running]:
    """The live controller: alone on its store, or for one tenure as the leader."""
    clock = Clock()
    prepare(scenario.live_feeds)
    async with AsyncExitStack() as stack:
        serving = serve_controller(scenario, clock, transport, shadow=shadow, lead=lead)
        running = await stack.enter_async_context(serving)
        controller = running.controller
        dispatching = Pulse(scenario.controller.lease)
        controller.after_dispatch.append(dispatching.beat)
        if (table := scenario.controller.mqtt) and not shadow:
            from controller.service.monitoring.home_assistant import Publisher

            publisher = Publisher(table, scenario.path.parent, controller.status)
            await stack.enter_async_context(in_background(publisher.keep_publishing()))
        await stack.enter_async_context(following_feeds(controller, clock))
        if lead:
            lead.election.listens_on(running.address)
            await lead.take_over(controller, clock)
            await follow_price_files(controller, clock, once=True)
            await follow_forecast_files(controller, once=True)
        await stack.enter_async_context(scheduled(controller))
        await stack.enter_async_context(
            in_background(
                follow_price_files(controller, clock),
                follow_forecast_files(controller),
                feed_watchdog(dispatching),
            )
        )
        _log.info(
            "%s %d site%s; gRPC on %s, the live page and /metrics on %s",
            "shadowing" if shadow else "controlling",
            len(scenario.members),
            "s" * (len(scenario.members) > 1),
            running.address,
            running.web_url,
        )
        yield running
        if not lead:
            _log.info("stopping; the devices keep their setpoints until the leases lapse")


@asynccontextmanager
async def run_market(
    scenario: Scenario,
    address: str,
    transport: Transport = LOOPBACK_ONLY,
    clock: Clock | None = None,
    *,
    lead: Lead | None = None,
) -> AsyncIterator[Listener]:
    settling, clock = Pulse(_SETTLING_STUCK_AFTER), clock or Clock()
    prepare(feeds := scenario.price_feeds)
    beat = lead.renew_with(settling) if lead else settling.beat
    services = [lead.leadership.service] if lead else []
    with _opening(scenario.store(MARKET_STORE), lead) as database:
        async with (
            _workers(lead, 1) as workers,
            following(feeds, clock),
            _exchange(scenario, workers, clock, database, beat) as exchange,
            serve(address, [MarketService(exchange).service, *services], transport) as listener,
            in_background(feed_watchdog(settling)),
        ):
            if lead:
                lead.election.listens_on(listener.address)
            _log.info("a market of %d members is on %s", len(scenario.members), listener.address)
            yield listener


def _opening(place: Place, lead: Lead | None) -> AbstractContextManager[Database]:
    return (
        open_database(place, guard=lead.tenure.guard) if lead else open_database(place, alone=True)
    )


def _workers(
    lead: Lead | None, count: int | None, ray_address: str | None = None
) -> AbstractAsyncContextManager[Workers]:
    return nullcontext(lead.workers) if lead else Workers(count, ray_address)


@asynccontextmanager
async def _exchange(
    scenario: Scenario,
    workers: Workers,
    clock: Clock,
    database: Database | None,
    on_settled: Callable[[], None] = lambda: None,
) -> AsyncIterator[Exchange]:
    rate_file = RateFile(scenario)
    await rate_file.follow(once=True)
    scenario = rate_file.scenario
    ledger = await Ledger.open(database, scenario, workers, clock.now()) if database else None
    exchange = Exchange(scenario, workers, clock, ledger)

    async def keep_settling() -> None:
        while ledger:
            try:
                await ledger.settle_due(clock.now())
            except ServiceError as error:
                _log.warning("settlement waits: %s", error)
            on_settled()
            await asyncio.sleep(_SETTLE_EVERY_S)

    try:
        async with in_background(keep_settling(), rate_file.follow()):
            yield exchange
    finally:
        await exchange.close()
