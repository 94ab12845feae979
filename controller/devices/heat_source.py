"""Waste heat, biomass or a well. It is only read, and not even that if it is always the same."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

from controller.devices.collector import CollectorTable
from controller.devices.device import Device, Measured, Reading, Trace
from controller.devices.table import UnitTable, Wanted, first
from controller.runtime.quantities import HOT, POWER, TEMPERATURE
from controller.runtime.series_keys import SeriesKey
from solver.assets import HeatSource, Site
from solver.assets.heat_source import AVAILABLE
from solver.inputs import SOURCE_C
from solver.parameters import NonNegative
from solver.site.asset import Asset, Range


class HeatSourceTable(UnitTable):
    """Waste heat, biomass or a well, which feeds the same loop as the collectors."""

    kind = HeatSource.kind

    available_kw: SeriesKey | None = None
    """The heat on offer. A number needs no sensor; any other series is read from the device
    `heat_source`, and forecast like demand."""
    cost_per_kwh: NonNegative = 0.0
    """The cost of heat that is taken."""
    source_c: SeriesKey | None = None
    """The source's temperature, for `orc.by_source`. It needs the device."""
    air_c: SeriesKey | None = None
    """The air's temperature, for `orc.by_air`. It needs the device."""

    def has(self, key: str) -> bool:
        return getattr(self, key) is not None

    @property
    def steady_kw(self) -> float | None:
        """A plain number needs no sensor, unless a temperature does."""
        if self.has(SOURCE_C) or self.has("air_c") or not isinstance(self.available_kw, float):
            return None
        return self.available_kw

    def check(self, beside: Sequence[UnitTable]) -> None:
        if self.has("air_c") and first(CollectorTable, beside):
            raise ValueError("heat_source.air_c: give it to the collector, whose weather has it")

    def units(self, beside: Sequence[UnitTable]) -> list[Asset]:
        return [HeatSource(steady_kw=self.steady_kw, cost_per_kwh=self.cost_per_kwh)]

    def series(self, beside: Sequence[UnitTable]) -> list[Wanted]:
        wanted = [
            Wanted(AVAILABLE, "available_kw", self.available_kw, POWER),
            Wanted(SOURCE_C, SOURCE_C, self.source_c, HOT),
            Wanted("air_c", "air_c", self.air_c, TEMPERATURE),
        ]
        return [each for each in wanted if self.has(each.key) or each.name == AVAILABLE]


@dataclass(frozen=True)
class HeatSourceReading(Reading):
    kind = "heat_source"
    available_kw: float | None = None
    source_c: float | None = None
    air_c: float | None = None


class HeatSourceDevice(Device):
    reading, asset, needed, is_dispensable = HeatSourceReading, HeatSource, ("available_kw",), False
    measures: ClassVar = {
        AVAILABLE: Measured("available_kw"),
        SOURCE_C: Measured(SOURCE_C),
        "air_c": Measured("air_c"),
    }
    traces = (Trace("Heat", "source_kw", "From the heat source", "steps", "#9c6644"),)

    def is_read(self, site: Site) -> bool:
        return self.unit_in(site, HeatSource).steady_kw is None

    def ranges(self, site: Site) -> dict[str, Range]:
        return {
            SOURCE_C: (HOT.lowest, HOT.highest),
            "air_c": (TEMPERATURE.lowest, TEMPERATURE.highest),
        }
