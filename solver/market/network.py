"""The community as the market's problem sees it: a few nodes, and routes between them.

Sites that no pair names are one node, so a pool has no variables for pairs. A *slot* is one step of
one commodity.
"""

from dataclasses import dataclass

import numpy as np

from solver.inputs import Floats


@dataclass(frozen=True, eq=False)
class Prices:
    """By node and slot: what a kWh from peers costs with its wheeling, and what peers pay."""

    buy_per_kwh: Floats
    sell_per_kwh: Floats
    direct_per_kwh: Floats | float = 0.0
    """Under a premium: what a kWh earns besides if it is not a battery's."""

    def towards(self, other: "Prices", share: Floats | float) -> "Prices":
        return Prices(
            self.buy_per_kwh + share * (other.buy_per_kwh - self.buy_per_kwh),
            self.sell_per_kwh + share * (other.sell_per_kwh - self.sell_per_kwh),
            self.direct_per_kwh + share * (other.direct_per_kwh - self.direct_per_kwh),
        )


@dataclass(frozen=True, eq=False)
class Network:
    buy_per_kwh: Floats
    """By node and slot: the dearest tariff in it."""
    sell_per_kwh: Floats
    """The poorest."""
    wheeling_per_kwh: Floats
    """By seller's node, buyer's node and slot."""
    limit_kwh: Floats

    def tightened(self, prices: Prices) -> Prices:
        """Where nobody has bid yet a price could be anything, so it is set by the best route."""
        closed = np.where(self.limit_kwh > 0, self.wheeling_per_kwh, np.inf)
        best_buyer = (prices.buy_per_kwh[None] - closed).max(axis=1)
        sell = np.minimum(prices.sell_per_kwh, np.maximum(self.sell_per_kwh, best_buyer))
        best_seller = (sell[:, None] + closed).min(axis=0)
        buy = np.maximum(prices.buy_per_kwh, np.minimum(self.buy_per_kwh, best_seller))
        return Prices(buy, sell)

    def allowed(self, prices: Prices) -> Prices:
        """The nearest that give a bound: within the tariffs, and no route earns without limit."""
        widest = self.fallback
        sell = prices.sell_per_kwh.clip(self.sell_per_kwh, widest.sell_per_kwh)
        buy = prices.buy_per_kwh.clip(widest.buy_per_kwh, self.buy_per_kwh)
        unlimited = np.where(np.isinf(self.limit_kwh), self.wheeling_per_kwh, np.inf)
        return Prices(np.minimum(buy, (sell[:, None] + unlimited).min(axis=0)), sell)

    def rent(self, prices: Prices) -> float:
        """What routes at their limits would earn between these prices."""
        margin = prices.buy_per_kwh[None] - prices.sell_per_kwh[:, None] - self.wheeling_per_kwh
        return float((margin.clip(0) * np.nan_to_num(self.limit_kwh, posinf=0.0)).sum())

    @property
    def fallback(self) -> Prices:
        """What the rest of the community does without one site's kWh: it turns to the grid."""
        closed = np.where(self.limit_kwh > 0, self.wheeling_per_kwh, np.inf)
        buy = np.minimum((self.sell_per_kwh[:, None] + closed).min(axis=0), self.buy_per_kwh)
        sell = np.maximum((self.buy_per_kwh[None] - closed).max(axis=1), self.sell_per_kwh)
        return Prices(buy, sell)
