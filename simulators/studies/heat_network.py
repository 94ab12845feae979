"""Four plants and a shared store that trade heat, at the sizes of Ismail and others (Table 3)."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

from controller.analysis.report.flows import Flows
from controller.inputs.scenario.tables import MarketMode
from controller.inputs.series.typical_year import YEAR_HOURS
from simulators.studies.bench import Bench, SiteKeys, Totals
from simulators.studies.climate import JOHOR_BAHRU
from simulators.studies.data import Data, Load, Needs
from simulators.studies.findings import Cell, Chart, Column, Findings, Table, percent
from simulators.studies.periods import Period, in_words
from solver.inputs import Floats
from solver.sizing.investment import Investment

_MEMBERS = {
    "prosumer-1": (425.0, 78),
    "prosumer-2": (675.0, 95),
    "consumer-1": (475.0, 0),
    "consumer-2": (540.0, 0),
}
"""Each one's heat demand in kW, and its collectors."""
NEEDS = Needs(
    {name: Load(demand_kw) for name, (demand_kw, _) in _MEMBERS.items()},
    places=(JOHOR_BAHRU,),
    demand_files=range(4, 5),
    prices=False,
)

_COLLECTOR_M2, _STORE_COLLECTORS, _STORE_KWH = 12.52, 100, 4000.0
_COLLECTOR = Investment(cost=306, annuity=0.0476)
_BOILER = Investment(cost=120, annuity=0.0667)
_STORE = Investment(cost=10, annuity=0.0476)
_ASSUMED = (
    "Costs are in USD a year, scaled up from the period. Gas, boilers and collector counts are the "
    f"paper's. Evacuated tubes, and a store of {_STORE_KWH:g} kWh with the collectors' annuity, "
    "are assumed. The members' table is for the store that loses 60% an hour, as in the paper."
)


class _Layout(NamedTuple):
    name: str
    mode: MarketMode = "off"
    has_collectors: bool = True
    store_loss_per_hour: float | None = None


_AS_IN_THE_PAPER = _Layout("store losing 60%/h", "coordinated", store_loss_per_hour=0.6)
_LAYOUTS = (
    _Layout("boilers only", has_collectors=False),
    _Layout("own collectors"),
    _Layout("trading, no store", "residual"),
    _AS_IN_THE_PAPER,
    _Layout("store losing 1%/h", "coordinated", store_loss_per_hour=0.01),
)
_LAYOUT_COLUMNS = (
    Column("layout", "Layout"),
    Column("gas_cost", "Gas", 0),
    Column("capital_cost", "Capital", 0),
    Column("annual_cost", "Total", 0),
    Column("boiler_percent", "From boilers, %", 1),
)
_MEMBER_COLUMNS = (
    Column("member", "Member"),
    Column("solar_percent", "Own sun, %", 1),
    Column("network_percent", "Network, %", 1),
    Column("boiler_percent", "Boiler, %", 1),
    Column("collector_cost", "Collectors", 0),
    Column("boiler_cost", "Boiler", 0),
)


@dataclass(frozen=True, eq=False)
class _Member:
    name: str
    collectors: int
    demand_kw: Floats
    boiler_kw: float

    @property
    def collector_cost(self) -> float:
        return self.collectors * _COLLECTOR_M2 * _COLLECTOR.yearly_cost

    @property
    def boiler_cost(self) -> float:
        return self.boiler_kw * _BOILER.yearly_cost


async def run(data: Data, bench: Bench) -> Findings:
    # Coordination takes many rounds, so two days of every other month stand for the year.
    periods = data.calendar.weeks(range(1, 13, 2), length_days=2)
    known = data.calendar.days().steps
    sun = data.hourly(data.climates[0].irradiance_w_m2)
    members = [
        _Member(name, collectors, kw, float(kw[known].max()))
        for (name, (_, collectors)), kw in zip(_MEMBERS.items(), data.demands.values(), strict=True)
    ]

    async def plan(layout: _Layout, period: Period) -> Flows:
        return await bench.plan(data, period, _sites(layout, members, period, sun), layout.mode)

    plans = await bench.each(product(_LAYOUTS, periods), plan)
    totals = {layout: Totals([plans[layout, period] for period in periods]) for layout in _LAYOUTS}
    yearly = YEAR_HOURS / sum(len(period.steps) for period in periods)
    by_layout: list[tuple[Cell, ...]] = []
    for layout, total in totals.items():
        gas, capital = total.cost * yearly, _capital_cost(layout, members)
        fired = percent(total.kwh("boiler_kw"), total.kwh("heat_demand_kw"))
        by_layout.append((layout.name, gas, capital, gas + capital, fired))
    shares = ["solar_percent", "network_percent", "boiler_percent"]
    tables = [
        Table(
            "members",
            "Where each member's heat comes from",
            _MEMBER_COLUMNS,
            [_supply(member, totals[_AS_IN_THE_PAPER]) for member in members],
            Chart(["member"], shares, "% of its demand"),
        ),
        Table(
            "layouts",
            "The network's cost a year",
            _LAYOUT_COLUMNS,
            by_layout,
            Chart(["layout"], ["gas_cost", "capital_cost"], "USD a year"),
        ),
    ]
    return Findings(tables, [in_words(periods), _ASSUMED])


def _sites(
    layout: _Layout, members: Sequence[_Member], period: Period, sun: Floats
) -> list[SiteKeys]:
    def field(count: int) -> SiteKeys:
        keys = {"type": "ETC", "irradiance_w_m2": sun[period.steps].tolist()}
        return {"collector": keys | {"area_m2": count * _COLLECTOR_M2}} if count else {}

    sites: list[SiteKeys] = [
        {
            "name": member.name,
            "heat": {"demand_kw": member.demand_kw[period.steps].tolist()},
            "boiler": {"max_kw": member.boiler_kw, "efficiency": 0.8, "gas_per_kwh": 0.029},
            **field(member.collectors * layout.has_collectors),
        }
        for member in members
    ]
    if (loss := layout.store_loss_per_hour) is not None:
        tank = {"capacity_kwh": _STORE_KWH, "loss_per_hour": loss, "end_value_per_kwh": 0.0}
        sites.append({"name": "store", "heat": {}, "tank": tank, **field(_STORE_COLLECTORS)})
    return sites


def _capital_cost(layout: _Layout, members: Sequence[_Member]) -> float:
    cost = sum(each.boiler_cost + each.collector_cost * layout.has_collectors for each in members)
    if layout.store_loss_per_hour is not None:
        cost += _STORE_COLLECTORS * _COLLECTOR_M2 * _COLLECTOR.yearly_cost
        cost += _STORE_KWH * _STORE.yearly_cost
    return cost


def _supply(member: _Member, totals: Totals) -> tuple[Cell, ...]:
    def kwh(column: str) -> float:
        return totals.kwh(column, member.name)

    sources = kwh("solar_heat_kw") - kwh("heat_export_kw"), kwh("heat_import_kw"), kwh("boiler_kw")
    shares = (percent(each, kwh("heat_demand_kw")) for each in sources)
    return member.name, *shares, member.collector_cost, member.boiler_cost
