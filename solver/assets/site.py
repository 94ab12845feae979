"""A site: the assets behind one meter."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

from solver.assets.asset import Asset
from solver.assets.battery import Battery
from solver.assets.boiler import Boiler
from solver.assets.collector import Collector
from solver.assets.connection import Connection
from solver.assets.grid import Grid
from solver.assets.heat_network import HeatNetwork
from solver.assets.hot_water import HotWater
from solver.assets.orc import Orc
from solver.assets.phase_change import PhaseChange
from solver.assets.pv import Pv
from solver.assets.solar_heat import SolarHeat
from solver.assets.tank import Tank
from solver.assets.water_heater import WaterHeater
from solver.inputs import Commodity, Inputs

_STORES = ("battery", "tank", "phase_change", "water_heater")


@dataclass(frozen=True)
class Site:
    """The assets join the model in this order, with the meters last."""

    name: str
    tank: Tank | None = None
    collector: Collector | None = None
    orc: Orc | None = None
    pv: Pv | None = None
    battery: Battery | None = None
    hot_water: HotWater | None = None
    phase_change: PhaseChange | None = None
    water_heater: WaterHeater | None = None
    solar_heat: SolarHeat | None = None
    boiler: Boiler | None = None
    heat: HeatNetwork | None = None
    grid: Grid = field(default_factory=Grid)

    @property
    def assets(self) -> list[Asset]:
        return [asset for asset in list(vars(self).values())[1:] if asset is not None]

    @property
    def connections(self) -> Mapping[Commodity, Connection]:
        return {Commodity.POWER: self.grid, **({Commodity.HEAT: self.heat} if self.heat else {})}

    @property
    def is_flexible(self) -> bool:
        """Whether prices can change what the site does."""
        backup = bool(self.boiler and self.boiler.is_backup)
        return len(self.assets) > len(self.connections) + backup

    @property
    def columns(self) -> list[str]:
        """The columns of a schedule that mean something for this site."""
        return [column for asset in self.assets for column in asset.columns]

    @property
    def end_values(self) -> dict[str, float]:
        """What a kWh that is left is worth, by the column of each store's level."""
        stores = {name: getattr(self, name) for name in _STORES}
        return {f"{name}_kwh": s.end_value_per_kwh or 0.0 for name, s in stores.items() if s}

    def without_end_values(self) -> Self:
        """For a plan that does not reach the end that they were set for."""
        return self._valued({name: None for name in _STORES if getattr(self, name)})

    def with_end_values(self, inputs: Inputs) -> Self:
        """Give each store without an end value what its contents would earn after the last step."""
        unset = [
            name for name in _STORES if (s := getattr(self, name)) and s.end_value_per_kwh is None
        ]
        if not unset:
            return self
        power, heat = (inputs.resting_per_kwh(commodity) for commodity in Commodity)
        if self.boiler:
            heat = min(heat, self.boiler.cost_per_kwh / 2)
        worth = {"tank": heat}
        if battery := self.battery:
            worth["battery"] = battery.discharge_efficiency * (power - battery.wear_per_kwh)
        if orc := self.orc:
            worth["tank"] = max(heat, orc.efficiency * (power - orc.cost_per_net_kwh))
        if store := self.phase_change:
            worth["phase_change"] = store.engine_efficiency * power + store.recovered_share * heat
        if heater := self.water_heater:
            worth["water_heater"] = min(power, heat) if heater.exchanger_kw and self.heat else power
        return self._valued({name: max(worth[name], 0.0) for name in unset})

    def _valued(self, per_kwh: Mapping[str, float | None]) -> Self:
        stores = {
            name: getattr(self, name).model_copy(update={"end_value_per_kwh": value})
            for name, value in per_kwh.items()
        }
        return replace(self, **stores)
