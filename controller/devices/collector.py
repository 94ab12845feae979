"""The solar field: its collectors, their tank, and the weather sensors that go with them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, Self

from pydantic import model_validator

from controller.devices.device import Device, Measured, Reading, Trace
from controller.devices.table import StoreTable, UnitTable, Wanted, air_matters, first
from controller.runtime.quantities import IRRADIANCE, TEMPERATURE
from controller.runtime.series_keys import SeriesKey
from solver.assets import Collector, Site, Tank
from solver.parameters import Efficiency, Temperature
from solver.site.asset import Asset, Range

COLLECTOR_EFFICIENCIES = {"FPC": 0.65, "ETC": 0.87, "CPC": 0.65, "PTC": 0.85, "LFR": 0.66}
"""Table 6 of Cordieri, Bordin and Mishra."""
CONCENTRATING = ("PTC", "LFR")


class CollectorTable(Collector, UnitTable):
    """Solar thermal collectors."""

    irradiance_w_m2: SeriesKey | None = None
    """The sun on the aperture, for plans and simulators. `sorc run` measures it."""
    forecast_w_m2: SeriesKey | None = None
    """A forecast of `irradiance_w_m2`."""
    air_c: SeriesKey = 20.0
    """The air's temperature. `sorc run` measures it."""
    type: Literal["FPC", "ETC", "CPC", "PTC", "LFR"] | None = None
    """Sets `efficiency` to 0.65, 0.87, 0.65, 0.85 or 0.66. `"PTC"` and `"LFR"` take only the beam
    from a weather file."""
    eta0: Efficiency | None = None
    """Another name for `efficiency`."""
    limit_c: Temperature | None = None
    """The field is defocused at this temperature, which caps a tank that has temperatures."""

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

    def units(self, beside: Sequence[UnitTable]) -> list[Asset]:
        """A tank that has temperatures is one body of water, which is also the inlet."""
        field, tank = self.plain(Collector), first(TankTable, beside)
        if not (self.feels_the_air and tank and tank.range_c and (kwh := tank.usable_kwh(beside))):
            return [field]
        empty_c, full_c = tank.range_c
        rise_k = (full_c - empty_c) * kwh / tank.capacity_kwh
        inlet = {"inlet_c": empty_c + rise_k / 2, "full_tank": (kwh, empty_c + rise_k)}
        return [field.model_copy(update=inlet)]

    def series(self, beside: Sequence[UnitTable]) -> list[Wanted]:
        beam_only = self.type in CONCENTRATING
        sun = Wanted(
            "irradiance_w_m2", "irradiance_w_m2", self.irradiance_w_m2, IRRADIANCE, beam_only
        )
        if "air_c" in self.model_fields_set or air_matters(beside):
            return [sun, Wanted("air_c", "air_c", self.air_c, TEMPERATURE)]
        return [sun]

    def forecasts(self) -> list[Wanted]:
        beam = self.type in CONCENTRATING
        return [Wanted("irradiance_w_m2", "forecast_w_m2", self.forecast_w_m2, IRRADIANCE, beam)]


class TankTable(Tank, StoreTable):
    """The store of heat between the collectors and the ORC."""

    empty_c: Temperature | None = None
    """With `full_c`, makes it one body of water, whose temperature is the collectors' inlet."""
    full_c: Temperature | None = None
    """Its temperature when it holds `capacity_kwh`."""

    @model_validator(mode="after")
    def _has_a_range(self) -> Self:
        if (self.empty_c, self.full_c) != (None, None) and self.range_c is None:
            raise ValueError("empty_c and full_c go together, and full_c must be the higher")
        return self

    @property
    def range_c(self) -> tuple[float, float] | None:
        if self.empty_c is None or self.full_c is None or self.full_c <= self.empty_c:
            return None
        return self.empty_c, self.full_c

    @property
    def by_level(self) -> tuple[float, float] | None:
        """Its temperature when empty, and the rise for each kWh."""
        if self.range_c is None or not self.capacity_kwh:
            return None
        return self.range_c[0], (self.range_c[1] - self.range_c[0]) / self.capacity_kwh

    def level_kwh(self, temperature_c: float | None) -> float | None:
        if temperature_c is None or self.range_c is None:
            return None
        empty_c, full_c = self.range_c
        return max(self.capacity_kwh * (temperature_c - empty_c) / (full_c - empty_c), 0.0)

    def usable_kwh(self, beside: Sequence[UnitTable]) -> float:
        """The collectors are defocused at their limit, so the tank gets no hotter."""
        field = first(CollectorTable, beside)
        limit_kwh = self.level_kwh(field.limit_c) if field else None
        return self.capacity_kwh if limit_kwh is None else min(limit_kwh, self.capacity_kwh)

    def units(self, beside: Sequence[UnitTable]) -> list[Asset]:
        return [self.plain(Tank).model_copy(update={"capacity_kwh": self.usable_kwh(beside)})]


@dataclass(frozen=True)
class WeatherReading(Reading):
    kind = "weather"
    irradiance_w_m2: float | None = None
    air_c: float | None = None


class WeatherDevice(Device):
    reading, asset, needed, is_dispensable = WeatherReading, Collector, ("irradiance_w_m2",), False
    measures: ClassVar = {
        "irradiance_w_m2": Measured("irradiance_w_m2", clearness=0.6),
        "air_c": Measured("air_c"),
    }
    traces = (Trace("Stored heat", "tank_kwh", "Tank", "line", "#e4572e", against_plan=True),)

    def ranges(self, site: Site) -> dict[str, Range]:
        return {
            "irradiance_w_m2": (-IRRADIANCE.noise, IRRADIANCE.highest),
            "air_c": (TEMPERATURE.lowest, TEMPERATURE.highest),
        }


WEATHER = WeatherDevice()
