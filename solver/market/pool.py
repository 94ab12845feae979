"""One step of a market with one wheeling cost: a merit order with a single price."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import TypeVar

from solver.market.terms import SMALLEST_KWH, SMALLEST_SAVING_PER_KWH, Order, Trade

Label = TypeVar("Label")


def clear_pool(step: int, offers: list[Order], bids: list[Order], wheeling: float) -> list[Trade]:
    """Match the cheapest offers with the dearest bids. Lists fewer trades than there are orders."""
    selling = _by_price(offers, dearest_first=False)
    buying = _by_price(bids, dearest_first=True)
    volume_kwh = price = 0.0
    for offer, bid, kwh in _side_by_side(_totals(selling), _totals(buying)):
        if bid - wheeling - offer < SMALLEST_SAVING_PER_KWH:
            break
        volume_kwh += kwh
        price = (offer + bid - wheeling) / 2
    matches = _side_by_side(_shares(selling, volume_kwh), _shares(buying, volume_kwh))
    return [Trade(step, seller, buyer, kwh, price, wheeling) for seller, buyer, kwh in matches]


def _by_price(orders: list[Order], *, dearest_first: bool) -> list[list[Order]]:
    ranked = sorted(orders, key=lambda order: order.price_per_kwh, reverse=dearest_first)
    return [list(rank) for _, rank in groupby(ranked, lambda order: round(order.price_per_kwh, 12))]


def _totals(ranks: list[list[Order]]) -> list[tuple[float, float]]:
    return [(rank[0].price_per_kwh, sum(order.kwh for order in rank)) for rank in ranks]


def _shares(ranks: list[list[Order]], volume_kwh: float) -> list[tuple[str, float]]:
    """Fill the ranks in turn. Orders at the same price are filled in proportion to their size."""
    shares: list[tuple[str, float]] = []
    for rank in ranks:
        if volume_kwh <= SMALLEST_KWH:
            break
        total_kwh = sum(order.kwh for order in rank)
        filled = min(1.0, volume_kwh / total_kwh)
        shares += [(order.site, order.kwh * filled) for order in rank]
        volume_kwh -= total_kwh
    return shares


def _side_by_side(
    left: Sequence[tuple[Label, float]], right: Sequence[tuple[Label, float]]
) -> Iterator[tuple[Label, Label, float]]:
    """Lay two rows of quantities along each other, and give each stretch where two overlap."""
    index, taken = 0, 0.0
    for label, kwh in left:
        while kwh > SMALLEST_KWH and index < len(right):
            other, other_kwh = right[index]
            overlap = min(kwh, other_kwh - taken)
            if overlap > SMALLEST_KWH:
                yield label, other, overlap
            kwh, taken = kwh - overlap, taken + overlap
            if other_kwh - taken <= SMALLEST_KWH:
                index, taken = index + 1, 0.0
