"""A community of simulated sites, and the record of what they did in each step."""

from collections.abc import Awaitable, Callable
from datetime import datetime

from controller.field.endpoint.endpoint import Endpoint
from controller.inputs.horizon import Horizon
from controller.inputs.scenario import Scenario
from simulators.plant.site import SimulatedSite
from simulators.plant.surroundings import Surroundings
from simulators.runs.clock import SimulatedClock
from simulators.runs.lateness import Burst
from simulators.runs.record import SiteRecord


class SimulatedCommunity:
    """A plant and an endpoint for each member, all on one simulated clock."""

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
        self,
        control: Callable[[datetime], Awaitable[None]],
        on_step: Callable[[], None],
        burst: Burst | None = None,
    ) -> list[SiteRecord]:
        """Live through the period, calling `control` at the start of each tick."""
        totals = [[site.totals()] for site in self.sites]
        ticks = burst.ticks(self._tick) if burst else [(self._tick, True)]
        for _ in range(self._period.steps):
            for length, controlled in ticks * (self._period.step // self._tick):
                if controlled:
                    await control(self.clock.now())
                else:
                    self._read_sensors()
                self.clock.advance(length)
                for endpoint in self.endpoints:
                    await endpoint.supervise()
            for site, own in zip(self.sites, totals, strict=True):
                own.append(site.totals())
            on_step()
        return [
            SiteRecord.of(s.member, self._period, own)
            for s, own in zip(self.sites, totals, strict=True)
        ]

    def _read_sensors(self) -> None:
        for site in self.sites:
            for device in site.devices:
                site.read(device)
