"""What members owe for one step, on what their meters counted."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum, auto
from typing import NamedTuple

import numpy as np

from solver.inputs import Commodity
from solver.market.clearing import clear, savings
from solver.market.terms import SMALLEST_KWH, Position, Terms, Trade


class Metered(NamedTuple):
    import_kwh: float
    export_kwh: float
    buy_per_kwh: float
    sell_per_kwh: float


class Kind(StrEnum):
    AGREED = auto()
    SPOT = auto()
    WHEELING = auto()
    SHORTFALL = auto()
    SHARING = auto()
    GRID = auto()
    # Only under a scheme:
    SHARED_IMPORT = auto()
    SHARED_EXPORT = auto()
    PREMIUM = auto()


class Payment(NamedTuple):
    """None is whoever is not a member: the grid or the network."""

    kind: Kind
    payer: str | None
    payee: str | None
    kwh: float
    amount: float


@dataclass(frozen=True)
class Settlement:
    deliveries: Sequence[Trade]
    """What really went from member to member, agreed or not."""
    payments: Sequence[Payment]


def settle(
    agreed: Sequence[Trade],
    meters: Mapping[str, Metered],
    terms: Terms | None,
    hours: float,
    commodity: Commodity = Commodity.POWER,
    tariffs: Mapping[str, tuple[float, float]] | None = None,
) -> Settlement:
    """A member without a reading is taken to have done as agreed. No terms: the market is off.

    Between members `tariffs` hold, so a price that a meter states moves only its own grid bill.
    """
    billed = meters
    if tariffs:
        meters = {site: Metered(*m[:2], *tariffs.get(site, m[2:])) for site, m in meters.items()}
    agreed = sorted(agreed)
    kept = _kept_shares(agreed, meters)
    delivered = [t._replace(step=0, kwh=t.kwh * min(kept[t.seller], kept[t.buyer])) for t in agreed]
    taken = _net_kwh(delivered)
    left = [_left(site, m, taken[site], commodity) for site, m in sorted(meters.items())]
    spot = clear(left, _less(terms, delivered, hours), [hours]) if terms else []
    payments = [
        *_for_trades(Kind.AGREED, delivered),
        *_for_trades(Kind.SPOT, spot),
        *_for_shortfalls(agreed, kept, meters, left, spot),
        *_for_the_grid(billed, _net_kwh([*delivered, *spot])),
    ]
    deliveries = [trade for trade in (*delivered, *spot) if trade.kwh > SMALLEST_KWH]
    return Settlement(deliveries, [each for each in payments if each.kwh > SMALLEST_KWH])


def _left(site: str, meter: Metered, taken_kwh: float, commodity: Commodity) -> Position:
    net_kwh = meter.import_kwh - meter.export_kwh - taken_kwh
    net, buy, sell = np.array([[net_kwh], [meter.buy_per_kwh], [meter.sell_per_kwh]])
    return Position(site, net, buy, sell, commodity)


def _net_kwh(trades: Sequence[Trade]) -> Mapping[str, float]:
    net = defaultdict[str, float](float)
    for trade in trades:
        net[trade.buyer] += trade.kwh
        net[trade.seller] -= trade.kwh
    return net


def _kept_shares(agreed: Sequence[Trade], meters: Mapping[str, Metered]) -> dict[str, float]:
    """How much of what it agreed each member's meter covers."""
    kept = {}
    for site, kwh in _net_kwh(agreed).items():
        meter = meters.get(site)
        share = (meter.import_kwh - meter.export_kwh) / kwh if meter and kwh else 1.0
        kept[site] = min(max(share, 0.0), 1.0)
    return kept


def _less(terms: Terms, delivered: Sequence[Trade], hours: float) -> Terms:
    """The terms with what is left of each pair's limit."""
    used_kw = {(trade.seller, trade.buyer): trade.kwh / hours for trade in delivered}
    pairs = (
        pair.model_copy(
            update={"limit_kw": max(pair.limit_kw - used_kw.get((pair.seller, pair.buyer), 0), 0)}
        )
        if pair.limit_kw
        else pair
        for pair in terms.pairs
    )
    return replace(terms, pairs=tuple(pairs))


def _for_trades(kind: Kind, trades: Sequence[Trade]) -> Iterator[Payment]:
    for trade in trades:
        yield Payment(kind, trade.buyer, trade.seller, trade.kwh, trade.kwh * trade.price_per_kwh)
        if trade.wheeling_per_kwh:
            yield Payment(
                Kind.WHEELING, trade.buyer, None, trade.kwh, trade.kwh * trade.wheeling_per_kwh
            )


def _for_shortfalls(
    agreed: Sequence[Trade],
    kept: Mapping[str, float],
    meters: Mapping[str, Metered],
    left: Sequence[Position],
    spot: Sequence[Trade],
) -> Iterator[Payment]:
    """Who falls short pays the other side the saving that it lost, less what it won back."""
    saved = savings(left, spot)
    won_back = {p.site: saved[p.site] / max(abs(float(p.net_kwh[0])), SMALLEST_KWH) for p in left}
    for trade in agreed:
        short, other = sorted((trade.seller, trade.buyer), key=kept.__getitem__)
        if meter := meters.get(other):
            lost = trade.price_per_kwh - meter.sell_per_kwh
            if other == trade.buyer:
                lost = meter.buy_per_kwh - trade.price_per_kwh - trade.wheeling_per_kwh
            kwh = trade.kwh * (kept[other] - kept[short])
            yield Payment(Kind.SHORTFALL, short, other, kwh, kwh * max(lost - won_back[other], 0.0))


def _for_the_grid(
    meters: Mapping[str, Metered], traded_kwh: Mapping[str, float]
) -> Iterator[Payment]:
    for site, meter in sorted(meters.items()):
        bought = meter.import_kwh - max(traded_kwh[site], 0.0)
        sold = meter.export_kwh - max(-traded_kwh[site], 0.0)
        yield Payment(Kind.GRID, site, None, bought, bought * meter.buy_per_kwh)
        yield Payment(Kind.GRID, None, site, sold, sold * meter.sell_per_kwh)
