"""A coordination among sites whose models are all at hand."""

import asyncio
from collections.abc import Awaitable, Callable, Mapping
from datetime import timedelta
from time import monotonic
from typing import Any

from controller.market.bidder import Bidder
from controller.runtime.workers import Workers
from solver.market.bids import Bid, Quote


class LocalFloor:
    def __init__(self, bidders: Mapping[str, Bidder], within: timedelta, workers: Workers) -> None:
        self._bidders, self._within, self._workers = bidders, within, workers
        self._ends_s = monotonic() + within.total_seconds()
        self._round = 0

    async def ask(self, quotes: Mapping[str, Quote]) -> Mapping[str, Bid]:
        self._round += 1
        answers = (self._bidders[name].answer(quote, self._round) for name, quote in quotes.items())
        return {bid.site: bid for bid in await asyncio.gather(*answers) if bid}

    def compute(self, function: Callable[..., Any], *arguments: Any) -> Awaitable[Any]:
        return self._workers.run(self._within + timedelta(minutes=10), function, *arguments)

    def has_time(self) -> bool:
        return monotonic() < self._ends_s
