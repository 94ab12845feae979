"""Meets a site's demand from the cheapest of what its assets offer."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from solver.inputs import Floats
from solver.parameters import LARGEST

_LAST_RESORT = LARGEST / 4
"""Above any price, and below the margin of an operator's override."""
_BARRED = 2 * LARGEST
"""Above even that margin."""


class Block(NamedTuple):
    up_to_kw: float
    price_per_kwh: float


@dataclass(frozen=True)
class Offer:
    """An asset's power, from its lowest upwards, with the cost of each further kWh.

    Power that an asset takes is negative, so its lowest may be too: charging less is also supply.
    """

    lowest_kw: float = 0.0
    blocks: Sequence[Block] = ()

    @property
    def highest_kw(self) -> float:
        return self.blocks[-1].up_to_kw if self.blocks else self.lowest_kw

    @property
    def usual_kw(self) -> float:
        """The highest without its reserve."""
        return max(
            (kw for kw, price in self.blocks if price < _LAST_RESORT), default=self.lowest_kw
        )

    def leaning_to(self, power_kw: float, margin_per_kwh: float) -> "Offer":
        """The same offer, where moving away from `power_kw` must gain more than the margin."""
        blocks, edge_kw = [], self.lowest_kw
        for up_to_kw, price in self.blocks:
            if edge_kw < power_kw:
                blocks.append(Block(min(up_to_kw, power_kw), price - margin_per_kwh))
            if up_to_kw > power_kw:
                blocks.append(Block(up_to_kw, price + margin_per_kwh))
            edge_kw = up_to_kw
        return Offer(self.lowest_kw, blocks)

    def one_way(self, *, giving: bool) -> "Offer":
        """The same offer, which goes past 0 in the other direction only to keep a limit."""
        blocks = self.leaning_to(0.0, 0.0).blocks
        if giving:
            return Offer(self.lowest_kw, [Block(kw, p - _BARRED * (kw <= 0)) for kw, p in blocks])
        return Offer(self.lowest_kw, [Block(kw, p + _BARRED * (kw > 0)) for kw, p in blocks])

    @property
    def barred_cost_per_hour(self) -> float:
        """What `one_way` takes off the cost of reaching 0, when it is to give."""
        return _BARRED * (min(self.highest_kw, 0.0) - min(self.lowest_kw, 0.0))

    def within(self, least_kw: float, most_kw: float) -> "Offer":
        """The part between two powers, or the nearer of them if there is none."""
        lowest_kw = min(max(self.lowest_kw, least_kw), most_kw)
        above = (block for block in self.blocks if block.up_to_kw > lowest_kw)
        return Offer(lowest_kw, [Block(min(kw, most_kw), price) for kw, price in above])

    def with_reserve(self, lowest_kw: float, highest_kw: float) -> "Offer":
        """A wider offer, whose added ends are taken only to keep a limit."""
        below = [Block(self.lowest_kw, -_LAST_RESORT)] if lowest_kw < self.lowest_kw else []
        above = [Block(highest_kw, _LAST_RESORT)] if highest_kw > self.highest_kw else []
        return Offer(min(lowest_kw, self.lowest_kw), [*below, *self.blocks, *above])


NOTHING = Offer()


class Balance(NamedTuple):
    powers_kw: list[float]
    """One for each offer."""
    cost_per_hour: float
    """Of all that was taken above the offers' lowest."""
    excess_kw: float
    """Power with nowhere to go, if the offers' lowest are already too much."""


class Supply(NamedTuple):
    """What the rest of a bus can give, along the last axis, and what each further kWh costs."""

    edges_kw: Floats
    per_kwh: Floats
    """One more than the edges: before the first, between each two, and after the last."""

    @classmethod
    def of(cls, offers: Sequence[Offer], demand_kw: float) -> "Supply":
        """Beyond the demand. Past its ends a kWh costs as much as one from a reserve."""
        blocks = []
        for offer in offers:
            edge_kw, dearest = offer.lowest_kw, -np.inf
            for up_to_kw, price in offer.blocks:
                dearest = max(dearest, price)
                blocks.append((dearest, up_to_kw - edge_kw))
                edge_kw = up_to_kw
        prices, widths_kw = zip(*sorted(blocks), strict=True)
        edges_kw = np.cumsum([sum(offer.lowest_kw for offer in offers) - demand_kw, *widths_kw])
        ends = np.array([-_LAST_RESORT, *prices, _LAST_RESORT]).clip(-_LAST_RESORT, _LAST_RESORT)
        return cls(edges_kw, ends)

    def worth(self, power_kw: Floats) -> Floats:
        """What a power from elsewhere saves in an hour. It may have more axes than the supply."""
        extra = (None,) * (power_kw.ndim - self.edges_kw.ndim + 1)
        worth = self.per_kwh[..., 0, *extra] * power_kw
        for index in range(self.edges_kw.shape[-1]):
            rise = self.per_kwh[..., index + 1, *extra] - self.per_kwh[..., index, *extra]
            short_kw = -self.edges_kw[..., index, *extra]
            worth = worth + rise * (np.minimum(power_kw, short_kw) - np.minimum(short_kw, 0))
        return worth


def balance(offers: Sequence[Offer], demand_kw: float) -> Balance:
    """Take blocks in order of price. Of equal blocks, an earlier offer's goes first."""
    ranked = []
    for index, offer in enumerate(offers):
        dearest = -np.inf
        for up_to_kw, price in offer.blocks:
            dearest = max(dearest, price)  # A block cannot be had without the ones below it.
            ranked.append((dearest, index, up_to_kw))
    powers_kw = [offer.lowest_kw for offer in offers]
    short_kw, cost = demand_kw - sum(powers_kw), 0.0
    for price, index, up_to_kw in sorted(ranked):
        if short_kw <= 0:
            break
        taken_kw = min(short_kw, up_to_kw - powers_kw[index])
        powers_kw[index] = min(powers_kw[index] + short_kw, up_to_kw)
        short_kw, cost = short_kw - taken_kw, cost + taken_kw * price
    return Balance(powers_kw, cost, max(-short_kw, 0.0))
