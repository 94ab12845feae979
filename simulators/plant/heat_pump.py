"""A simulated heat pump."""

from datetime import datetime
from typing import Any

from controller.devices.device import Device
from controller.devices.heat_pump import HeatPumpReading
from controller.devices.setpoints import Rating
from controller.field.gateway.map.tables import DrivenTable
from simulators.plant.part import Flow, Part, Setting, add_unit
from simulators.plant.surroundings import Ambient
from solver.assets import HeatPump


class SimulatedHeatPump(Part):
    """Released to all its power, its thermostat meets the demand that the earlier parts leave."""

    def __init__(self, device: Device, setting: Setting) -> None:
        super().__init__(device, setting)
        self._pump = device.unit_in(setting.member.site, HeatPump)
        self.setpoint_kw = -self._pump.max_kw
        self.rating = Rating(*self._pump.rated_kw, safe_kw=self.setpoint_kw)
        self._earlier = setting.earlier

    @staticmethod
    def stand_in(table: DrivenTable, site: dict[str, Any]) -> None:
        add_unit(site, "heat_pump", table, max_kw=table.charge_kw, cop=3)
        site["heat"] = {"buy_per_kwh": 0.1, "demand_kw": 1.5 * table.charge_kw}

    def flow(self, ambient: Ambient) -> Flow:
        power_kw, cop = min(-self.setpoint_kw, self._pump.max_kw), self._cop(ambient)
        if power_kw == self._pump.max_kw and not self.is_leased:
            given_kw = sum(part.flow(ambient).heat_kw for part in self._earlier)
            power_kw = min(power_kw, (ambient.heat_demand_kw - given_kw) / cop)
        power_kw = max(power_kw, 0.0)
        return Flow(0.0 - power_kw, power_kw * cop)

    def advance(self, hours: float, ambient: Ambient) -> Flow:
        flow = self.flow(ambient)
        self._count(hours, heat_pump_kw=-flow.power_kw, heat_pump_heat_kw=flow.heat_kw)
        return flow

    def reading(self, now: datetime, ambient: Ambient) -> HeatPumpReading:
        air_c = ambient.air_c if self._pump.follows_the_air else None
        return HeatPumpReading(now, *self.flow(ambient), self._cop(ambient), air_c)

    def _cop(self, ambient: Ambient) -> float:
        return float(self._pump.cop_at(ambient.own.get(self._pump.series, ambient.air_c)))
