"""Makes a member of a site's table: its units, its initial state and its series."""

from pydantic import ValidationError

from controller.devices.kinds import devices_of
from controller.devices.table import UnitTable
from controller.inputs.scenario.member import Member, Source
from controller.inputs.scenario.sources import SourceReader
from controller.inputs.scenario.tables import ScenarioTables, SiteTable
from controller.inputs.series.months import Months
from controller.runtime.errors import InputError, suggestion
from controller.runtime.quantities import POWER, PRICE
from solver.assets import Site
from solver.site.asset import Asset
from solver.site.peak import MONTH
from solver.state import SiteState


def member_of(
    table: SiteTable, tables: ScenarioTables, reader: SourceReader, dearest_heat: float
) -> Member:
    """`dearest_heat` prices heat for a site that has neither a boiler nor district heat."""
    key, own, units = f"sites[{table.name!r}]", table.grid.model_fields_set, table.units
    grid = tables.grid.model_copy(update={name: getattr(table.grid, name) for name in own})
    sources = {"demand_kw": reader.source(f"{key}.demand_kw", table.demand_kw, POWER)}
    for name in ("buy_per_kwh", "sell_per_kwh"):
        place = f"{key}.grid" if name in own else "grid"
        sources[name] = reader.source(f"{place}.{name}", getattr(grid, name), PRICE)
        if sources[name].series is None:
            raise InputError(f"{sources[name].key}: is missing; add it under [grid], or for {key}")
    for name, limit in grid.varying_limits.items():
        sources[name] = reader.source(
            f"{key + '.' if name in own else ''}grid.{name}", limit, POWER
        )
    if grid.peak_per_kw:
        sources[MONTH] = Source(MONTH, Months(tables.timezone))
    site = _site(table.name, [*units, grid], f"{reader.path}: {key}")
    site = site.with_each(Asset, lambda unit: unit.in_zone(tables.timezone.key))
    for unit in units:
        for name, its_key, given, quantity, beam_only in unit.series(units):
            given = dearest_heat if given is None and name == "heat_buy_per_kwh" else given
            place = f"{key}.{unit.place}.{its_key}"
            sources[unit.key(name)] = reader.source(place, given, quantity, beam_only=beam_only)
    forecasts = {
        unit.key(name): reader.source(
            f"{key}.{unit.place}.{its_key}", given, quantity, beam_only=beam_only
        )
        for unit in units
        for name, its_key, given, quantity, beam_only in unit.forecasts()
        if given is not None
    }
    for name in table.simulator.real:
        if name not in (devices := devices_of(site)):
            cure = f"has no such device; {suggestion(name, devices)}"
            raise InputError(f"{reader.path}: {key}.simulator.real.{name}: the site {cure}")
    return Member(
        site=site,
        initial=SiteState({unit.unit: state for unit in units if (state := unit.initial())}),
        endpoint=table.endpoint,
        simulator=table.simulator,
        own_prices=frozenset(own & {"buy_per_kwh", "sell_per_kwh"}),
        sources=sources,
        table=table,
        forecasts=forecasts,
    )


def _site(name: str, tables: list[UnitTable], key: str) -> Site:
    units: list[Asset] = []
    for table in tables:
        try:
            units += table.units(tables)
        except ValueError as error:
            cause = error.errors()[0]["msg"] if isinstance(error, ValidationError) else str(error)
            raise InputError(
                f"{key}.{table.place}: {cause.removeprefix('Value error, ')}"
            ) from None
    return Site(name, units)
