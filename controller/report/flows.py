"""What a community did or will do, step by step. Plans, backtests and demos all report this."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from zoneinfo import ZoneInfo

import numpy as np

from controller.horizon import Horizon
from solver.inputs import Floats, Inputs
from solver.market import Trade


@dataclass(frozen=True, eq=False)
class SiteFlows:
    name: str
    columns: Mapping[str, Floats]
    """Named as in `sorc plan --json`, with the demand and the prices."""
    bill: float
    grid_only_cost: float

    @classmethod
    def of(
        cls, name: str, inputs: Inputs, columns: Mapping[str, Floats], bill: float
    ) -> "SiteFlows":
        given = {key: getattr(inputs, key) for key in ("demand_kw", "buy_per_kwh", "sell_per_kwh")}
        return cls(name, {**given, **columns}, bill, inputs.grid_only_cost)


@dataclass(frozen=True, eq=False)
class Flows:
    horizon: Horizon
    zone: ZoneInfo
    currency: str
    sites: Sequence[SiteFlows]
    trades: Sequence[Trade]

    @property
    def traded_kwh(self) -> float:
        return sum(trade.kwh for trade in self.trades)

    def traded_kw(self) -> tuple[Mapping[str, Floats], Mapping[str, Floats]]:
        """What each site buys from its peers, and what it sells to them."""
        hours = self.horizon.hours.tolist()
        bought: defaultdict[str, Floats] = defaultdict(lambda: np.zeros(len(hours)))
        sold: defaultdict[str, Floats] = defaultdict(lambda: np.zeros(len(hours)))
        for trade in self.trades:
            bought[trade.buyer][trade.step] += trade.kwh / hours[trade.step]
            sold[trade.seller][trade.step] += trade.kwh / hours[trade.step]
        return bought, sold


def summed(sites: Sequence[Mapping[str, Floats]]) -> dict[str, Floats]:
    """The columns of several sites as those of one. Prices are averaged."""
    totals: dict[str, Floats] = {}
    for columns in sites:
        for name, values in columns.items():
            share = 1 / len(sites) if name.endswith("_per_kwh") else 1.0
            totals[name] = totals.get(name, 0.0) + share * values
    return totals
