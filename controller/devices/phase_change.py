"""A phase-change store with its heater and engine."""

from collections.abc import Mapping
from dataclasses import dataclass

from controller.devices.device import Device, PowerReading, Trace
from controller.devices.table import StoreTable, UnitName
from solver.assets import PhaseChange, Site
from solver.dispatch.moment import Moment
from solver.inputs import Floats
from solver.site.asset import Range


class PhaseChangeTable(PhaseChange, StoreTable):
    """A phase-change store, with an electric heater and a Stirling engine."""

    name: UnitName = ""

    def derived(self, columns: Mapping[str, Floats]) -> dict[str, Floats]:
        return {"phase_change_c": self.temperature_c(columns[self.key(self.level)])}


@dataclass(frozen=True)
class PhaseChangeReading(PowerReading):
    kind = "phase_change"
    level_kwh: float | None = None
    heat_kw: float | None = None
    temperature_c: float | None = None


class PhaseChangeDevice(Device):
    reading, asset, needed = PhaseChangeReading, PhaseChange, ("power_kw", "level_kwh")
    directions = "both"
    traces = (
        Trace("Power", "engine_kw", "Stirling engine", "area", "#b5651d"),
        Trace("Power", "heater_kw", "Store's heater", "area_below", "#e0b48a"),
        Trace("Heat", "recovered_kw", "Stirling engine", "area", "#b5651d"),
        Trace(
            "Stored heat",
            "phase_change_kwh",
            "Phase-change store",
            "line",
            "#b5651d",
            against_plan=True,
        ),
    )

    def ranges(self, site: Site) -> dict[str, Range]:
        store = self.unit_in(site, PhaseChange)
        return super().ranges(site) | {"level_kwh": (0.0, store.capacity_kwh * 1.1)}

    def excused_kw(self, told_kw: float, moment: Moment) -> Range:
        """Its thermostat may heat when it is not told to."""
        return min(told_kw, -self.unit_in(moment.site, PhaseChange).holding_kw), max(told_kw, 0.0)
