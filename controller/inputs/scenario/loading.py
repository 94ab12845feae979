"""Reads a scenario file, and checks what no single table can."""

from collections import Counter
from pathlib import Path

from controller.devices.meters import dearest_heat
from controller.inputs.config import read_tables
from controller.inputs.scenario.member import Source
from controller.inputs.scenario.members import member_of
from controller.inputs.scenario.presets import Preset
from controller.inputs.scenario.scenario import Scenario
from controller.inputs.scenario.sharing import check_scheme, with_renewable_exports
from controller.inputs.scenario.slips import warn_of_slips
from controller.inputs.scenario.sources import SourceReader
from controller.inputs.scenario.tables import MOST_SITES_WITH_PAIRS, MarketTable, ScenarioTables
from controller.runtime.errors import InputError, suggestion
from controller.runtime.quantities import PRICE


def load_scenario(path: Path) -> Scenario:
    """Raises `InputError`, naming the file, the key and the cure."""
    return scenario_of(path, read_tables(path, ScenarioTables))


def store_keys_of(path: Path) -> tuple[str | None, Path]:
    """`store` and `state_dir`, without reading the data files, which may have been lost too."""
    settings = read_tables(path, ScenarioTables).controller
    return settings.store, path.parent / settings.state_dir


def scenario_of(path: Path, tables: ScenarioTables) -> Scenario:
    _check_sites(path, tables)
    _check_pairs(path, tables)
    reader = SourceReader(path, tables)
    backup = dearest_heat([unit for site in tables.sites for unit in site.units])
    members = [member_of(site, tables, reader, backup) for site in tables.sites]
    check_scheme(path, tables, members)
    preset = tables.market.preset
    scenario = Scenario(
        path=path,
        zone=tables.timezone,
        place=tables.place,
        currency=tables.currency,
        steps=tables.horizon.steps,
        step=tables.horizon.step,
        market=tables.market,
        controller=tables.controller,
        members=tuple(with_renewable_exports(path, tables.market, member) for member in members),
        rate=_rate(tables.market, reader),
        preset=Preset.read(path, preset, tables.currency) if preset else None,
    )
    warn_of_slips(scenario)
    return scenario


def _rate(market: MarketTable, reader: SourceReader) -> Source | None:
    if market.scheme == "trade":
        return None
    if market.scheme != "premium":
        return reader.source("market.price_per_kwh", market.price_per_kwh, PRICE)
    if market.preset:
        return reader.source("market.preset.zonal_per_kwh", market.preset.zonal_per_kwh, PRICE)
    return reader.source("market.premium_per_kwh", market.premium_per_kwh, PRICE)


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
