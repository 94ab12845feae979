"""An endpoint's backend whose readings a test sets, and whose writes it sees."""

import asyncio

from controller.devices.kinds import DEVICES
from controller.devices.setpoints import Rating
from tests.support.rig import NOON


class Bench:
    def __init__(self, **ratings):
        self.devices = [kind() for kind in DEVICES]
        self.ratings = {d: ratings.get(d, Rating(-5, 5)) for d in self.devices if d.is_controlled}
        self.readings = {device: device.reading(NOON) for device in self.devices}
        self.told_kw = {}
        self.writing, self.answering = asyncio.Event(), asyncio.Event()
        self.answering.set()

    def read(self, device):
        return self.readings[device]

    def holds(self, device):
        return device in self.told_kw

    def fault(self, device):
        return ""

    async def write(self, device, power_kw, lease_s):
        self.told_kw[device] = power_kw
        self.writing.set()
        await self.answering.wait()
