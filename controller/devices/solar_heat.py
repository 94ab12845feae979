"""The exchanger from the solar loop to the heat bus. The `heat` table has its one key."""

from dataclasses import dataclass

from controller.devices.device import Device, PowerReading, Trace
from solver.assets import SolarHeat
from solver.inputs import Commodity


@dataclass(frozen=True)
class SolarHeatReading(PowerReading):
    kind, bus = "solar_heat", Commodity.HEAT
    tank_kwh: float | None = None


class SolarHeatDevice(Device):
    reading, asset, comes_back, directions = SolarHeatReading, SolarHeat, True, "gives, may take"
    traces = (
        Trace("Heat", "solar_heat_kw", "Solar heat", "area", "#f3b61f", sign=1),
        Trace("Heat", "solar_heat_kw", "Into the tank", "area_below", "#f8dc93", sign=-1),
    )
