"""A site's two connections, each with its tariff and its meter."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from math import isfinite

from pydantic import field_validator

from controller.devices.boiler import BoilerTable
from controller.devices.collector import CollectorTable, TankTable
from controller.devices.device import Device, PowerReading, Reading, Usage, UsageMeter, around
from controller.devices.heat_source import HeatSourceTable
from controller.devices.table import UnitTable, Wanted, condensing_c, first
from controller.runtime.quantities import POWER, PRICE
from controller.runtime.series_keys import SeriesKey
from solver.assets import Boiler, Grid, HeatNetwork, Orc, Site, SolarHeat
from solver.assets.orc.condenser import Condenser, reach
from solver.dispatch.moment import Controlled
from solver.inputs import Commodity
from solver.parameters import LARGEST, NonNegative, Temperature
from solver.site.asset import Asset, Range
from solver.site.connections import LIMITS, HeatState

_TANK_EMPTIES_IN_H = 1.0
_OVER_GRID_LIMIT = 3.0  # Nothing here sheds load, so demand may really pass the import limit.
_COUNTERS = {"import_kwh": (0.0, 1e12), "export_kwh": (0.0, 1e12)}


class GridTable(Grid, UnitTable):
    buy_per_kwh: SeriesKey | None = None
    """The price of import, with all fees. It may be negative. Each site needs one."""
    sell_per_kwh: SeriesKey | None = None
    """The price of export. It may be negative. Each site needs one."""
    import_limit_kw: SeriesKey | None = None  # type: ignore[assignment]
    """The most that a site may import."""
    export_limit_kw: SeriesKey | None = None  # type: ignore[assignment]
    """The most that a site may export."""

    @field_validator(*LIMITS)
    @classmethod
    def _is_a_power(cls, limit: SeriesKey | None) -> SeriesKey | None:
        if isinstance(limit, float) and not 0 <= limit <= LARGEST:
            raise ValueError(f"must be from 0 to {LARGEST:,.0f}, not {limit:g}")
        return limit

    @property
    def varying_limits(self) -> dict[str, SeriesKey]:
        limits = {key: getattr(self, key) for key in LIMITS}
        return {key: each for key, each in limits.items() if not isinstance(each, float | None)}

    def units(self, beside: Sequence[UnitTable]) -> list[Asset]:
        if self.peak_floor_kw and "peak_per_kw" not in self.model_fields_set:
            raise ValueError("peak_floor_kw needs peak_per_kw")
        return [self.model_copy(update=dict.fromkeys(self.varying_limits)).plain(Grid)]


class HeatTable(HeatNetwork, UnitTable):
    """A demand for space or process heat, and the tariff of district heat."""

    demand_kw: SeriesKey = 0.0
    """The heat demand. It needs district heat, a boiler or a heat pump."""
    buy_per_kwh: SeriesKey | None = None
    """The price of district heat. Without it, the site has none."""
    sell_per_kwh: SeriesKey = 0.0
    """What the network pays for heat."""
    solar_kw: NonNegative | None = None
    """The most that goes from the solar loop to the heat bus. Default: all."""
    supply_c: Temperature | None = None
    """The temperature that the demand needs. Without `return_c`, a condenser must reach it."""
    return_c: Temperature | None = None
    """A condenser between this and `supply_c` meets that share of the demand."""

    def check(self, beside: Sequence[UnitTable]) -> None:
        if self.peers_only:
            raise ValueError("heat.peers_only: unknown key; leave out buy_per_kwh instead")
        if self.demand_kw and not (self._has_a_backup(beside) or self.is_cut_off(beside)):
            raise ValueError(
                "heat demand needs a backup: add heat.buy_per_kwh, or a boiler or a heat pump"
            )
        if self.return_c is not None and (self.supply_c is None or self.supply_c <= self.return_c):
            raise ValueError("heat.return_c needs a supply_c that is higher")

    def is_cut_off(self, beside: Sequence[UnitTable]) -> bool:
        """Whether its own units must make all its heat. What they cannot is unserved."""
        return not self._has_a_backup(beside) and any(t.meets_heat_demand for t in beside)

    def units(self, beside: Sequence[UnitTable]) -> list[Asset]:
        """With what feeds it. Without district heat, a boiler stands in for that."""
        network, units = self.plain(HeatNetwork), self._solar_heat(beside) + self._condenser(beside)
        if boiler := first(BoilerTable, beside):
            units.append(Boiler(**dict(boiler), is_backup=self.buy_per_kwh is None))
            if self.buy_per_kwh is None:
                network = network.model_copy(update={"import_limit_kw": boiler.max_kw})
        elif self.is_cut_off(beside):
            network = network.model_copy(update={"import_limit_kw": 0.0})
        elif self.buy_per_kwh is None:
            network = network.model_copy(update={"peers_only": True})
        return [*units, network]

    def series(self, beside: Sequence[UnitTable]) -> list[Wanted]:
        """With neither a tariff nor a boiler, the buying price is left open."""
        buy, boiler = self.buy_per_kwh, first(BoilerTable, beside)
        buy = boiler.gas_per_kwh / boiler.efficiency if buy is None and boiler else buy
        buy = 0.0 if self.is_cut_off(beside) else buy
        return [
            Wanted("heat_demand_kw", "demand_kw", self.demand_kw, POWER),
            Wanted("heat_buy_per_kwh", "buy_per_kwh", buy, PRICE),
            Wanted("heat_sell_per_kwh", "sell_per_kwh", self.sell_per_kwh, PRICE),
        ]

    def _has_a_backup(self, beside: Sequence[UnitTable]) -> bool:
        return self.buy_per_kwh is not None or first(BoilerTable, beside) is not None

    def _condenser(self, beside: Sequence[UnitTable]) -> list[Asset]:
        """Without `return_c`, it must be as hot as the supply to be of any use."""
        if not (giving := [table for table in beside if getattr(table, "heat_share", 0)]):
            return []
        if self.supply_c is None:
            return [Condenser()]
        return_c = self.supply_c - 1e-6 if self.return_c is None else self.return_c
        reaches = ((t.unit, reach(condensing_c([t]), return_c, self.supply_c)) for t in giving)
        return [Condenser(reaches=tuple(reaches))]

    def _solar_heat(self, beside: Sequence[UnitTable]) -> list[Asset]:
        field, tank = first(CollectorTable, beside), first(TankTable, beside)
        field_kw = field.area_m2 * field.efficiency * 1.2 if field else 0.0
        tank_kw = tank.capacity_kwh / _TANK_EMPTIES_IN_H if tank else 0.0
        if source := first(HeatSourceTable, beside):
            field_kw += LARGEST / 10 if source.steady_kw is None else source.steady_kw
        max_kw = min(field_kw + tank_kw, LARGEST) if self.solar_kw is None else self.solar_kw
        too_hot = any(table.kind == Orc.kind for table in beside)
        intake_kw = 0.0 if too_hot else min(max_kw, tank_kw)
        return [SolarHeat(max_kw=max_kw, intake_kw=intake_kw)] if field or tank or source else []


def dearest_heat(tables: Sequence[UnitTable]) -> float:
    """What the dearest boiler or flat district tariff among these charges. 1 if there is none."""
    boilers = [t.gas_per_kwh / t.efficiency for t in tables if isinstance(t, BoilerTable)]
    tariffs = [table.buy_per_kwh for table in tables if isinstance(table, HeatTable)]
    return max([*boilers, *(each for each in tariffs if isinstance(each, float))], default=1.0)


@dataclass(frozen=True)
class MeterReading(PowerReading):
    kind = "meter"
    import_kwh: float | None = None
    export_kwh: float | None = None


@dataclass(frozen=True)
class HeatMeterReading(MeterReading):
    kind, bus = "heat_meter", Commodity.HEAT


@dataclass(frozen=True)
class PeakUsage(Usage):
    heat_peak_kw: float = 0.0
    heat_peak_month: str = ""


@dataclass(frozen=True)
class MonthlyPeaks(Usage):
    peaks_kw: dict[str, float] = field(default_factory=dict)
    """By month, such as "2026-07". All are kept, so that a wrong clock loses none."""

    def after(self, mean_kw: float, month: str) -> "MonthlyPeaks":
        if mean_kw <= self.peaks_kw.get(month, 0.0):
            return self
        return MonthlyPeaks(self.peaks_kw | {month: mean_kw})


class MeterDevice(Device):
    reading, asset, is_dispensable = MeterReading, Grid, False

    def ranges(self, site: Site) -> dict[str, Range]:
        units = [unit for unit in site.all(Controlled) if unit.bus == Commodity.POWER]
        largest_kw = sum(max(map(abs, unit.rated_kw)) for unit in units if not unit.takes_a_limit)
        _, devices_kw = around(0.0, largest_kw)
        imported, exported = site.grid.most_import_kw, site.grid.most_export_kw
        if not isfinite(exported):
            exported = imported  # The same wires carry both.
        import_kw = min(imported * _OVER_GRID_LIMIT + devices_kw, LARGEST)
        export_kw = min(exported * _OVER_GRID_LIMIT + devices_kw, LARGEST)
        # A limit on export may be far below what the PV gives until it is curtailed.
        if any(unit.takes_a_limit for unit in units):
            export_kw = max(export_kw, import_kw)
        return {"power_kw": (-export_kw, import_kw), **_COUNTERS}

    def usage_meter(self, site: Site, readings_last: timedelta) -> UsageMeter:
        return _MonthlyPeakMeter() if site.grid.peak_per_kw else UsageMeter()


class HeatMeterDevice(Device):
    reading, asset = HeatMeterReading, HeatNetwork

    def ranges(self, site: Site) -> dict[str, Range]:
        return {"power_kw": (-LARGEST, LARGEST), **_COUNTERS}

    def usage_meter(self, site: Site, readings_last: timedelta) -> UsageMeter:
        return _PeakMeter()

    def state(self, site: Site, reading: Reading, usage: Usage, now: datetime) -> HeatState:
        assert isinstance(usage, PeakUsage)
        return HeatState(usage.heat_peak_kw)


METER, HEAT_METER = MeterDevice(), HeatMeterDevice()
METER_OF: Mapping[Commodity, Device] = {Commodity.POWER: METER, Commodity.HEAT: HEAT_METER}


class _MonthlyPeakMeter(UsageMeter):
    usage: MonthlyPeaks = MonthlyPeaks()

    def take_import(self, mean_kw: float, month: str, next_month: str) -> None:
        self.usage = self.usage.after(mean_kw, month)


class _PeakMeter(UsageMeter):
    usage: PeakUsage = PeakUsage()

    def take_import(self, mean_kw: float, month: str, next_month: str) -> None:
        """The peak that is charged for starts anew each month."""
        before_kw = self.usage.heat_peak_kw if month == self.usage.heat_peak_month else 0.0
        self.usage = PeakUsage(max(before_kw, mean_kw) if month == next_month else 0.0, next_month)
