"""A farm that exports 10 kW and a shop that imports 10 kW, under the whole controller."""

from contextlib import asynccontextmanager
from datetime import timedelta
from decimal import Decimal

from controller.service.running import serve_controller
from simulators.runs.community import SimulatedCommunity
from simulators.runs.in_process import DirectLinks
from tests.support.processes import invoke_json
from tests.support.rig import NOON
from tests.support.scenarios import scenario

HOUR, MINUTE = timedelta(hours=1), timedelta(minutes=1)
FARM = {"name": "farm", "pv": {"available_kw": 10}}
SHOP = {"name": "shop", "demand_kw": 10}
TICK = 5 * MINUTE


class Books:
    """The plants go on while the controller is stopped, and its scenario is edited."""

    def __init__(self, folder):
        self.folder = folder
        self.scenario = self.edit()
        self.community = SimulatedCommunity(self.scenario, self.scenario.horizon(NOON))
        self.clock = self.community.clock

    def edit(self, *sites, **tables):
        timing = {"dispatch_every": "5min", "lease": "15min"}
        self.scenario = scenario(self.folder, *sites or (FARM, SHOP), controller=timing, **tables)
        return self.scenario

    @asynccontextmanager
    async def running(self, **options):
        async with serve_controller(self.scenario, self.clock, **options) as running:
            self.controller, self.address = running.controller, running.address
            everyone = self.community.endpoints
            self.community.endpoints = [e for e in everyone if e.site in self.controller.sites]
            self._links = DirectLinks(self.controller, self.community)
            yield self
            self.community.endpoints = everyone

    async def live(self, length):
        """It ticks at both ends."""
        await self._links.tick(self.clock.now())
        for _ in range(length // TICK):
            self.clock.advance(TICK)
            await self._links.tick(self.clock.now())
        await self.controller.plan(self.clock.now())

    async def run(self, length, **options):
        async with self.running(**options):
            await self.live(length)

    def statement(self, site="shop", since="2026-05-01", until="2026-07-01"):
        period = ("--from", since, "--to", until)
        return invoke_json("sorc", "statement", self.scenario.path, "--site", site, *period)

    def billed(self, site="shop"):
        """The kWh that are settled, and what the site pays."""
        statement = self.statement(site)
        lines = [line for line in statement["lines"] if line["alone"] is not None]
        kwh = sum(line["import_kwh"] + line["export_kwh"] for line in lines)
        return kwh, float(Decimal(statement["total"]))

    def alarms(self):
        return {alarm.kind: alarm.detail for alarm in self.controller.status().alarms}
