"""Makes a member of a site's table: its assets, its initial state and its series."""

from typing import TypeVar

from pydantic import BaseModel, ValidationError

from controller.inputs.scenario.asset_tables import CONCENTRATING
from controller.inputs.scenario.scenario import Member, Source
from controller.inputs.scenario.sources import SourceReader
from controller.inputs.scenario.tables import ScenarioTables, SiteTable
from controller.runtime.errors import InputError
from controller.runtime.quantities import IRRADIANCE, POWER, PRICE, TEMPERATURE, WATER
from solver.assets import (
    Battery,
    Boiler,
    Collector,
    Grid,
    HeatNetwork,
    HotWater,
    Orc,
    PhaseChange,
    Pv,
    Site,
    SolarHeat,
    Tank,
    WaterHeater,
)
from solver.assets.asset import Asset
from solver.inputs import SiteState
from solver.parameters import LARGEST

Kind = TypeVar("Kind", bound=Asset)

_TANK_EMPTIES_IN_H = 1.0


def member_of(
    table: SiteTable, tables: ScenarioTables, reader: SourceReader, dearest_heat: float
) -> Member:
    """`dearest_heat` prices heat for a site that has neither a boiler nor district heat."""
    key, own = f"sites[{table.name!r}]", table.grid.model_fields_set
    grid = tables.grid.model_copy(update={name: getattr(table.grid, name) for name in own})
    sources = {"demand_kw": reader.source(f"{key}.demand_kw", table.demand_kw, POWER)}
    for name in ("buy_per_kwh", "sell_per_kwh"):
        place = f"{key}.grid" if name in own else "grid"
        sources[name] = reader.source(f"{place}.{name}", getattr(grid, name), PRICE)
        if sources[name].series is None:
            raise InputError(f"{sources[name].key}: is missing; add it under [grid], or for {key}")
    site = _site(table, _asset(Grid, grid) or Grid(), f"{reader.path}: {key}")
    return Member(
        site=site,
        initial=_initial(table),
        endpoint=table.endpoint,
        simulator=table.simulator,
        own_prices=frozenset(own & {"buy_per_kwh", "sell_per_kwh"}),
        sources=sources | _sun(table, key, reader) | _heat(table, site, key, reader, dearest_heat),
        table=table,
    )


def _site(table: SiteTable, grid: Grid, key: str) -> Site:
    heat, boiler, tank = _asset(HeatNetwork, table.heat), None, _tank(table)
    if table.boiler and table.heat and heat:
        boiler = Boiler(**dict(table.boiler), is_backup=table.heat.buy_per_kwh is None)
        heat = (
            heat.model_copy(update={"import_limit_kw": boiler.max_kw}) if boiler.is_backup else heat
        )
    return Site(
        table.name,
        collector=_collector(table, tank),
        tank=tank,
        orc=_orc(table, key),
        pv=_asset(Pv, table.pv),
        battery=_asset(Battery, table.battery),
        hot_water=_asset(HotWater, table.hot_water),
        phase_change=_asset(PhaseChange, table.phase_change),
        water_heater=_asset(WaterHeater, table.water_heater),
        solar_heat=_solar_heat(table),
        boiler=boiler,
        heat=heat,
        grid=grid,
    )


def _asset(kind: type[Kind], table: BaseModel | None) -> Kind | None:
    """The asset's own parameters, without the series and state that its table adds."""
    return kind(**{name: getattr(table, name) for name in kind.model_fields}) if table else None


def _tank(table: SiteTable) -> Tank | None:
    """The collectors are defocused at their limit, so the tank gets no hotter."""
    tank = _asset(Tank, table.tank)
    limit_kwh = (
        table.tank.level_kwh(table.collector.limit_c) if table.tank and table.collector else None
    )
    if tank and limit_kwh is not None and limit_kwh < tank.capacity_kwh:
        return tank.model_copy(update={"capacity_kwh": limit_kwh})
    return tank


