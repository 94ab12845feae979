"""Residual clearing: what the sites' own plans leave at their meters is traded, step by step."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace

from solver.inputs import Commodity
from solver.market.pool import clear_pool
from solver.market.terms import SMALLEST_KWH, Order, Pair, Position, Terms, Trade


def clear(positions: Iterable[Position], terms: Terms, hours: Sequence[float]) -> list[Trade]:
    """The trades that save the most. The order of the positions makes no difference.

    Spare energy goes to the demand that the planned exports leave open.
    """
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

    spares = [
        (
            each.site,
            each.spare.kwh.tolist(),
            each.spare.cost_per_kwh.clip(each.sell_per_kwh).tolist(),
        )
        for each in positions
        if each.spare
    ]
    trades: list[Trade] = []
    for step, step_hours in enumerate(hours):
        cleared = _match(step, offers[step], bids[step], terms, step_hours)
        spare = [Order(site, kwh[step], cost[step]) for site, kwh, cost in spares]
        buyers = {bid.site for bid in bids[step]} if spare else ()
        if spare := [o for o in spare if o.kwh > SMALLEST_KWH and o.site not in buyers]:
            left = _left_after(cleared, bids[step], terms, step_hours)
            cleared = _joined([*cleared, *_match(step, spare, *left, step_hours)])
        trades += cleared
    return trades


def _match(
    step: int, offers: list[Order], bids: list[Order], terms: Terms, hours: float
) -> list[Trade]:
    if terms.pairs:
        from solver.market.pairs import clear_pairs  # Loads CBC, which a pool does not need.

        return clear_pairs(step, offers, bids, terms, hours)
    return clear_pool(step, offers, bids, terms.wheeling_per_kwh)


def _left_after(
    trades: Sequence[Trade], bids: list[Order], terms: Terms, hours: float
) -> tuple[list[Order], Terms]:
    """The demand that is still open, and what the pairs' limits still allow."""
    bought_kwh, sent_kw = defaultdict[str, float](float), {}
    for trade in trades:
        bought_kwh[trade.buyer] += trade.kwh
        sent_kw[trade.seller, trade.buyer] = trade.kwh / hours

    def left(pair: Pair) -> Pair:
        used_kw = sent_kw.get((pair.seller, pair.buyer), 0.0)
        return pair.model_copy(
            update={"limit_kw": pair.limit_kw and max(pair.limit_kw - used_kw, 0.0)}
        )

    unmet = (bid._replace(kwh=bid.kwh - bought_kwh[bid.site]) for bid in bids)
    return [bid for bid in unmet if bid.kwh > SMALLEST_KWH], replace(
        terms, pairs=tuple(map(left, terms.pairs))
    )


def _joined(trades: Iterable[Trade]) -> list[Trade]:
    """One for each pair of sites, at the mean price."""
    by_pair: dict[tuple[str, str], Trade] = {}
    for trade in trades:
        if other := by_pair.get((trade.seller, trade.buyer)):
            kwh = trade.kwh + other.kwh
            paid = trade.kwh * trade.price_per_kwh + other.kwh * other.price_per_kwh
            trade = trade._replace(kwh=kwh, price_per_kwh=paid / kwh)
        by_pair[trade.seller, trade.buyer] = trade
    return list(by_pair.values())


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
