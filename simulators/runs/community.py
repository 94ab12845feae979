"""A community of simulated sites, and the record of what they did in each step."""

from array import array
from collections.abc import Awaitable, Callable
from datetime import datetime

import numpy as np

from controller.endpoint.endpoint import Endpoint
from controller.horizon import Horizon
from controller.scenario import Scenario
from simulators.plant.site import SimulatedSite
from simulators.plant.surroundings import Surroundings
from simulators.runs.clock import SimulatedClock
from simulators.runs.record import SiteRecord


class SimulatedCommunity:
    def __init__(self, scenario: Scenario, period: Horizon) -> None:
        self.clock = SimulatedClock(period.start)
        self._period, self._tick = period, scenario.controller.dispatch_every
        tick_s, last_s = self._tick.total_seconds(), scenario.span_s[1] - 1
        self.sites = [
            SimulatedSite(member, Surroundings(member, tick_s, last_s=last_s), self.clock)
            for member in scenario.members
        ]
        self.endpoints = [Endpoint(site.member.name, site, self.clock) for site in self.sites]

    async def live(
        self, control: Callable[[datetime], Awaitable[None]], on_step: Callable[[], None]
    ) -> list[SiteRecord]:
        """Live through the period, calling `control` at the start of each tick."""
        totals = [array("d", site.totals().values()) for site in self.sites]
        for _ in range(self._period.steps):
            for _ in range(self._period.step // self._tick):
                await control(self.clock.now())
                self.clock.advance(self._tick)
                for endpoint in self.endpoints:
                    await endpoint.supervise()
            for site, own in zip(self.sites, totals, strict=True):
                own.extend(site.totals().values())
            on_step()
        edges = self._period.steps + 1
        return [
            SiteRecord.of(site.member, self._period, [*site.totals()], np.reshape(own, (edges, -1)))
            for site, own in zip(self.sites, totals, strict=True)
        ]
