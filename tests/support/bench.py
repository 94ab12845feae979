"""An endpoint's backend whose readings a test sets, and whose writes it sees."""

import asyncio

from controller.devices.readings import CONTROLLABLE, READING_OF, Device
from controller.devices.setpoints import Rating
from tests.support.rig import NOON


class Bench:
    def __init__(self, **ratings):
        self.devices = list(Device)
        self.ratings = {device: ratings.get(device, Rating(-5, 5)) for device in CONTROLLABLE}
        self.readings = {device: READING_OF[device](NOON) for device in Device}
        self.told_kw = {}
        self.writing, self.answering = asyncio.Event(), asyncio.Event()
        self.answering.set()

    def read(self, device):
        return self.readings[device]

    def holds(self, device):
        return device in self.told_kw

    async def write(self, device, power_kw, lease_s):
        self.told_kw[device] = power_kw
        self.writing.set()
        await self.answering.wait()
