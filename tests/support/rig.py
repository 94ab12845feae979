"""The real loop and simulated endpoints on a simulated clock."""

from contextlib import asynccontextmanager
from dataclasses import replace
from datetime import UTC, datetime

from prometheus_client import generate_latest

from controller.loop.controller import Controller
from controller.loop.identity import Identity
from controller.loop.journal.resuming import begin_run, resume
from controller.loop.journal.writing import StoredJournal
from controller.market.exchange import Exchange
from controller.runtime.store.database import CONTROLLER_STORE, open_database
from controller.service.monitoring.gauges import Gauges
from simulators.runs.community import SimulatedCommunity
from simulators.runs.in_process import DirectLinks

NOON = datetime(2026, 6, 1, 12, tzinfo=UTC)


class Rig:
    def __init__(self, scenario, workers, start=NOON, market=None, **options):
        self.scenario = scenario = scenario.with_lists_from(start)
        self.workers = workers
        self.community = SimulatedCommunity(scenario, scenario.horizon(start))
        self.clock = self.community.clock
        self.clock.set(start)
        self.plant, self.endpoint = self.community.sites[0], self.community.endpoints[0]
        self.market = market or Exchange(scenario, workers, self.clock)
        self.restart(**options)

    def restart(self, identity=None, **options):
        identity = identity or Identity("ours")
        self.controller = Controller(
            self.scenario, identity, self.workers, self.market, clock=self.clock, **options
        )
        self.controller.metrics.registry.register(Gauges(self.controller.status, self.scenario))
        self.links = DirectLinks(self.controller, self.community)
        self.site = next(iter(self.controller.sites.values()))

    @property
    def status(self):
        return self.site.status

    def metrics(self):
        return generate_latest(self.controller.metrics.registry).decode()

    def alarms(self):
        return {alarm.kind: alarm.detail for alarm in self.status.alarms}

    async def wait(self, ticks=1):
        for _ in range(ticks):
            self.clock.advance(self.scenario.controller.dispatch_every)
            for endpoint in self.community.endpoints:
                await endpoint.supervise()

    async def tick(self, ticks=1):
        for _ in range(ticks):
            await self.links.tick(self.clock.now())
            await self.wait()


def misread(rig, device, **changes):
    """From now on the device's readings have these fields. Call it without any to undo that."""
    true_read = type(rig.plant).read

    def read(asked):
        reading = true_read(rig.plant, asked)
        return replace(reading, **changes) if asked == device else reading

    rig.plant.read = read


@asynccontextmanager
async def stored(rig):
    """Restarts the rig's controller on its store."""
    with open_database(rig.scenario.store(CONTROLLER_STORE)) as database:
        journal = StoredJournal(database, rig.scenario.controller)
        rig.restart(await begin_run(database, rig.clock.now()), journal=journal)
        await resume(rig.controller, database)
        yield database
        await journal.close()
