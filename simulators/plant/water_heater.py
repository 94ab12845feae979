"""A simulated smart boiler."""

from datetime import datetime
from typing import Any

from controller.devices.device import Device
from controller.devices.setpoints import Rating
from controller.devices.water_heater import WaterHeaterReading
from controller.field.gateway.map.tables import DrivenTable
from simulators.plant.part import Flow, Part, Setting, add_unit
from simulators.plant.surroundings import Ambient
from solver.assets import WaterHeater


class SimulatedWaterHeater(Part):
    """Its thermostat overrules the setpoint at both ends of the temperature band."""

    def __init__(self, device: Device, setting: Setting) -> None:
        super().__init__(device, setting)
        heater, on_a_heat_bus = (
            device.unit_in(setting.member.site, WaterHeater),
            bool(setting.member.site.heat),
        )
        self.rating = Rating(-heater.heater_kw, 0.0)
        self.level_kwh = heater.level_in(setting.member.initial)
        self._draw = heater.key("hot_water_l_h")
        self._heater, self._exchanger_kw = heater, heater.exchanger_kw * on_a_heat_bus

    @staticmethod
    def stand_in(table: DrivenTable, site: dict[str, Any]) -> None:
        sizes = {"litres": 100 * table.charge_kw, "heater_kw": table.charge_kw}
        add_unit(site, "water_heater", table, demand_l_h=5, **sizes)
        site.pop("hot_water", None)

    def flow(self, ambient: Ambient, hours: float = 1e-3) -> Flow:
        heater = self._heater
        mixing = self._heater.mixing(ambient.own[self._draw], hours)
        least_kw, most_kw = (
            max(float(mixing.heat_kw(self.level_kwh, kwh)), 0.0) for kwh in heater.band_kwh
        )
        told_kw = min(-self.setpoint_kw * heater.heater_efficiency, most_kw)
        exchanged_kw = min(max(least_kw - told_kw, 0.0), self._exchanger_kw)
        power_kw = min(
            max(told_kw, least_kw - exchanged_kw) / heater.heater_efficiency, heater.heater_kw
        )
        return Flow(0.0 - power_kw, 0.0 - exchanged_kw)

    def advance(self, hours: float, ambient: Ambient) -> Flow:
        flow = self.flow(ambient, hours)
        mixing = self._heater.mixing(ambient.own[self._draw], hours)
        heat_kw = -flow.power_kw * self._heater.heater_efficiency - flow.heat_kw
        self.level_kwh = float(mixing.after(self.level_kwh, heat_kw))
        self._count(hours, water_heater_kw=-flow.power_kw, exchanger_kw=-flow.heat_kw)
        return flow

    def levels(self) -> dict[str, float]:
        return {"water_heater_kwh": self.level_kwh}

    def reading(self, now: datetime, ambient: Ambient) -> WaterHeaterReading:
        flow = self.flow(ambient)
        temperature_c = float(self._heater.temperature_c(self.level_kwh))
        return WaterHeaterReading(
            now, flow.power_kw, temperature_c, ambient.own[self._draw], flow.heat_kw
        )
