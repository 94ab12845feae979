"""The market's own problem: the cheapest mix of the bids so far, and the prices that go with it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from solver.inputs import Floats
from solver.market.network import Network, Prices
from solver.milp.matrix import Matrix, Triplets


@dataclass(frozen=True, eq=False)
class Columns:
    """A row for each bid of each group of sites. Flows are those that it would trade with peers."""

    group: NDArray[np.intp]
    node: NDArray[np.intp]
    cost: Floats
    """With those flows at the node's own grid prices."""
    bought_kwh: Floats
    sold_kwh: Floats


@dataclass(frozen=True, eq=False)
class Mix:
    weights: Floats
    """One for each column. Those of a group add up to 1."""
    objective: float
    prices: Prices


def best_mix(columns: Columns, network: Network) -> Mix:
    """This loads CBC, so a service calls it in a worker."""
    from solver.milp.cbc import Loaded

    (nodes, slots), count = network.buy_per_kwh.shape, len(columns.cost)
    saving = network.buy_per_kwh[None] - network.sell_per_kwh[:, None] - network.wheeling_per_kwh
    seller, buyer, slot = routes = np.nonzero((saving > 0) & (network.limit_kwh > 0))
    flows = count + np.arange(len(slot))

    def at_most_bid(bid_kwh: Floats, node: NDArray[np.intp]) -> Triplets:
        column, its_slot = bid_kwh.nonzero()
        rows = np.concatenate((node * slots + slot, columns.node[column] * slots + its_slot))
        weights = np.concatenate((np.ones(len(flows)), -bid_kwh[column, its_slot]))
        return Triplets(b"L", nodes * slots, rows, np.concatenate((flows, column)), weights)

    groups = int(columns.group.max()) + 1
    whole = Triplets(b"E", groups, columns.group, np.arange(count), np.ones(count))
    blocks = [at_most_bid(columns.bought_kwh, buyer), at_most_bid(columns.sold_kwh, seller), whole]
    costs = np.concatenate((columns.cost, -saving[routes]))
    upper = np.concatenate((np.full(count, np.inf), network.limit_kwh[routes]))
    rhs = np.concatenate((np.zeros(2 * nodes * slots), np.ones(groups)))
    loaded = Loaded(Matrix(0 * costs, upper, costs, rhs, blocks, ()), costs)
    values = loaded.solve_relaxed()
    off_buying, on_selling = (-loaded.duals()[: 2 * nodes * slots]).clip(0).reshape(2, nodes, slots)
    prices = Prices(network.buy_per_kwh - off_buying, network.sell_per_kwh + on_selling)
    return Mix(values[:count].clip(0), float(costs @ values), network.tightened(prices))
