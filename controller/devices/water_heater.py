"""A smart boiler, whose level is read as a temperature."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
from pydantic import model_validator

from controller.devices.device import Device, Measured, PowerReading, Reading, Trace, around
from controller.devices.hot_water import HotWaterTable
from controller.devices.table import UnitName, UnitTable, Wanted, first
from controller.runtime.quantities import WATER
from controller.runtime.series_keys import SeriesKey
from solver.assets import Site, WaterHeater
from solver.assets.water_heater import WaterHeaterState
from solver.dispatch.moment import Moment
from solver.inputs import Floats
from solver.parameters import Temperature
from solver.site.asset import Range


class WaterHeaterTable(WaterHeater, UnitTable):
    """A hot-water tank with an electric heater."""

    name: UnitName = ""
    demand_l_h: SeriesKey | None = None
    """The draw of hot water."""
    initial_c: Temperature | None = None
    """Its temperature at `--start`. Default: `min_c`."""

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if not self._round_into("initial_c", self.cold_c, self.max_c):
            raise ValueError("initial_c must be from cold_c to max_c")
        return self

    def check(self, beside: Sequence[UnitTable]) -> None:
        if first(HotWaterTable, beside):
            raise ValueError(
                "has both hot_water and water_heater; keep the one that serves the taps"
            )

    def initial(self) -> WaterHeaterState:
        return WaterHeaterState(self.level_kwh(self.initial_c or self.min_c))

    def series(self, beside: Sequence[UnitTable]) -> list[Wanted]:
        return [Wanted("hot_water_l_h", "demand_l_h", self.demand_l_h, WATER)]

    def derived(self, columns: Mapping[str, Floats]) -> dict[str, Floats]:
        return {"water_heater_c": np.asarray(self.temperature_c(columns[self.key(self.level)]))}


@dataclass(frozen=True)
class WaterHeaterReading(PowerReading):
    kind = "water_heater"
    temperature_c: float | None = None
    draw_l_h: float | None = None
    heat_kw: float | None = None


class WaterHeaterDevice(Device):
    reading, asset, directions = WaterHeaterReading, WaterHeater, "takes"
    needed = ("power_kw", "temperature_c", "draw_l_h")
    measures: ClassVar = {"hot_water_l_h": Measured("draw_l_h")}
    traces = (
        Trace("Power", "water_heater_kw", "Water heater", "area_below", "#8ec5e8"),
        Trace("Heat", "exchanger_kw", "Water heater", "area_below", "#8ec5e8"),
        Trace(
            "Stored heat", "water_heater_kwh", "Water heater", "line", "#1f5fbf", against_plan=True
        ),
    )

    def ranges(self, site: Site) -> dict[str, Range]:
        heater = self.unit_in(site, WaterHeater)
        return super().ranges(site) | {
            "heat_kw": around(-heater.exchanger_kw, 0.0),
            "temperature_c": (0.0, heater.max_c + 40),
        }

    def level_kwh(self, site: Site, reading: Reading) -> float:
        assert isinstance(reading, WaterHeaterReading)
        return max(self.unit_in(site, WaterHeater).level_kwh(reading.temperature_c or 0), 0.0)

    def excused_kw(self, told_kw: float, moment: Moment) -> Range:
        """Its thermostat may heat when it is not told to."""
        return min(told_kw, self.unit_in(moment.site, WaterHeater).rated_kw[0]), max(told_kw, 0.0)