def _collector(table: SiteTable, tank: Tank | None) -> Collector | None:
    """A tank that has temperatures is one body of water, which is also the collectors' inlet."""
    field, given = _asset(Collector, table.collector), table.tank
    if not (
        field and field.feels_the_air and tank and tank.capacity_kwh and given and given.range_c
    ):
        return field
    empty_c, full_c = given.range_c
    rise_k = (full_c - empty_c) * tank.capacity_kwh / given.capacity_kwh
    return field.model_copy(
        update={"inlet_c": empty_c + rise_k / 2, "full_tank": (tank.capacity_kwh, empty_c + rise_k)}
    )


def _orc(table: SiteTable, key: str) -> Orc | None:
    try:
        return table.orc.asset(table.tank) if table.orc else None
    except ValidationError as error:
        raise InputError(
            f"{key}.orc: {error.errors()[0]['msg'].removeprefix('Value error, ')}"
        ) from None
    except ValueError as error:
        raise InputError(f"{key}.orc: {error}") from None


def _solar_heat(table: SiteTable) -> SolarHeat | None:
    if not (table.heat and (table.collector or table.tank)):
        return None
    field_kw = (
        table.collector.area_m2 * table.collector.efficiency * 1.2 if table.collector else 0.0
    )
    tank_kw = table.tank.capacity_kwh / _TANK_EMPTIES_IN_H if table.tank else 0.0
    max_kw = (
        min(field_kw + tank_kw, LARGEST) if table.heat.solar_kw is None else table.heat.solar_kw
    )
    return SolarHeat(max_kw=max_kw, intake_kw=0.0 if table.orc else min(max_kw, tank_kw))


def _initial(table: SiteTable) -> SiteState:
    battery, tank, store, heater = table.battery, table.tank, table.phase_change, table.water_heater
    return SiteState(
        battery_kwh=battery.initial_kwh if battery else 0.0,
        tank_kwh=tank.initial_kwh if tank else 0.0,
        phase_change_kwh=store.initial_kwh if store else 0.0,
        water_heater_kwh=heater.level_kwh(heater.initial_c or heater.min_c) if heater else 0.0,
    )


def _sun(table: SiteTable, key: str, reader: SourceReader) -> dict[str, Source]:
    field, pv = table.collector, table.pv
    irradiance = field.irradiance_w_m2 if field else 0.0
    beam_only = bool(field and field.type in CONCENTRATING)
    sources = {
        "irradiance_w_m2": reader.source(
            f"{key}.collector.irradiance_w_m2", irradiance, IRRADIANCE, beam_only=beam_only
        ),
        "pv_available_kw": reader.source(
            f"{key}.pv.available_kw", pv.available_kw if pv else 0.0, POWER
        ),
    }
    if field and (field.feels_the_air or "air_c" in field.model_fields_set):
        sources["air_c"] = reader.source(f"{key}.collector.air_c", field.air_c, TEMPERATURE)
    return sources


def _heat(
    table: SiteTable, site: Site, key: str, reader: SourceReader, dearest: float
) -> dict[str, Source]:
    sources = {}
    for name, taps in (("hot_water", table.hot_water), ("water_heater", table.water_heater)):
        if taps:
            sources["hot_water_l_h"] = reader.source(
                f"{key}.{name}.demand_l_h", taps.demand_l_h, WATER
            )
    if heat := table.heat:
        backup = site.boiler.cost_per_kwh if site.boiler else dearest
        for name, given, quantity in (
            ("demand_kw", heat.demand_kw, POWER),
            ("buy_per_kwh", backup if heat.buy_per_kwh is None else heat.buy_per_kwh, PRICE),
            ("sell_per_kwh", heat.sell_per_kwh, PRICE),
        ):
            sources[f"heat_{name}"] = reader.source(f"{key}.heat.{name}", given, quantity)
    return sources


def dearest_heat(tables: ScenarioTables) -> float:
    """What the community's dearest boiler or flat district tariff charges. 1 if it has none."""
    boilers = [
        site.boiler.gas_per_kwh / site.boiler.efficiency for site in tables.sites if site.boiler
    ]
    tariffs = [site.heat.buy_per_kwh for site in tables.sites if site.heat]
    return max([*boilers, *(each for each in tariffs if isinstance(each, float))], default=1.0)
