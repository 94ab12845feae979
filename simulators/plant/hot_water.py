"""Simulated hot water: from an ORC's plant, or from a smart boiler."""

from datetime import datetime

from controller.devices.readings import HotWaterReading, WaterHeaterReading
from controller.devices.setpoints import Rating
from simulators.plant.orc import SimulatedOrc
from simulators.plant.part import INSTANT_H, Flow, Part
from simulators.plant.solar_loop import SolarLoop
from simulators.plant.surroundings import Ambient
from solver.assets import HotWater, WaterHeater


class SimulatedHotWater(Part):
    """It draws on the low tank, then the hot tank, then the backup heater."""

    def __init__(self, supply: HotWater, loop: SolarLoop, orc: SimulatedOrc | None) -> None:
        super().__init__()
        self.low_tank_kwh = 0.0
        self._supply, self._loop, self._orc = supply, loop, orc

    def flow(self, ambient: Ambient) -> Flow:
        stock_kw = self.low_tank_kwh / INSTANT_H + self._loop.instant_kw(ambient)
        return Flow(min(stock_kw - ambient.hot_water_l_h * self._supply.kwh_per_l, 0.0))

    def advance(self, hours: float, ambient: Ambient) -> Flow:
        need_kwh = ambient.hot_water_l_h * self._supply.kwh_per_l * hours
        self.low_tank_kwh *= (1 - self._supply.loss_per_hour) ** hours
        low_kwh = min(need_kwh, self.low_tank_kwh)
        self.low_tank_kwh -= low_kwh
        hot_kwh = self._loop.draw(need_kwh - low_kwh)
        backup_kwh = need_kwh - low_kwh - hot_kwh
        self._count(1.0, low_water_kw=low_kwh, tank_water_kw=hot_kwh, backup_kw=backup_kwh)
        return Flow(-backup_kwh / hours)

    def take_condenser_heat(self, hours: float) -> None:
        gained_kwh = (
            self._orc.rejected_kw * self._supply.condenser_share * hours if self._orc else 0.0
        )
        self.low_tank_kwh = min(self.low_tank_kwh + gained_kwh, self._supply.low_tank_kwh)

    def levels(self) -> dict[str, float]:
        return {"low_tank_kwh": self.low_tank_kwh}

    def reading(self, now: datetime, ambient: Ambient) -> HotWaterReading:
        power_kw = self.flow(ambient).power_kw
        return HotWaterReading(
            now, power_kw, ambient.hot_water_l_h, self.low_tank_kwh, self._loop.tank_kwh
        )


class SimulatedWaterHeater(Part):
    """Its thermostat overrules the setpoint at both ends of the temperature band."""

    def __init__(self, heater: WaterHeater, level_kwh: float, *, on_a_heat_bus: bool) -> None:
        super().__init__()
        self.rating = Rating(-heater.heater_kw, 0.0)
        self.level_kwh = level_kwh
        self._heater, self._exchanger_kw = heater, heater.exchanger_kw * on_a_heat_bus

    def flow(self, ambient: Ambient, hours: float = 1e-3) -> Flow:
        heater = self._heater
        mixing = self._heater.mixing(ambient.hot_water_l_h, hours)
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
        mixing = self._heater.mixing(ambient.hot_water_l_h, hours)
        heat_kw = -flow.power_kw * self._heater.heater_efficiency - flow.heat_kw
        self.level_kwh = float(mixing.after(self.level_kwh, heat_kw))
        self._count(hours, water_heater_kw=-flow.power_kw, exchanger_kw=-flow.heat_kw)
        return flow

    def levels(self) -> dict[str, float]:
        return {"water_heater_kwh": self.level_kwh}

    def reading(self, now: datetime, ambient: Ambient) -> WaterHeaterReading:
        flow = self.flow(ambient)
        temperature_c = self._heater.cold_c + self.level_kwh / self._heater.kwh_per_k
        return WaterHeaterReading(
            now, flow.power_kw, temperature_c, ambient.hot_water_l_h, flow.heat_kw
        )
