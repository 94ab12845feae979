"""The market's gRPC service."""

from collections.abc import AsyncIterator, Sequence
from datetime import datetime
from typing import Any

from controller.errors import InputError, ServiceError
from controller.horizon import step_start
from controller.market import wire
from controller.market.exchange import Exchange
from controller.market.messages import Round
from controller.rpc.calls import Method
from controller.rpc.fields import site_field, time_field, timestamp
from controller.rpc.server import Service
from controller.security.callers import ANY_ROLE, Caller, Role
from sorc.v1 import market_pb2 as pb

MOST_TOTALS = 10_000

_TRADERS = (Role.CONTROLLER, Role.SITE)


class MarketService:
    def __init__(self, exchange: Exchange) -> None:
        self._exchange = exchange
        self._members = {member.name: member for member in exchange.scenario.members}
        self.service = Service(
            pb.DESCRIPTOR.services_by_name["MarketService"],
            {
                "SubmitBids": Method(self.submit, _TRADERS),
                "Clear": Method(self.clear, _TRADERS),
                "StreamTrades": Method(self.stream, ANY_ROLE),
                "SubmitMeterTotals": Method(self.submit_totals, (*_TRADERS, Role.OPERATOR)),
                "GetStatement": Method(self.statement, ANY_ROLE),
            },
        )

    async def submit(self, request: pb.SubmitBidsRequest, caller: Caller) -> pb.SubmitBidsResponse:
        sites = [bid.site for bid in request.bids]
        self._check_sites(sites, caller, "bids")
        if not sites or len(set(sites)) < len(sites):
            raise InputError("bids: needs at least one, and at most one for each site")
        bids = [wire.decode_bid(bid, f"bids[{index}].") for index, bid in enumerate(request.bids)]
        await self._exchange.submit(self._start(request), request.round, request.revision, bids)
        return pb.SubmitBidsResponse()

    async def clear(
        self, request: pb.ClearRequest, caller: Caller
    ) -> AsyncIterator[pb.ClearResponse]:
        sites = list(request.sites or ([caller.site] if caller.site else self._members))
        self._check_sites(sites, caller, "sites")
        answer = await self._exchange.clear(self._start(request), request.round, sites)
        if isinstance(answer, Round):
            for quotes in wire.batches(
                map(wire.encode_quote, answer.quotes, answer.quotes.values())
            ):
                yield pb.ClearResponse(next_round=answer.number, quotes=quotes)
            return
        agreed = answer.agreement
        yield pb.ClearResponse(
            rounds=agreed.rounds, first_hours=answer.first_hours, gain_left=agreed.gain_left
        )
        for quotes in wire.batches(map(wire.encode_quote, agreed.room, agreed.room.values())):
            yield pb.ClearResponse(quotes=quotes)
        for trades in wire.batches(map(wire.encode_trade, agreed.trades)):
            yield pb.ClearResponse(trades=trades)

    async def stream(
        self, request: pb.StreamTradesRequest, caller: Caller
    ) -> AsyncIterator[pb.StreamTradesResponse]:
        if site := request.site or caller.site:
            caller.require_site(site)
            site_field(site, self._members)
        async for clearing in self._exchange.clearings():
            trades = (clearing.about([site]) if site else clearing).agreement.trades
            *first, last = wire.batches(map(wire.encode_trade, trades))
            for batch in (*first, last):
                start = timestamp(clearing.start)
                yield pb.StreamTradesResponse(start=start, trades=batch, complete=batch is last)

    async def submit_totals(
        self, request: pb.SubmitMeterTotalsRequest, caller: Caller
    ) -> pb.SubmitMeterTotalsResponse:
        self._check_sites([total.site for total in request.totals], caller, "totals")
        if not 1 <= len(request.totals) <= MOST_TOTALS:
            raise InputError(f"totals: needs 1 to {MOST_TOTALS:,}")
        totals = [
            wire.decode_total(total, self._start(total, f"totals[{index}]."), f"totals[{index}].")
            for index, total in enumerate(request.totals)
        ]
        if caller.role == Role.SITE and any(total.revision > 1 for total in totals):
            caller.require_role([Role.OPERATOR])  # A member must not rewrite its own bill.
        await self._exchange.submit_totals(totals)
        return pb.SubmitMeterTotalsResponse()

    async def statement(
        self, request: pb.GetStatementRequest, caller: Caller
    ) -> AsyncIterator[pb.GetStatementResponse]:
        caller.require_site(request.site)
        site_field(request.site, self._members)
        if (ledger := self._exchange.ledger) is None:
            raise ServiceError("a controller in shadow mode keeps no ledger")
        lines = await ledger.statement(
            request.site, *(time_field(request, k) for k in ("start", "end"))
        )
        for batch in wire.batches(map(wire.encode_line, lines)):
            yield pb.GetStatementResponse(lines=batch, currency=self._exchange.scenario.currency)

    def _check_sites(self, sites: Sequence[str], caller: Caller, field: str) -> None:
        for index, site in enumerate(sites):
            caller.require_site(site)
            site_field(site, self._members, f"{field}[{index}].")

    def _start(self, message: Any, within: str = "") -> datetime:
        start = time_field(message, "start", within)
        scenario = self._exchange.scenario
        if step_start(start, scenario.step, scenario.zone) != start:
            raise InputError(f"{within}start: must be the start of one of the market's steps")
        return start
