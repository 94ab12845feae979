"""A market in another process."""

from collections.abc import Callable, Collection, Sequence
from datetime import datetime
from typing import Self

from controller.market import meter_wire, wire
from controller.market.ledger.meter_data import MeterData, Outcome
from controller.market.ledger.records import MeterTotal, Statement
from controller.market.messages import Clearing, Round
from controller.runtime.rpc.fields import timestamp
from controller.runtime.rpc.servers import TAKEOVER_WITHIN_S, Servers
from controller.runtime.security.transport import Transport
from solver.market.bids import Agreement, Bid
from sorc.v1 import market_pb2 as pb
from sorc.v1.market_pb2_grpc import MarketServiceStub


class MarketClient:
    """Has the calls of an `Exchange`, and makes them over gRPC."""

    def __init__(
        self,
        address: str,
        timeout_s: float,
        transport: Transport,
        step_start: Callable[[datetime], datetime] = lambda moment: moment,
        patience_s: float = TAKEOVER_WITHIN_S,
    ) -> None:
        """`step_start` gives the start of the step that holds a moment.

        `address` may be several, whose leader is waited for up to `patience_s`.
        """
        self._step_start = step_start
        self._timeout_s = timeout_s
        self._servers = Servers(address, transport, patience_s)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._servers.aclose()

    async def submit(
        self, start: datetime, number: int, revision: int, bids: Sequence[Bid]
    ) -> None:
        async with self._servers.calling() as channel:
            for batch in filter(None, wire.batches(map(wire.encode_bid, bids))):
                request = pb.SubmitBidsRequest(
                    start=timestamp(start), round=number, revision=revision, bids=batch
                )
                await MarketServiceStub(channel).SubmitBids(request, timeout=self._timeout_s)

    async def clear(self, start: datetime, number: int, sites: Collection[str]) -> Round | Clearing:
        request = pb.ClearRequest(start=timestamp(start), round=number, sites=sites)
        whole = pb.ClearResponse()
        async with self._servers.calling() as channel:
            async for part in MarketServiceStub(channel).Clear(request, timeout=self._timeout_s):
                whole.MergeFrom(part)
        quotes = {quote.site: wire.decode_quote(quote) for quote in whole.quotes}
        if whole.HasField("next_round"):
            return Round(whole.next_round, quotes)
        trades = list(map(wire.decode_trade, whole.trades))
        left = whole.gain_left if whole.HasField("gain_left") else None
        return Clearing(
            start, whole.first_hours, Agreement(trades, dict(whole.rounds), {}, quotes, left)
        )

    async def submit_totals(self, totals: Sequence[MeterTotal]) -> Sequence[bool]:
        """Whether each changed anything. Empty from a market that is too old to say."""
        messages = (wire.encode_total(total, self._step_start(total.start)) for total in totals)
        async with self._servers.calling() as channel:
            request = pb.SubmitMeterTotalsRequest(totals=messages)
            return (
                await MarketServiceStub(channel).SubmitMeterTotals(request, timeout=self._timeout_s)
            ).changed

    async def settle(self, data: MeterData, *, book: bool) -> Outcome:
        requests = meter_wire.encode_data(data, book=book)
        async with self._servers.calling() as channel:
            call = MarketServiceStub(channel).SettlePeriod(requests, timeout=self._timeout_s)
            return meter_wire.decode_outcome(await call)

    async def statement(self, site: str, start: datetime, end: datetime) -> Statement:
        request = pb.GetStatementRequest(site=site, start=timestamp(start), end=timestamp(end))
        async with self._servers.calling() as channel:
            parts = [
                part
                async for part in MarketServiceStub(channel).GetStatement(
                    request, timeout=self._timeout_s
                )
            ]
        lines = [wire.decode_line(line) for part in parts for line in part.lines]
        return Statement(lines, parts[0].currency)
