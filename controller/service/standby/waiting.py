"""A standby: it keeps its workers and feeds warm, and tells callers where the leader is."""

import asyncio
import logging
from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from datetime import timedelta
from typing import NoReturn

from google.protobuf.descriptor import ServiceDescriptor
from prometheus_client import CollectorRegistry, ProcessCollector
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from controller.analysis.report import blocks
from controller.analysis.report.page import Page
from controller.inputs.feeds.feed import Feed
from controller.inputs.feeds.following import following
from controller.inputs.scenario import Scenario
from controller.loop.status import Alarm, AlarmKind
from controller.runtime.clock import Clock
from controller.runtime.rpc.calls import Method, StandingByError
from controller.runtime.rpc.server import Service, serve
from controller.runtime.security.callers import ANY_ROLE
from controller.runtime.security.transport import Transport
from controller.runtime.tasks import in_background
from controller.runtime.watchdog import feed_watchdog
from controller.runtime.workers import WorkerError, Workers
from controller.runtime.workers.worker import load_solver
from controller.service.monitoring import tables
from controller.service.monitoring.expiry import Expiry
from controller.service.monitoring.live_page import routes_of
from controller.service.monitoring.web import serve_web
from controller.service.standby.election import Election
from controller.service.standby.service import LeadershipService
from sorc.v1 import ingest_pb2, market_pb2, operate_pb2

_log = logging.getLogger(__name__)

_LOADS_WITHIN = timedelta(minutes=1)
_MARKET = market_pb2.DESCRIPTOR.services_by_name["MarketService"]


class Standby(Collector):
    """Answers in the leader's place."""

    def __init__(
        self, scenario: Scenario, election: Election, workers: Workers, transport: Transport
    ) -> None:
        self._scenario, self._election = scenario, election
        self._workers, self._transport = workers, transport
        self._leadership = LeadershipService(election)

    @asynccontextmanager
    async def for_a_controller(self) -> AsyncIterator[None]:
        scenario, transport = self._scenario, self._transport
        operate = self._refusing(operate_pb2.DESCRIPTOR.services_by_name["OperateService"])
        operate.methods["GetStatus"] = Method(self.get_status, ANY_ROLE)
        services = [
            operate,
            self._refusing(ingest_pb2.DESCRIPTOR.services_by_name["IngestService"]),
        ]
        services += [] if scenario.market.address else [self._refusing(_MARKET)]
        registry, expiry = CollectorRegistry(), Expiry(transport.tls, scenario)
        ProcessCollector(registry=registry)
        for collector in (self, self._leadership, expiry):
            registry.register(collector)
        with serve_web(scenario.controller.metrics, routes_of(registry, self), transport):
            async with self._waiting(scenario.controller.listen, services, scenario.live_feeds):
                yield

    @asynccontextmanager
    async def for_a_market(self, address: str) -> AsyncIterator[None]:
        async with self._waiting(address, [self._refusing(_MARKET)], self._scenario.price_feeds):
            yield

    async def get_status(self, *_: object) -> operate_pb2.GetStatusResponse:
        return operate_pb2.GetStatusResponse(
            alarms=[operate_pb2.Alarm(kind=each.kind, detail=each.detail) for each in self._alarms],
            timezone=self._scenario.zone.key,
            leadership=self._leadership.leadership(),
        )

    def page(self, query: Mapping[str, str]) -> Page:
        content = [blocks.text("This host commands nothing, and takes over if the leader fails.")]
        content += tables.alarms_table([("", alarm) for alarm in self._alarms])
        return Page("Standby", self._leadership.in_words(), content)

    def collect(self) -> list[GaugeMetricFamily]:
        text = "Alarms that are raised now. No site: the controller's."
        alarms = GaugeMetricFamily("sorc_alarms", text, labels=["site", "kind"])
        for alarm in self._alarms:
            alarms.add_metric(["", alarm.kind], 1)
        return [alarms]

    @property
    def _alarms(self) -> list[Alarm]:
        problem = self._election.problem
        return [Alarm(AlarmKind.STORE, f"it could not take over, as {problem}")] if problem else []

    @asynccontextmanager
    async def _waiting(
        self, address: str, services: Sequence[Service], feeds: Sequence[Feed]
    ) -> AsyncIterator[None]:
        async with AsyncExitStack() as stack:
            services = [*services, self._leadership.service]
            serving = serve(address, services, self._transport, standing_by=True)
            listener = await stack.enter_async_context(serving)
            self._election.listens_on(listener.address)
            await stack.enter_async_context(following(feeds, Clock()))
            await stack.enter_async_context(in_background(self._warm_up(), feed_watchdog()))
            _log.info("standing by on %s. %s", listener.address, self._leadership.in_words())
            try:
                yield
            finally:
                self._election.is_ready = False

    async def _warm_up(self) -> None:
        with suppress(WorkerError):  # Planning reports that, and the rule needs no worker.
            calls = range(self._workers.count)
            await asyncio.gather(*(self._workers.run(_LOADS_WITHIN, load_solver) for _ in calls))
        self._election.is_ready = True

    def _refusing(self, descriptor: ServiceDescriptor) -> Service:
        def refuse(*_: object) -> NoReturn:
            raise StandingByError(self._leadership.leadership().leader)

        return Service(descriptor, {m.name: Method(refuse, ANY_ROLE) for m in descriptor.methods})
