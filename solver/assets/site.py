"""A site: the assets behind one meter."""

from dataclasses import dataclass, field, replace
from typing import Self

from solver.assets.asset import Asset
from solver.assets.battery import Battery
from solver.assets.collector import Collector
from solver.assets.grid import Grid
from solver.assets.orc import Orc
from solver.assets.pv import Pv
from solver.assets.tank import Tank
from solver.inputs import Commodity


@dataclass(frozen=True)
class Site:
    name: str
    collector: Collector | None = None
    tank: Tank | None = None
    orc: Orc | None = None
    pv: Pv | None = None
    battery: Battery | None = None
    grid: Grid = field(default_factory=Grid)

    @property
    def assets(self) -> tuple[Asset, ...]:
        """The assets that the site has, with the grid last."""
        assets = (self.collector, self.tank, self.orc, self.pv, self.battery, self.grid)
        return tuple(asset for asset in assets if asset is not None)

    @property
    def commodities(self) -> tuple[Commodity, ...]:
        """What it has a meter for."""
        return (Commodity.POWER,)

    @property
    def is_flexible(self) -> bool:
        """Whether prices can change what the site does."""
        return len(self.assets) > 1

    @property
    def columns(self) -> list[str]:
        """The columns of a schedule that mean something for this site."""
        return [column for asset in self.assets for column in asset.columns]

    @property
    def end_values(self) -> dict[str, float]:
        """What a kWh that is left is worth, by the column of each store's level."""
        stores = {"battery_kwh": self.battery, "tank_kwh": self.tank}
        return {level: store.end_value_per_kwh or 0.0 for level, store in stores.items() if store}

    def without_end_values(self) -> Self:
        """For a plan that does not reach the end that they were set for."""
        unset = {"end_value_per_kwh": None}
        battery, tank = (
            each and each.model_copy(update=unset) for each in (self.battery, self.tank)
        )
        return replace(self, battery=battery, tank=tank)  # type: ignore[arg-type]

    def with_end_values(self, power_per_kwh: float) -> Self:
        """Give each store without an end value what its contents would earn at this price."""
        battery, tank, orc = self.battery, self.tank, self.orc
        if battery and battery.end_value_per_kwh is None:
            value = battery.discharge_efficiency * (power_per_kwh - battery.wear_per_kwh)
            battery = battery.model_copy(update={"end_value_per_kwh": max(value, 0.0)})
        if tank and tank.end_value_per_kwh is None:
            value = orc.efficiency * (power_per_kwh - orc.cost_per_net_kwh) if orc else 0.0
            tank = tank.model_copy(update={"end_value_per_kwh": max(value, 0.0)})
        return replace(self, battery=battery, tank=tank)
