"""Simulated hot water from an ORC's plant."""

from datetime import datetime
from typing import ClassVar

from controller.devices.device import Device
from controller.devices.hot_water import HotWaterReading
from simulators.plant.part import Flow, Part, Setting
from simulators.plant.surroundings import INSTANT_H, Ambient
from solver.assets import HotWater


class SimulatedHotWater(Part):
    """It draws on the low tank, then the hot tank, then the backup heater."""

    unmapped: ClassVar = {"low_tank_litres": 50, "demand_l_h": 10}

    def __init__(self, device: Device, setting: Setting) -> None:
        super().__init__(device, setting)
        self.low_tank_kwh = 0.0
        self._supply, self._loop = device.unit_in(setting.member.site, HotWater), setting.loop

    def flow(self, ambient: Ambient) -> Flow:
        need_kw = ambient.own["hot_water_l_h"] * self._supply.kwh_per_l
        low_kw = min(self.low_tank_kwh / INSTANT_H, need_kw * self._supply.reach)
        return Flow(min(low_kw + self._loop.instant_kw(ambient) - need_kw, 0.0))

    def advance(self, hours: float, ambient: Ambient) -> Flow:
        need_kwh = ambient.own["hot_water_l_h"] * self._supply.kwh_per_l * hours
        self.low_tank_kwh *= (1 - self._supply.loss_per_hour) ** hours
        low_kwh = min(need_kwh * self._supply.reach, self.low_tank_kwh)
        self.low_tank_kwh -= low_kwh
        hot_kwh = self._loop.draw(need_kwh - low_kwh)
        backup_kwh = need_kwh - low_kwh - hot_kwh
        self._count(1.0, low_water_kw=low_kwh, tank_water_kw=hot_kwh, backup_kw=backup_kwh)
        return Flow(-backup_kwh / hours)

    def after_time_passed(self, hours: float) -> None:
        gained_kwh = sum(self._loop.rejected_kw.values()) * self._supply.condenser_share * hours
        self.low_tank_kwh = min(self.low_tank_kwh + gained_kwh, self._supply.low_tank_kwh)

    def levels(self) -> dict[str, float]:
        return {"low_tank_kwh": self.low_tank_kwh}

    def reading(self, now: datetime, ambient: Ambient) -> HotWaterReading:
        power_kw = self.flow(ambient).power_kw
        return HotWaterReading(
            now, power_kw, ambient.own["hot_water_l_h"], self.low_tank_kwh, self._loop.tank_kwh
        )
