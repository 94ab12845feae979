"""An electric heat pump, which is on both buses."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

from pydantic import model_validator

from controller.devices.device import Device, Measured, PowerReading, Reading, Trace, around
from controller.devices.meters import HeatTable
from controller.devices.table import UnitTable, Wanted, first
from controller.runtime.quantities import TEMPERATURE, Quantity
from controller.runtime.series_keys import SeriesKey
from solver.assets import HeatPump, Site
from solver.assets.heat_pump import COP, HIGHEST_COP, LOWEST_COP
from solver.dispatch.moment import Moment
from solver.parameters import Efficiency, NonNegative, Temperature
from solver.site.asset import Asset, Range

_COP = Quantity("kW of heat for each kW", LOWEST_COP, HIGHEST_COP)
_FOR_THE_AIR = ("air_c", "forecast_c", "supply_c", "carnot_share")


class HeatPumpTable(UnitTable):
    """A heat pump for the site's heat demand."""

    kind, meets_heat_demand = HeatPump.kind, True

    max_kw: NonNegative
    """Its electric rating."""
    cop: SeriesKey | None = None
    """Heat over power, from 1 to 15. Without it, the next four keys make it follow the air."""
    air_c: SeriesKey | None = None
    """For plans and simulators; live, the pump measures it. Default: the collector's or heat
    source's."""
    forecast_c: SeriesKey | None = None
    """A forecast of `air_c`."""
    supply_c: Temperature | None = None
    """The temperature of the water that it heats. Default: `heat.supply_c`, or 45."""
    carnot_share: Efficiency = HeatPump.model_fields["carnot_share"].default
    """COP = this x (`supply_c` + 273.15) / (`supply_c` - air), with a lift of at least 15 K."""

    @model_validator(mode="after")
    def _has_one_cop(self) -> Self:
        if isinstance(self.cop, float) and not LOWEST_COP <= self.cop <= HIGHEST_COP:
            raise ValueError(
                f"cop must be from {LOWEST_COP:g} to {HIGHEST_COP:g}, not {self.cop:g}"
            )
        for key in _FOR_THE_AIR if self.cop is not None else ():
            if key in self.model_fields_set:
                raise ValueError(f"{key} is for a COP that follows the air; give it or cop")
        return self

    def check(self, beside: Sequence[UnitTable]) -> None:
        if not first(HeatTable, beside):
            raise ValueError("a heat pump needs a heat table, with the demand_kw that it serves")
        if self.air_c is not None and (other := self._with_the_air(beside)):
            raise ValueError(f"heat_pump.air_c: the {other.kind} has the site's air; leave it out")

    def units(self, beside: Sequence[UnitTable]) -> list[Asset]:
        heat = first(HeatTable, beside)
        assert heat
        supply_c = heat.supply_c if self.supply_c is None else self.supply_c
        pump = HeatPump(
            max_kw=self.max_kw,
            steady_cop=self.cop if isinstance(self.cop, float) else None,
            follows_the_air=self.cop is None,
            carnot_share=self.carnot_share,
            is_alone=heat.is_cut_off(beside),
        )
        return [pump if supply_c is None else pump.model_copy(update={"supply_c": supply_c})]

    def series(self, beside: Sequence[UnitTable]) -> list[Wanted]:
        if self.cop is not None:
            return self.forecasts()
        return [] if self._with_the_air(beside) else [self._air("air_c")]

    def forecasts(self) -> list[Wanted]:
        """A COP that is a series is its own forecast."""
        if self.cop is None:
            return [self._air("forecast_c")]
        return [] if isinstance(self.cop, float) else [Wanted(COP, "cop", self.cop, _COP)]

    def _air(self, key: str) -> Wanted:
        return Wanted("air_c", key, getattr(self, key), TEMPERATURE)

    def _with_the_air(self, beside: Sequence[UnitTable]) -> UnitTable | None:
        return next((t for t in beside if t is not self and "air_c" in t.model_fields_set), None)


@dataclass(frozen=True)
class HeatPumpReading(PowerReading):
    kind = "heat_pump"
    heat_kw: float | None = None
    cop: float | None = None
    air_c: float | None = None

    @property
    def heat_per_kw(self) -> float:
        return -(self.cop or 0.0)


class HeatPumpDevice(Device):
    reading, asset, directions, comes_back = HeatPumpReading, HeatPump, "takes", True
    runs_unless_told = True
    measures: ClassVar = {COP: Measured("cop"), "air_c": Measured("air_c")}
    traces = (
        Trace("Power", "heat_pump_kw", "Heat pump", "area_below", "#3d7ebf", against_plan=True),
        Trace("Heat", "heat_pump_heat_kw", "Heat pump", "area", "#3d7ebf"),
    )

    def needs(self, site: Site) -> tuple[str, ...]:
        measured = self.measures.get(self.unit_in(site, HeatPump).series)
        return (*self.needed, measured.field) if measured else self.needed

    def completed(self, site: Site, reading: Reading) -> Reading:
        """Few have a heat meter of their own."""
        assert isinstance(reading, HeatPumpReading)
        pump = self.unit_in(site, HeatPump)
        value = reading.measurements().get(self.needs(site)[-1])
        if value is None or reading.power_kw is None:
            return reading
        cop = reading.cop if pump.series == COP else float(pump.cop_at(value))
        heat_kw = reading.heat_kw
        if heat_kw is None:
            heat_kw = max(-reading.power_kw, 0.0) * (cop or 0.0)
        return replace(reading, heat_kw=heat_kw, cop=cop)

    def ranges(self, site: Site) -> dict[str, Range]:
        """While it defrosts, it takes heat."""
        most_kw = HIGHEST_COP * self.unit_in(site, HeatPump).max_kw
        return super().ranges(site) | {
            "heat_kw": around(-most_kw, most_kw),
            "cop": (0.0, HIGHEST_COP),
            "air_c": (TEMPERATURE.lowest, TEMPERATURE.highest),
        }

    def excused_kw(self, told_kw: float, moment: Moment) -> Range:
        return told_kw, told_kw
