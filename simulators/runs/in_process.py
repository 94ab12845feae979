"""The real loop joined straight to simulated endpoints, without gRPC in between."""

from datetime import datetime

from controller.loop.controller import Controller
from simulators.runs.community import SimulatedCommunity


class DirectLinks:
    def __init__(self, controller: Controller, community: SimulatedCommunity) -> None:
        self._controller, self._endpoints = controller, community.endpoints
        for endpoint in community.endpoints:
            site = controller.sites[endpoint.site]
            site.commander.link = endpoint
            for device, rating in endpoint.backend.ratings.items():
                site.take_rating(device, rating)

    def deliver_readings(self, now: datetime) -> None:
        for endpoint in self._endpoints:
            for device in endpoint.backend.devices:
                if reading := endpoint.backend.read(device):
                    self._controller.take(endpoint.site, reading, endpoint.control(device), now)

    async def tick(self, now: datetime) -> None:
        self.deliver_readings(now)
        await self._controller.plan(now)
        await self._controller.dispatch(now)
