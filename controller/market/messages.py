"""What a controller and a market say to each other, in one process or across gRPC."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Protocol

from controller.market.ledger.records import MeterTotal
from solver.market.bids import Agreement, Bid, Quote


@dataclass(frozen=True, eq=False)
class Round:
    """The market wants more bids."""

    number: int
    quotes: Mapping[str, Quote]

    def about(self, sites: Collection[str]) -> "Round":
        return Round(self.number, {site: q for site, q in self.quotes.items() if site in sites})


@dataclass(frozen=True, eq=False)
class Clearing:
    """The end of a step's auction."""

    start: datetime
    first_hours: float
    agreement: Agreement

    def about(self, sites: Collection[str]) -> "Clearing":
        whole = self.agreement
        own = Agreement(
            [trade for trade in whole.trades if trade.seller in sites or trade.buyer in sites],
            {site: number for site, number in whole.rounds.items() if site in sites},
            {site: amount for site, amount in whole.transfers.items() if site in sites},
            {site: quote for site, quote in whole.room.items() if site in sites},
            whole.gain_left,
        )
        return replace(self, agreement=own)


class Market(Protocol):
    """The protos describe each call."""

    async def submit(
        self, start: datetime, number: int, revision: int, bids: Sequence[Bid]
    ) -> None: ...

    async def clear(
        self, start: datetime, number: int, sites: Collection[str]
    ) -> Round | Clearing: ...

    async def submit_totals(self, totals: Sequence[MeterTotal]) -> object: ...
