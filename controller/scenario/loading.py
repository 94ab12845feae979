"""Reads a scenario file, and checks what no single table can."""

from collections import Counter
from pathlib import Path
from typing import TypeVar

from controller.config.tables import read_tables, suggestion
from controller.errors import InputError
from controller.scenario.scenario import Member, Scenario, Source
from controller.scenario.sources import SourceReader
from controller.scenario.tables import MOST_SITES_WITH_PAIRS, ScenarioTables, SiteTable
from controller.series.quantities import IRRADIANCE, POWER, PRICE
from solver.assets import Battery, Collector, Grid, Pv, Site, Tank
from solver.assets.asset import Asset
from solver.inputs import SiteState

Kind = TypeVar("Kind", bound=Asset)


def load_scenario(path: Path) -> Scenario:
    """Raises `InputError`, naming the file, the key and the cure."""
    return scenario_of(path, read_tables(path, ScenarioTables))


def scenario_of(path: Path, tables: ScenarioTables) -> Scenario:
    _check_sites(path, tables)
    _check_pairs(path, tables)
    reader = SourceReader(path, tables)
    return Scenario(
        path=path,
        zone=tables.timezone,
        place=None if tables.latitude is None else (tables.latitude, tables.longitude or 0.0),
        currency=tables.currency,
        steps=tables.horizon.steps,
        step=tables.horizon.step,
        market=tables.market,
        controller=tables.controller,
        members=tuple(_member(site, tables, reader) for site in tables.sites),
    )


def _member(table: SiteTable, tables: ScenarioTables, reader: SourceReader) -> Member:
    key, own = f"sites[{table.name!r}]", table.grid.model_fields_set
    grid = tables.grid.model_copy(update={name: getattr(table.grid, name) for name in own})

    def price(name: str) -> Source:
        place = f"{key}.grid" if name in own else "grid"
        source = reader.source(f"{place}.{name}", getattr(grid, name), PRICE)
        if source.series is None:
            raise InputError(f"{source.key}: is missing; add it under [grid], or for {key}")
        return source

    collector, tank, pv, battery = table.collector, table.tank, table.pv, table.battery
    irradiance = collector.irradiance_w_m2 if collector else 0.0
    return Member(
        site=Site(
            table.name,
            collector=collector and _asset(Collector, collector),
            tank=tank and _asset(Tank, tank),
            orc=table.orc,
            pv=pv and _asset(Pv, pv),
            battery=battery and _asset(Battery, battery),
            grid=_asset(Grid, grid),
        ),
        initial=SiteState(
            battery_kwh=battery.initial_kwh if battery else 0.0,
            tank_kwh=tank.initial_kwh if tank else 0.0,
        ),
        endpoint=table.endpoint,
        simulator=table.simulator,
        own_prices=frozenset(own & {"buy_per_kwh", "sell_per_kwh"}),
        buy_per_kwh=price("buy_per_kwh"),
        sell_per_kwh=price("sell_per_kwh"),
        demand_kw=reader.source(f"{key}.demand_kw", table.demand_kw, POWER),
        irradiance_w_m2=reader.source(f"{key}.collector.irradiance_w_m2", irradiance, IRRADIANCE),
        pv_available_kw=reader.source(
            f"{key}.pv.available_kw", pv.available_kw if pv else 0.0, POWER
        ),
    )


def _asset(kind: type[Kind], table: Asset) -> Kind:
    """The asset's own parameters, without the series and state that its table adds."""
    return kind(**{name: getattr(table, name) for name in kind.model_fields})


def _check_sites(path: Path, tables: ScenarioTables) -> None:
    for key in ("name", "endpoint"):
        counts = Counter(getattr(site, key) for site in tables.sites)
        for value, count in counts.items():
            if value is not None and count > 1:
                raise InputError(
                    f"{path}: sites.{key}: {value!r} is a duplicate, used by {count} sites; "
                    f"give each its own {key}"
                )


def _check_pairs(path: Path, tables: ScenarioTables) -> None:
    names = [site.name for site in tables.sites]
    if tables.market.pairs and len(names) > MOST_SITES_WITH_PAIRS:
        raise InputError(
            f"{path}: market.pairs: works for at most {MOST_SITES_WITH_PAIRS} sites, not "
            f"{len(names)}; use one wheeling_per_kwh for all"
        )
    seen = set()
    for index, pair in enumerate(tables.market.pairs):
        key = f"{path}: market.pairs[{index}]"
        for side, name in (("seller", pair.seller), ("buyer", pair.buyer)):
            if name not in names:
                raise InputError(f"{key}.{side}: no site is {name!r}; {suggestion(name, names)}")
        if pair.seller == pair.buyer:
            raise InputError(f"{key}: seller and buyer are the same site; change one")
        if (pair.seller, pair.buyer) in seen:
            raise InputError(f"{key}: this seller and buyer have terms already; keep one entry")
        seen.add((pair.seller, pair.buyer))
