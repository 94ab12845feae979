"""A PV array with its inverter."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

from controller.devices.device import NOISE_KW, Device, Measured, PowerReading, Trace
from controller.devices.table import UnitName, UnitTable, Wanted
from controller.runtime.quantities import POWER
from controller.runtime.series_keys import SeriesKey
from solver.assets import Pv, Site
from solver.parameters import LARGEST
from solver.site.asset import Range


class PvTable(Pv, UnitTable):
    """A PV array."""

    name: UnitName = ""
    available_kw: SeriesKey | None = None
    """What it could deliver before any clipping, for plans and simulators. `sorc run` measures
    it."""
    forecast_kw: SeriesKey | None = None
    """A forecast of `available_kw`."""

    def series(self, beside: Sequence[UnitTable]) -> list[Wanted]:
        return [Wanted("pv_available_kw", "available_kw", self.available_kw, POWER)]

    def forecasts(self) -> list[Wanted]:
        return [Wanted("pv_available_kw", "forecast_kw", self.forecast_kw, POWER)]


@dataclass(frozen=True)
class PvReading(PowerReading):
    kind = "pv"
    available_kw: float | None = None


class PvDevice(Device):
    reading, asset, comes_back = PvReading, Pv, True
    measures: ClassVar = {"pv_available_kw": Measured("available_kw", clearness=0.0)}
    traces = (Trace("Power", "pv_kw", "PV", "area", "#f3b61f"),)

    def ranges(self, site: Site) -> dict[str, Range]:
        return {"power_kw": (-NOISE_KW, LARGEST)}


PV = PvDevice()
