"""Residual clearing: what the sites' own plans leave at their meters is traded, step by step."""

from collections.abc import Iterable, Sequence

from solver.inputs import Commodity
from solver.market.pool import clear_pool
from solver.market.terms import SMALLEST_KWH, Order, Position, Terms, Trade


def clear(positions: Iterable[Position], terms: Terms, hours: Sequence[float]) -> list[Trade]:
    """The trades that save the most. The order of the positions makes no difference."""
    ordered = sorted(positions, key=lambda position: position.site)
    trades = list[Trade]()
    for commodity in Commodity:
        if own := [position for position in ordered if position.commodity == commodity]:
            cleared = _clear_one(own, terms.of(commodity), hours)
            usual = commodity == Commodity.POWER
            trades += cleared if usual else (t._replace(commodity=commodity) for t in cleared)
    return trades


def _clear_one(positions: Sequence[Position], terms: Terms, hours: Sequence[float]) -> list[Trade]:
    offers: list[list[Order]] = [[] for _ in hours]
    bids: list[list[Order]] = [[] for _ in hours]
    for position in positions:
        buy = position.buy_per_kwh.tolist()
        sell = position.sell_per_kwh.tolist()
        for step, kwh in enumerate(position.net_kwh.tolist()):
            if kwh > SMALLEST_KWH:
                bids[step].append(Order(position.site, kwh, buy[step]))
            elif kwh < -SMALLEST_KWH:
                offers[step].append(Order(position.site, -kwh, sell[step]))

    trades: list[Trade] = []
    for step, step_hours in enumerate(hours):
        if terms.pairs:
            from solver.market.pairs import clear_pairs  # Loads CBC, which a pool does not need.

            trades += clear_pairs(step, offers[step], bids[step], terms, step_hours)
        else:
            trades += clear_pool(step, offers[step], bids[step], terms.wheeling_per_kwh)
    return trades


def savings(positions: Iterable[Position], trades: Iterable[Trade]) -> dict[str, float]:
    """What the trades save each site against its own tariff."""
    held = {(position.site, position.commodity): position for position in positions}
    saved = {site: 0.0 for site, _ in held}
    for trade in trades:
        sell = held[trade.seller, trade.commodity].sell_per_kwh.item(trade.step)
        buy = held[trade.buyer, trade.commodity].buy_per_kwh.item(trade.step)
        saved[trade.seller] += trade.kwh * (trade.price_per_kwh - sell)
        saved[trade.buyer] += trade.kwh * (buy - trade.price_per_kwh - trade.wheeling_per_kwh)
    return saved
