"""The simulated exchanger between the solar loop and the heat bus."""

from datetime import datetime
from typing import Any

from controller.devices.device import Device
from controller.devices.setpoints import Rating
from controller.devices.solar_heat import SolarHeatReading
from controller.field.gateway.map.tables import DrivenTable
from simulators.plant.part import Flow, Part, Setting, stand_in_field
from simulators.plant.surroundings import INSTANT_H, Ambient
from solver.assets import SolarHeat


class SimulatedSolarHeat(Part):
    def __init__(self, device: Device, setting: Setting) -> None:
        super().__init__(device, setting)
        exchanger = device.unit_in(setting.member.site, SolarHeat)
        self.rating = Rating(0.0 - exchanger.intake_kw, exchanger.max_kw)
        self._loop = setting.loop

    @staticmethod
    def stand_in(table: DrivenTable, site: dict[str, Any]) -> None:
        if "orc" not in site:
            site["collector"] = stand_in_field(2 * table.max_kw)
            site["tank"] = {"capacity_kwh": 4 * table.max_kw, "initial_kwh": 2 * table.max_kw}

    def flow(self, ambient: Ambient) -> Flow:
        return Flow(0.0, min(self._with_room_kw(INSTANT_H), self._loop.instant_kw(ambient)))

    def advance(self, hours: float, ambient: Ambient) -> Flow:
        heat_kw = self._loop.draw(self._with_room_kw(hours) * hours) / hours
        self._count(hours, solar_heat_kw=heat_kw)
        return Flow(0.0, heat_kw)

    def reading(self, now: datetime, ambient: Ambient) -> SolarHeatReading:
        return SolarHeatReading(now, self.flow(ambient).heat_kw, self._loop.tank_kwh)

    def _with_room_kw(self, hours: float) -> float:
        room_kwh = max(self._loop.tank.capacity_kwh - self._loop.level_kwh, 0.0)
        return max(self.setpoint_kw, -room_kwh / hours)
