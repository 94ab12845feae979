"""The market's values to and from their messages. What comes from outside is checked."""

from collections.abc import Iterable, Iterator
from datetime import datetime, timedelta
from decimal import Decimal
from typing import Any

from controller.market.ledger.records import CHARGES, MeterTotal, StatementLine
from controller.runtime.errors import InputError
from controller.runtime.quantities import PRICE, Quantity
from controller.runtime.rpc.fields import time_field, timestamp, values_field
from solver.inputs import Commodity, Peers
from solver.market import Position, Trade
from solver.market.bids import Bid, Quote
from solver.market.settlement import Kind, Metered
from solver.market.terms import Spare
from solver.parameters import LARGEST
from sorc.v1 import market_pb2 as pb

_NET_ENERGY = Quantity("kWh", -LARGEST, LARGEST)
_ENERGY = Quantity("kWh", 0.0, LARGEST)
_MONEY = Quantity("in money", -1e15, 1e15)
_NUMBERS = {Commodity.POWER: pb.COMMODITY_ELECTRICITY, Commodity.HEAT: pb.COMMODITY_HEAT}
_MESSAGE_BYTES = 2 << 20
_HIGHEST_REVISION = 2**31 - 1


def batches(messages: Iterable[Any]) -> Iterator[list[Any]]:
    """In lists that each fit into a request. Never none at all."""
    batch, size = list[Any](), 0
    for message in messages:
        size += message.ByteSize() + 8
        if batch and size > _MESSAGE_BYTES:
            yield batch
            batch, size = [], message.ByteSize()
        batch.append(message)
    yield batch


def encode_bid(bid: Bid) -> pb.Bid:
    positions = [
        pb.Position(
            commodity=_NUMBERS[each.commodity],
            net_kwh=each.net_kwh.tolist(),
            buy_per_kwh=each.buy_per_kwh.tolist(),
            sell_per_kwh=each.sell_per_kwh.tolist(),
            spare_kwh=each.spare.kwh.tolist() if each.spare else None,
            spare_per_kwh=each.spare.cost_per_kwh.tolist() if each.spare else None,
            stored_kwh=None if each.stored_kwh is None else each.stored_kwh.tolist(),
        )
        for each in bid.positions
    ]
    money = {"cost": bid.cost, "objective": bid.objective, "slack": bid.slack}
    return pb.Bid(
        site=bid.site, positions=positions, flexible=bid.flexible, relaxed=bid.relaxed, **money
    )


def decode_bid(message: pb.Bid, within: str) -> Bid:
    positions = [
        _position(message.site, each, f"{within}positions[{index}].")
        for index, each in enumerate(message.positions)
    ]
    if not positions or len({each.commodity for each in positions}) < len(positions):
        raise InputError(f"{within}positions: needs one for each commodity that the site trades")
    cost, objective, slack = (
        _number(message, name, _MONEY, within) for name in ("cost", "objective", "slack")
    )
    return Bid(
        message.site,
        positions,
        cost,
        objective,
        max(slack, 0.0),
        message.flexible,
        relaxed=message.relaxed,
    )


def encode_quote(site: str, quote: Quote) -> pb.Quote:
    offers = [
        pb.Offer(
            commodity=_NUMBERS[commodity],
            buy_per_kwh=peers.buy_per_kwh.tolist(),
            sell_per_kwh=peers.sell_per_kwh.tolist(),
            net_kw=None if peers.net_kw is None else peers.net_kw.tolist(),
        )
        for commodity, peers in quote.peers.items()
    ]
    return pb.Quote(site=site, offers=offers, firm=quote.firm)


def decode_quote(message: pb.Quote) -> Quote:
    peers = {}
    for offer in message.offers:
        series = [offer.buy_per_kwh, offer.sell_per_kwh, *([offer.net_kw] if offer.net_kw else [])]
        if len(set(map(len, series))) > 1:
            raise InputError("quotes.offers: its series differ in length")
        peers[_commodity(offer, "")] = Peers(
            *(values_field(each, "quotes.offers", _MONEY) for each in series)
        )
    return Quote(peers, message.firm)


def encode_trade(trade: Trade) -> pb.Trade:
    fields: dict[str, Any] = trade._asdict() | {"commodity": _NUMBERS[trade.commodity]}
    return pb.Trade(**fields)


def decode_trade(message: pb.Trade) -> Trade:
    return Trade._make(
        [*(getattr(message, name) for name in Trade._fields[:-1]), _commodity(message, "")]
    )


def encode_total(total: MeterTotal, step_start: datetime) -> pb.MeterTotal:
    buy_per_kwh, sell_per_kwh = total.tariff or (None, None)
    return pb.MeterTotal(
        site=total.site,
        start=timestamp(step_start),
        since=timestamp(total.start if total.end else None),
        until=timestamp(total.end),
        lap=total.lap,
        commodity=_NUMBERS[total.commodity],
        revision=total.revision or 0,
        correction=total.revision is None,
        estimated=total.estimated,
        import_kwh=total.import_kwh,
        export_kwh=total.export_kwh,
        buy_per_kwh=buy_per_kwh,
        sell_per_kwh=sell_per_kwh,
    )


