"""A simulated source of waste heat, or a boiler that makes up what its loop lacks."""

from datetime import datetime
from typing import ClassVar

from controller.devices.device import Device
from controller.devices.heat_source import HeatSourceReading
from simulators.plant.part import Flow, Part, Setting
from simulators.plant.surroundings import Ambient
from solver.assets import HeatSource, Orc
from solver.assets.heat_source import AVAILABLE
from solver.inputs import SOURCE_C


class SimulatedHeatSource(Part):
    """It puts in all that it has before the others draw, and takes back what was not needed."""

    unmapped: ClassVar = {"available_kw": 100, "source_c": 120}

    def __init__(self, device: Device, setting: Setting) -> None:
        super().__init__(device, setting)
        site, self._loop = setting.member.site, setting.loop
        self._source, self._has_air = (
            device.unit_in(site, HeatSource),
            "air_c" in setting.member.sources,
        )
        self._reserve_kwh = max((orc.stop_kwh for orc in site.all(Orc)), default=0.0)
        self._offered_kwh = self._before_kwh = 0.0
        self._loop.other_kw = lambda ambient: ambient.own[AVAILABLE]

    def flow(self, ambient: Ambient) -> Flow:
        return Flow()

    def advance(self, hours: float, ambient: Ambient) -> Flow:
        self._before_kwh = self._loop.level_kwh
        self._offered_kwh = -self._loop.draw(-ambient.own[AVAILABLE] * hours)
        return Flow()

    def settle(self) -> None:
        kept_kwh = self._loop.tank.capacity_kwh
        if self._source.cost_per_kwh:
            kept_kwh = min(self._reserve_kwh, self._before_kwh)
        unused_kwh = min(max(self._loop.level_kwh - kept_kwh, 0.0), self._offered_kwh)
        used_kwh = self._offered_kwh - self._loop.draw(unused_kwh)
        self.running_cost += self._source.cost_per_kwh * used_kwh
        self._count(1.0, source_kw=used_kwh)

    def reading(self, now: datetime, ambient: Ambient) -> HeatSourceReading:
        air_c = ambient.air_c if self._has_air else None
        return HeatSourceReading(now, ambient.own[AVAILABLE], ambient.own.get(SOURCE_C), air_c)
