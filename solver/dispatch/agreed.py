"""What a site's agreed trades mean for its dispatch."""

from collections import defaultdict
from collections.abc import Iterable, Mapping

import numpy as np

from solver.inputs import Commodity, Peers
from solver.market import Trade


def firm_peers(trades: Iterable[Trade], hours: float) -> Mapping[str, Mapping[Commodity, Peers]]:
    """Each site's trades of the first step as an offer for that step, at their mean price."""
    sums = defaultdict[tuple[str, Commodity], list[float]](lambda: [0.0, 0.0])
    for trade in trades:
        if trade.step == 0:
            paid = trade.price_per_kwh + trade.wheeling_per_kwh
            for site, kwh, price in (
                (trade.buyer, trade.kwh, paid),
                (trade.seller, -trade.kwh, trade.price_per_kwh),
            ):
                sums[site, trade.commodity][0] += kwh
                sums[site, trade.commodity][1] += kwh * price
    peers = defaultdict[str, dict[Commodity, Peers]](dict)
    for (site, commodity), (kwh, amount) in sums.items():
        mean = np.array([amount / (kwh or 1.0)])
        peers[site][commodity] = Peers(mean, mean, np.array([kwh / hours]))
    return peers
