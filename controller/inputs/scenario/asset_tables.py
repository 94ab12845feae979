"""The assets' tables in a scenario: their parameters, with their series and initial state."""

from typing import Any, Literal, Self, TypeVar

from pydantic import model_validator

from controller.inputs.scenario.series_key import SeriesKey
from solver.assets import (
    Battery,
    Collector,
    Grid,
    HeatNetwork,
    HotWater,
    PhaseChange,
    Pv,
    Tank,
    WaterHeater,
)
from solver.parameters import Efficiency, NonNegative, Parameters, Temperature

COLLECTOR_EFFICIENCIES = {"FPC": 0.65, "ETC": 0.87, "CPC": 0.65, "PTC": 0.85, "LFR": 0.66}
"""Table 6 of Cordieri, Bordin and Mishra."""
CONCENTRATING = ("PTC", "LFR")


class GridTable(Grid):
    buy_per_kwh: SeriesKey | None = None
    sell_per_kwh: SeriesKey | None = None


class CollectorTable(Collector):
    irradiance_w_m2: SeriesKey | None = None
    air_c: SeriesKey = 20.0
    type: Literal["FPC", "ETC", "CPC", "PTC", "LFR"] | None = None
    eta0: Efficiency | None = None
    limit_c: Temperature | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_the_datasheet_or_type(cls, keys: Any) -> Any:
        if not isinstance(keys, dict):
            return keys
        if "full_tank" in keys:
            raise ValueError("full_tank: unknown key; give the tank empty_c and full_c")
        if "eta0" in keys and "efficiency" in keys:
            raise ValueError("eta0 and efficiency are the same thing; give one")
        efficiency = keys.get("eta0") or COLLECTOR_EFFICIENCIES.get(str(keys.get("type")))
        return {"efficiency": efficiency} | keys if efficiency else keys


class PvTable(Pv):
    available_kw: SeriesKey | None = None


class TankTable(Tank):
    initial_kwh: NonNegative = 0.0
    empty_c: Temperature | None = None
    full_c: Temperature | None = None

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if (self.empty_c, self.full_c) != (None, None) and self.range_c is None:
            raise ValueError("empty_c and full_c go together, and full_c must be the higher")
        return _check_initial(self)

    @property
    def range_c(self) -> tuple[float, float] | None:
        if self.empty_c is None or self.full_c is None or self.full_c <= self.empty_c:
            return None
        return self.empty_c, self.full_c

    def level_kwh(self, temperature_c: float | None) -> float | None:
        if temperature_c is None or self.range_c is None:
            return None
        empty_c, full_c = self.range_c
        return max(self.capacity_kwh * (temperature_c - empty_c) / (full_c - empty_c), 0.0)


class BatteryTable(Battery):
    initial_kwh: NonNegative = 0.0

    @model_validator(mode="after")
    def _fits(self) -> Self:
        return _check_initial(self)


class PhaseChangeTable(PhaseChange):
    initial_kwh: NonNegative = 0.0

    @model_validator(mode="after")
    def _fits(self) -> Self:
        return _check_initial(self)


class HotWaterTable(HotWater):
    demand_l_h: SeriesKey | None = None


class WaterHeaterTable(WaterHeater):
    demand_l_h: SeriesKey | None = None
    initial_c: Temperature | None = None

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if not self._round_into("initial_c", self.cold_c, self.max_c):
            raise ValueError("initial_c must be from cold_c to max_c")
        return self


class BoilerTable(Parameters):
    max_kw: NonNegative
    efficiency: Efficiency = 0.9
    gas_per_kwh: NonNegative


class HeatTable(HeatNetwork):
    demand_kw: SeriesKey = 0.0
    buy_per_kwh: SeriesKey | None = None
    sell_per_kwh: SeriesKey = 0.0
    solar_kw: NonNegative | None = None


Store = TypeVar("Store", bound=TankTable | BatteryTable | PhaseChangeTable)


def _check_initial(store: Store) -> Store:
    if not store._round_into("initial_kwh", highest=store.capacity_kwh):
        raise ValueError(f"initial_kwh must be at most capacity_kwh ({store.capacity_kwh:g})")
    return store
