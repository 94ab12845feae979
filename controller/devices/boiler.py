"""A gas boiler on the heat bus."""

from collections.abc import Sequence
from dataclasses import dataclass

from controller.devices.device import Device, PowerReading, Trace
from controller.devices.table import UnitTable
from solver.assets import Boiler, HeatNetwork
from solver.dispatch.moment import Moment
from solver.inputs import Commodity
from solver.parameters import Efficiency, NonNegative
from solver.site.asset import Asset, Range


class BoilerTable(UnitTable):
    """A gas boiler for the site's heat demand."""

    kind = Boiler.kind

    max_kw: NonNegative
    """The most heat that it gives."""
    efficiency: Efficiency = 0.9
    """Heat over gas."""
    gas_per_kwh: NonNegative
    """The price of gas."""

    def check(self, beside: Sequence[UnitTable]) -> None:
        if not any(table.kind == HeatNetwork.kind for table in beside):
            raise ValueError("a boiler needs a heat table, with the demand_kw that it serves")

    def units(self, beside: Sequence[UnitTable]) -> list[Asset]:
        """The heat table makes it, and knows whether it is a backup."""
        return []


@dataclass(frozen=True)
class BoilerReading(PowerReading):
    kind, bus = "boiler", Commodity.HEAT


class BoilerDevice(Device):
    reading, asset, comes_back = BoilerReading, Boiler, True
    traces = (Trace("Heat", "boiler_kw", "Boiler", "area", "#e4572e"),)

    def excused_kw(self, told_kw: float, moment: Moment) -> Range:
        return told_kw, told_kw
