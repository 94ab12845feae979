"""A simulated gas boiler."""

from datetime import datetime
from typing import Any

from controller.devices.boiler import BoilerReading
from controller.devices.device import Device
from controller.devices.setpoints import Rating
from controller.field.gateway.map.tables import DrivenTable
from simulators.plant.part import Flow, Part, Setting, add_unit
from simulators.plant.surroundings import Ambient
from solver.assets import Boiler


class SimulatedBoiler(Part):
    def __init__(self, device: Device, setting: Setting) -> None:
        super().__init__(device, setting)
        self._boiler = device.unit_in(setting.member.site, Boiler)
        self.rating = Rating(*self._boiler.rated_kw)

    @staticmethod
    def stand_in(table: DrivenTable, site: dict[str, Any]) -> None:
        add_unit(site, "boiler", table, max_kw=table.max_kw, gas_per_kwh=0.05)

    def flow(self, ambient: Ambient) -> Flow:
        return Flow(0.0, min(max(self.setpoint_kw, 0.0), self._boiler.max_kw))

    def advance(self, hours: float, ambient: Ambient) -> Flow:
        flow = self.flow(ambient)
        self.running_cost += self._boiler.cost_per_kwh * flow.heat_kw * hours
        self._count(hours, boiler_kw=flow.heat_kw)
        return flow

    def reading(self, now: datetime, ambient: Ambient) -> BoilerReading:
        return BoilerReading(now, self.flow(ambient).heat_kw)
