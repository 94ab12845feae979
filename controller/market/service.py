"""The market's gRPC service."""

from collections.abc import AsyncIterator, Sequence
from dataclasses import replace
from datetime import datetime
from typing import Any

from controller.inputs.horizon import step_start
from controller.market import meter_wire, wire
from controller.market.allowed import Allowed
from controller.market.exchange import Exchange
from controller.market.ledger.ledger import Ledger
from controller.market.ledger.records import MeterTotal, Source
from controller.market.messages import Round
from controller.runtime.errors import InputError, ServiceError
from controller.runtime.rpc.calls import Method
from controller.runtime.rpc.fields import site_field, time_field, timestamp
from controller.runtime.rpc.server import Service
from controller.runtime.security.callers import ANY_ROLE, Caller, Role
from sorc.v1 import market_pb2 as pb

MOST_TOTALS = 10_000

_TRADERS = (Role.CONTROLLER, Role.SITE)


class MarketService:
    def __init__(self, exchange: Exchange) -> None:
        self._exchange = exchange
        self._members = {member.name: member for member in exchange.scenario.members}
        self._allowed = Allowed(exchange.scenario)
        self.service = Service(
            pb.DESCRIPTOR.services_by_name["MarketService"],
            {
                "SubmitBids": Method(self.submit, _TRADERS),
                "Clear": Method(self.clear, _TRADERS),
                "StreamTrades": Method(self.stream, ANY_ROLE),
                "SubmitMeterTotals": Method(self.submit_totals, (*_TRADERS, Role.OPERATOR)),
                "SettlePeriod": Method(self.settle, (Role.OPERATOR,)),
                "GetStatement": Method(self.statement, ANY_ROLE),
            },
        )

    async def submit(self, request: pb.SubmitBidsRequest, caller: Caller) -> pb.SubmitBidsResponse:
        sites = [bid.site for bid in request.bids]
        self._check_sites(sites, caller, "bids")
        if not sites or len(set(sites)) < len(sites):
            raise InputError("bids: needs at least one, and at most one for each site")
        bids = [wire.decode_bid(bid, f"bids[{index}].") for index, bid in enumerate(request.bids)]
        for index, bid in enumerate(bids):
            self._allowed.check_bid(bid, f"bids[{index}].", trust_prices=_speaks_for_all(caller))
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
        if not 1 <= len(request.totals) <= MOST_TOTALS:
            raise InputError(f"totals: needs 1 to {MOST_TOTALS:,}")
        totals = [
            self._total(each, caller, f"totals[{i}].") for i, each in enumerate(request.totals)
        ]
        self._exchange.check_totals(totals)
        return pb.SubmitMeterTotalsResponse(changed=await self._exchange.submit_totals(totals))

    async def settle(
        self, requests: AsyncIterator[pb.SettlePeriodRequest], caller: Caller
    ) -> pb.SettlePeriodResponse:
        caller.require_site("")
        ledger = self._ledger()
        data, book = await meter_wire.decode_data(requests, ledger.members)
        outcome = await ledger.take_meter_data(data, self._exchange.clock.now(), book=book)
        return meter_wire.encode_outcome(outcome)

    async def statement(
        self, request: pb.GetStatementRequest, caller: Caller
    ) -> AsyncIterator[pb.GetStatementResponse]:
        caller.require_site(request.site)
        if request.site not in self._exchange.members:
            raise InputError(f"site: no member is or was {request.site!r:.70}")
        lines, currency = await self._ledger().statement(
            request.site, *(time_field(request, k) for k in ("start", "end"))
        )
        for batch in wire.batches(map(wire.encode_line, lines)):
            yield pb.GetStatementResponse(lines=batch, currency=currency)

    def _ledger(self) -> Ledger:
        if self._exchange.ledger is None:
            raise ServiceError("a controller in shadow mode keeps no ledger")
        return self._exchange.ledger

    def _total(self, message: pb.MeterTotal, caller: Caller, within: str) -> MeterTotal:
        """A member must not rewrite its own bill, nor make one that no operator can overrule."""
        caller.require_site(message.site)
        total = wire.decode_total(message, within)
        is_correction = total.revision is None or total.revision > 1
        if total.revision is None or (is_correction and caller.site is not None):
            caller.require_role([Role.OPERATOR])
            caller.require_site("")
        if total.lap:
            caller.require_role([Role.CONTROLLER])
        if caller.role == Role.OPERATOR or (is_correction and not caller.name):
            return replace(total, source=Source.OPERATOR)
        source = Source.CONTROLLER if caller.role == Role.CONTROLLER else Source.SITE
        total = self._allowed.held(total, trust_prices=_speaks_for_all(caller))
        return replace(total, source=source)

    def _check_sites(self, sites: Sequence[str], caller: Caller, field: str) -> None:
        for index, site in enumerate(sites):
            caller.require_site(site)
            site_field(site, self._members, f"{field}[{index}].")

    def _start(self, message: Any) -> datetime:
        start = time_field(message, "start")
        scenario = self._exchange.scenario
        if step_start(start, scenario.step, scenario.zone) != start:
            raise InputError("start: must be the start of one of the market's steps")
        return start


def _speaks_for_all(caller: Caller) -> bool:
    """Its certificate is the community's own, so it may know of prices that were pushed."""
    return bool(caller.name) and caller.site is None