def decode_total(message: pb.MeterTotal, within: str) -> MeterTotal:
    has_prices = message.HasField("buy_per_kwh") or message.HasField("sell_per_kwh")
    for name in Metered._fields[: 4 if has_prices else 2]:
        if not message.HasField(name):  # type: ignore[arg-type]
            raise InputError(f"{within}{name}: is required")
    if message.revision > _HIGHEST_REVISION:
        raise InputError(f"{within}revision: must be at most {_HIGHEST_REVISION:,}")
    quantities = zip(Metered._fields, (_ENERGY, _ENERGY, PRICE, PRICE), strict=True)
    metered = Metered(*(_number(message, name, quantity, within) for name, quantity in quantities))
    start, end = time_field(message, "start", within), None
    if message.HasField("since") or message.HasField("until"):
        start, end = (time_field(message, name, within) for name in ("since", "until"))
        if not timedelta() < end - start <= timedelta(days=1):
            raise InputError(f"{within}until: must be after since, by at most a day")
    return MeterTotal(
        message.site,
        _commodity(message, within),
        start,
        end,
        *metered[:2],
        metered[2:] if has_prices else None,
        message.estimated,
        message.lap,
        None if message.correction else message.revision,
    )


def encode_line(line: StatementLine) -> pb.StatementLine:
    return pb.StatementLine(
        start=timestamp(line.start),
        commodity=_NUMBERS[line.commodity],
        provisional=line.provisional,
        import_kwh=line.import_kwh,
        export_kwh=line.export_kwh,
        agreed_kwh=line.agreed_kwh,
        traded_kwh=line.traded_kwh,
        amounts={
            kind: str(amount) for kind, amount in (*line.amounts.items(), *line.charges.items())
        },
        alone=None if line.alone is None else str(line.alone),
        shared_import_kwh=line.shared_import_kwh,
        shared_export_kwh=line.shared_export_kwh,
        feed_in=str(line.feed_in),
    )


def decode_line(message: pb.StatementLine) -> StatementLine:
    read = message.HasField("alone")
    return StatementLine(
        time_field(message, "start"),
        _commodity(message, ""),
        message.provisional,
        message.import_kwh if read else None,
        message.export_kwh if read else None,
        message.agreed_kwh,
        message.traded_kwh,
        {kind: Decimal(message.amounts[kind]) for kind in Kind if kind in message.amounts},
        Decimal(message.alone) if read else None,
        {name: Decimal(message.amounts[name]) for name in CHARGES if name in message.amounts},
        message.shared_import_kwh,
        message.shared_export_kwh,
        Decimal(message.feed_in or 0),
    )


def _position(site: str, message: pb.Position, within: str) -> Position:
    net_kwh = values_field(message.net_kwh, f"{within}net_kwh", _NET_ENERGY)
    prices = []
    for name in ("buy_per_kwh", "sell_per_kwh"):
        if len(getattr(message, name)) != len(net_kwh):
            raise InputError(f"{within}{name}: needs as many values as net_kwh")
        prices.append(values_field(getattr(message, name), within + name, PRICE))
    spare = None
    if message.spare_kwh or message.spare_per_kwh:
        if not len(message.spare_kwh) == len(message.spare_per_kwh) == len(net_kwh):
            raise InputError(
                f"{within}spare_kwh: it and spare_per_kwh need as many values as net_kwh"
            )
        kwh = values_field(message.spare_kwh, f"{within}spare_kwh", _ENERGY)
        spare = Spare(kwh, values_field(message.spare_per_kwh, f"{within}spare_per_kwh", PRICE))
    stored_kwh = None
    if message.stored_kwh:
        if len(message.stored_kwh) != len(net_kwh):
            raise InputError(f"{within}stored_kwh: needs as many values as net_kwh")
        stored_kwh = values_field(message.stored_kwh, f"{within}stored_kwh", _NET_ENERGY)
    commodity = _commodity(message, within)
    return Position(site, net_kwh, prices[0], prices[1], commodity, spare, stored_kwh)


def _number(message: Any, name: str, quantity: Quantity, within: str) -> float:
    value: float = getattr(message, name)
    if not quantity.lowest <= value <= quantity.highest:
        raise InputError(
            f"{within}{name}: must be from {quantity.lowest:g} to {quantity.highest:g}"
        )
    return value


def _commodity(message: Any, within: str) -> Commodity:
    if message.commodity not in pb.Commodity.values():
        raise InputError(f"{within}commodity: {message.commodity} is not one")
    return Commodity.HEAT if message.commodity == pb.COMMODITY_HEAT else Commodity.POWER
