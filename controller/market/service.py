"""The market's gRPC service."""

from collections.abc import AsyncIterator, Iterator, Sequence
from datetime import datetime

from controller.errors import InputError
from controller.horizon import MOST_STEPS, step_start
from controller.market.exchange import Exchange, Submission
from controller.rpc.calls import Method
from controller.rpc.fields import site_field, time_field, timestamp, values_field
from controller.rpc.server import Service
from controller.security.callers import ANY_ROLE, Caller, Role
from controller.series.quantities import PRICE, Quantity
from solver.market import Position, Trade
from solver.parameters import LARGEST
from sorc.v1 import market_pb2 as pb

_TRADES_A_MESSAGE = 10_000
_TRADERS = (Role.CONTROLLER, Role.SITE)
_NET_ENERGY = Quantity("kWh", -LARGEST, LARGEST)


class MarketService:
    def __init__(self, exchange: Exchange) -> None:
        self._exchange = exchange
        self._members = {member.name: member for member in exchange.scenario.members}
        self.service = Service(
            pb.DESCRIPTOR.services_by_name["MarketService"],
            {
                "SubmitPositions": Method(self.submit, _TRADERS),
                "Clear": Method(self.clear, _TRADERS),
                "StreamTrades": Method(self.stream, ANY_ROLE),
            },
        )

    async def submit(
        self, request: pb.SubmitPositionsRequest, caller: Caller
    ) -> pb.SubmitPositionsResponse:
        sites = [position.site for position in request.positions]
        for site in sites:
            caller.require_site(site)
        if not sites or len(set(sites)) < len(sites):
            raise InputError("positions: needs at least one, and at most one for each site")
        await self._exchange.submit(
            [
                self._submission(position, f"positions[{index}].")
                for index, position in enumerate(request.positions)
            ]
        )
        return pb.SubmitPositionsResponse()

    async def clear(
        self, request: pb.ClearRequest, caller: Caller
    ) -> AsyncIterator[pb.ClearResponse]:
        if not 1 <= request.steps <= MOST_STEPS:
            raise InputError(f"steps: must be from 1 to {MOST_STEPS:,}, not {request.steps:,}")
        clearing = await self._exchange.clear(self._start(request, ""), request.steps)
        for trades, _ in _batches(_involving(caller.site, clearing.trades)):
            yield pb.ClearResponse(trades=trades)

    async def stream(
        self, request: pb.StreamTradesRequest, caller: Caller
    ) -> AsyncIterator[pb.StreamTradesResponse]:
        site = request.site or caller.site
        if site:
            caller.require_site(site)
            site_field(site, self._members)
        async for clearing in self._exchange.clearings():
            for trades, complete in _batches(_involving(site, clearing.trades)):
                start = timestamp(clearing.start)
                yield pb.StreamTradesResponse(start=start, trades=trades, complete=complete)

    def _submission(self, message: pb.Position, within: str) -> Submission:
        site_field(message.site, self._members, within)
        net_kwh = values_field(message.net_kwh, f"{within}net_kwh", _NET_ENERGY)
        prices = []
        for name in ("buy_per_kwh", "sell_per_kwh"):
            if len(getattr(message, name)) != len(net_kwh):
                raise InputError(f"{within}{name}: needs as many values as net_kwh")
            prices.append(values_field(getattr(message, name), within + name, PRICE))
        position = Position(message.site, net_kwh, *prices)
        return Submission(position, self._start(message, within), message.revision)

    def _start(self, message: pb.Position | pb.ClearRequest, within: str) -> datetime:
        start, scenario = time_field(message, "start", within), self._exchange.scenario
        if step_start(start, scenario.step, scenario.zone) != start:
            raise InputError(f"{within}start: must be the start of one of the market's steps")
        return start


def _involving(site: str | None, trades: Sequence[Trade]) -> Sequence[Trade]:
    return [each for each in trades if site in (each.seller, each.buyer)] if site else trades


def _batches(trades: Sequence[Trade]) -> Iterator[tuple[list[pb.Trade], bool]]:
    """Trades in messages of a safe size, and whether each is the last. Never none at all."""
    for first in range(0, len(trades) or 1, _TRADES_A_MESSAGE):
        end = first + _TRADES_A_MESSAGE
        yield [pb.Trade(**trade._asdict()) for trade in trades[first:end]], end >= len(trades)
