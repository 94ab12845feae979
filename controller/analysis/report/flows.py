"""What a community did or will do, step by step. Plans, backtests and demos all report this."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from zoneinfo import ZoneInfo

import numpy as np

from controller.inputs.horizon import Horizon
from controller.inputs.scenario import Member
from solver.inputs import Commodity, Floats, Inputs, unqualified
from solver.market import Trade
from solver.market.schemes import Allocation
from solver.site.asset import KINDS


@dataclass(frozen=True, eq=False)
class SiteFlows:
    name: str
    columns: Mapping[str, Floats]
    """Named as in `sorc plan --json`, with the demand and the prices. Each unit of a kind
    that has names also has its own, as "UNIT.column"."""
    bill: float
    grid_only_cost: float

    @classmethod
    def of(
        cls, member: Member, inputs: Inputs, columns: Mapping[str, Floats], bill: float
    ) -> "SiteFlows":
        site, unused = member.site, ("hours", "month", "irradiance_w_m2", "pv_available_kw")
        own = {key: each for key, each in inputs.series.items() if unqualified(key) not in unused}
        own |= columns
        for table in member.table.units:
            own |= {table.key(name): each for name, each in table.derived(columns).items()}
        return cls(member.name, site.with_sums(own), bill, site.grid_only_cost(inputs))


@dataclass(frozen=True, eq=False)
class Flows:
    horizon: Horizon
    zone: ZoneInfo
    currency: str
    sites: Sequence[SiteFlows]
    trades: Sequence[Trade]
    shared: Allocation | None = None
    """Under a scheme, in place of the trades in electricity."""

    @property
    def traded_kwh(self) -> float:
        if self.shared:
            return float(self.shared.taken_kwh.sum())
        return sum(trade.kwh for trade in self.trades if trade.commodity == Commodity.POWER)

    @property
    def shared_totals(self) -> dict[str, float]:
        """For a command's JSON. Empty without a scheme."""
        if self.shared is None:
            return {}
        return {"shared_kwh": self.traded_kwh, "premium": float(self.shared.premium.sum())}

    def traded_kw(
        self, commodity: Commodity = Commodity.POWER
    ) -> tuple[Mapping[str, Floats], Mapping[str, Floats]]:
        """What each site buys from its peers, and what it sells to them."""
        hours = self.horizon.hours.tolist()
        bought: defaultdict[str, Floats] = defaultdict(lambda: np.zeros(len(hours)))
        sold: defaultdict[str, Floats] = defaultdict(lambda: np.zeros(len(hours)))
        for trade in (each for each in self.trades if each.commodity == commodity):
            bought[trade.buyer][trade.step] += trade.kwh / hours[trade.step]
            sold[trade.seller][trade.step] += trade.kwh / hours[trade.step]
        if (shared := self.shared) and commodity == Commodity.POWER:
            bought.update(zip(shared.sites, shared.taken_kwh / self.horizon.hours, strict=True))
            sold.update(zip(shared.sites, shared.given_kwh / self.horizon.hours, strict=True))
        return bought, sold


def unserved_kw(columns: Mapping[str, Floats]) -> Floats:
    """Demand for electricity and heat that is not met, and what deadlines are missed by.

    The columns are a site's, by kind.
    """
    names = {"unserved_kw", "heat_unserved_kw", *(kind.missed for kind in KINDS.values())}
    return sum((columns[name] for name in sorted(names & columns.keys())), 0 * columns["import_kw"])


def summed(sites: Sequence[Mapping[str, Floats]]) -> dict[str, Floats]:
    """The columns of several sites as those of one. Prices and temperatures are averaged."""
    having = Counter(name for columns in sites for name in columns)
    totals: dict[str, Floats] = {}
    for columns in sites:
        for name, values in columns.items():
            share = 1 / having[name] if name.endswith(("_per_kwh", "_c")) else 1.0
            totals[name] = totals.get(name, 0.0) + share * values
    return totals
