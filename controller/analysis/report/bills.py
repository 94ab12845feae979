"""Each member's energy and bill over a whole period."""

from collections.abc import Mapping
from typing import NamedTuple

from controller.analysis.report.figures import number, saving
from controller.analysis.report.flows import Flows, SiteFlows, unserved_kw
from solver.dispatch.moment import Controlled
from solver.inputs import Commodity
from solver.site.asset import KINDS

HEADINGS = (
    *("Member", "Demand", "Made", "From peers", "To peers"),
    *("Grid only", "Bill", "Saving", "Unserved"),
)
_MADE = [
    kind.flows[0]
    for kind in KINDS.values()
    if issubclass(kind, Controlled) and kind.bus == Commodity.POWER and not kind.level
]
"""The columns of what makes electricity, and does not only store it."""


class Bill(NamedTuple):
    demand_kwh: float
    generated_kwh: float
    bought_kwh: float
    sold_kwh: float
    grid_only_cost: float
    bill: float
    unserved_kwh: float = 0.0
    """Electricity, heat, and what deadlines were missed by."""


def bills_of(flows: Flows) -> dict[str, Bill]:
    hours, (bought, sold) = flows.horizon.hours, flows.traded_kw()

    def bill(site: SiteFlows) -> Bill:
        made_kw = sum(site.columns.get(name, 0 * hours) for name in _MADE)
        powers_kw = (site.columns["demand_kw"], made_kw, bought[site.name], sold[site.name])
        energies_kwh = (float(hours @ kw) for kw in powers_kw)
        unserved_kwh = float(hours @ unserved_kw(site.columns))
        return Bill._make([*energies_kwh, site.grid_only_cost, site.bill, unserved_kwh])

    return {site.name: bill(site) for site in flows.sites}


def total_of(bills: Mapping[str, Bill]) -> Bill:
    return Bill._make(map(sum, zip(*bills.values(), strict=True)))


def bills_table(bills: Mapping[str, Bill]) -> list[list[str]]:
    """A row for each member, and last the community's."""
    return [_row(*each) for each in (*bills.items(), ("Community", total_of(bills)))]


def _row(name: str, bill: Bill) -> list[str]:
    *energies, grid_only, paid, unserved_kwh = bill
    money = [number(grid_only), number(paid), saving(paid, grid_only)]
    return [name, *(number(kwh, 1) for kwh in energies), *money, number(unserved_kwh, 1)]
