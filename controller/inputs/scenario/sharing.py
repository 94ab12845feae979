"""From the scenario's tables to the rules of a scheme, and the checks that span tables."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from itertools import groupby
from pathlib import Path

from controller.inputs.scenario.member import Member
from controller.inputs.scenario.tables import MarketTable, PlantTable, ScenarioTables
from controller.runtime.errors import InputError
from solver.assets import Battery
from solver.dispatch.moment import Controlled
from solver.market.schemes import Scheme
from solver.site.asset import Store

_WRITTEN_ROUNDING = 1e-6
"""For each share: three thirds may be written with six decimals."""


def scheme_of(market: MarketTable, members: Sequence[Member]) -> Scheme | None:
    if market.scheme == "trade" or market.mode == "off":
        return None
    shares = {m.name: m.table.share for m in members if m.table.share}
    whole = max(sum(shares.values()), 1.0)
    plants = plants_of(market, members) if market.scheme == "premium" else {}
    aged = sorted((plant.since or date.max, name) for name, plant in plants.items())
    return Scheme(
        kind=market.scheme,
        wheeling_per_kwh=0.0 if market.scheme == "premium" else market.wheeling_per_kwh,
        shares={name: share / whole for name, share in sorted(shares.items())},
        plants=tuple(tuple(name for _, name in same) for _, same in groupby(aged, lambda a: a[0])),
        exempt=tuple(sorted(m.name for m in members if m.table.grant_exempt)),
        division=market.division,
    )


def plants_of(market: MarketTable, members: Sequence[Member]) -> dict[str, PlantTable]:
    """The sites whose exports earn a premium. What a `plant` leaves out, the equipment says."""
    plants = {}
    for member in members:
        generators, plant = _generators(member), member.table.plant
        undescribed = not member.site.all(Battery) and market.preset is None
        if plant is None and (generators or undescribed):
            plant = PlantTable()
        if plant and plant.eligible:
            is_pv = generators and all(unit.kind == "pv" for unit in generators)
            found = {"technology": "pv" if is_pv else "other", "kw": _rated_kw(member, generators)}
            missing = {key: value for key, value in found.items() if getattr(plant, key) is None}
            plants[member.name] = plant.model_copy(update=missing)
    return plants


def with_renewable_exports(path: Path, market: MarketTable, member: Member) -> Member:
    """A meter cannot tell a plant's kWh from a bought one, so its batteries export none."""
    if market.scheme != "premium" or not plants_of(market, [member]):
        return member
    for table in member.table.units:
        written = table.model_dump(include={"grid_charging", "grid_export"}, exclude_unset=True)
        if written.get("grid_charging") and written.get("grid_export", True):
            raise InputError(
                f"{path}: sites[{member.name!r}].{table.place}.grid_charging: bought energy earns "
                "no premium, and the meter cannot tell it from the plant's; take this key out, or "
                "set grid_export = false or plant.eligible = false"
            )

    def ruled(battery: Battery) -> Battery:
        return (
            battery.model_copy(update={"grid_charging": False}) if battery.grid_export else battery
        )

    return replace(member, site=member.site.with_each(Battery, ruled))


def check_scheme(path: Path, tables: ScenarioTables, members: Sequence[Member]) -> None:
    market, step_s = tables.market, tables.horizon.step.total_seconds()
    shares = [site.share for site in tables.sites if site.share]
    if market.scheme == "static" and not 0 < sum(shares) <= 1 + _WRITTEN_ROUNDING * len(shares):
        raise InputError(
            f"{path}: sites.share: the shares add up to {sum(shares):g}; give each site its part "
            "of the exports, such as share = 0.25, and at most 1 in all"
        )
    if market.scheme != "premium":
        return
    if 3600 % step_s and step_s % 3600:
        raise InputError(
            f"{path}: horizon.step: the premium is paid by the hour; choose a step that divides "
            'one, such as "15min", or whole hours'
        )
    plants = plants_of(market, members)
    if market.preset and not plants:
        raise InputError(
            f"{path}: sites.plant: no site has a generator; give those that export one, such as "
            'plant = { kw = 20, technology = "pv" }'
        )
    for name, plant in plants.items():
        if market.preset and plant.kw is None:
            raise InputError(
                f"{path}: sites[{name!r}].plant.kw: is missing, and the premium depends on it; "
                "add the plant's rated power"
            )


def _generators(member: Member) -> list[Controlled]:
    units = member.site.all(Controlled)
    return [u for u in units if u.makes_power and u.flows[0] and not isinstance(u, Store)]


def _rated_kw(member: Member, generators: Sequence[Controlled]) -> float | None:
    """PV without a rating is taken at the most that its series gives."""
    total_kw = 0.0
    for unit in generators:
        sun = member.sources.get(unit.key("pv_available_kw")) if unit.kind == "pv" else None
        total_kw += min(unit.rated_kw[1], sun.series.bounds[1] if sun and sun.series else 1e9)
    return total_kw if 0 < total_kw < 1e7 else None
