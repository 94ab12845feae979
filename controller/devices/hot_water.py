"""Hot water from the ORC's plant. It is only read: the controller sets nothing there."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from pydantic import model_validator

from controller.devices.device import NOISE_KW, Device, Measured, PowerReading, Reading, Trace
from controller.devices.table import UnitTable, Wanted, condensing_c
from controller.runtime.quantities import WATER
from controller.runtime.series_keys import SeriesKey
from solver.assets import HotWater, Site
from solver.parameters import LARGEST
from solver.site.asset import Asset, Range


class HotWaterTable(HotWater, UnitTable):
    """Hot water from the solar tank and the ORC's condenser."""

    demand_l_h: SeriesKey | None = None
    """The draw, at `supply_c`."""

    @model_validator(mode="before")
    @classmethod
    def _takes_no_condenser(cls, keys: Any) -> Any:
        if isinstance(keys, dict) and "condensing_c" in keys:
            raise ValueError("condensing_c: unknown key; give it to the orc")
        return keys

    def units(self, beside: Sequence[UnitTable]) -> list[Asset]:
        return [self.plain(HotWater).model_copy(update={"condensing_c": condensing_c(beside)})]

    def series(self, beside: Sequence[UnitTable]) -> list[Wanted]:
        return [Wanted("hot_water_l_h", "demand_l_h", self.demand_l_h, WATER)]


@dataclass(frozen=True)
class HotWaterReading(PowerReading):
    kind = "hot_water"
    draw_l_h: float | None = None
    low_tank_kwh: float | None = None
    tank_kwh: float | None = None


class HotWaterDevice(Device):
    reading, asset, needed = HotWaterReading, HotWater, ("power_kw", "draw_l_h")
    measures: ClassVar = {"hot_water_l_h": Measured("draw_l_h")}
    traces = (
        Trace("Power", "backup_kw", "Hot water backup", "area_below", "#8ec5e8"),
        Trace("Hot water", "low_water_kw", "From the low tank", "area", "#2a9d8f"),
        Trace("Hot water", "tank_water_kw", "From the hot tank", "area", "#e4572e"),
        Trace("Hot water", "backup_kw", "Electric backup", "area", "#8d99ae"),
        Trace("Stored heat", "low_tank_kwh", "Low tank", "line", "#2a9d8f"),
    )

    def ranges(self, site: Site) -> dict[str, Range]:
        return {"power_kw": (-LARGEST, NOISE_KW)}

    def level_kwh(self, site: Site, reading: Reading) -> float | None:
        assert isinstance(reading, HotWaterReading)
        return reading.low_tank_kwh
