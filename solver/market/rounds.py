"""The rounds of a coordination: quote prices, gather the answers, and mix all bids so far."""

from collections.abc import Awaitable, Callable, Mapping
from math import inf
from typing import Any, Protocol

from solver.market.bids import Bid, Quote
from solver.market.book import Book
from solver.market.master import Mix
from solver.market.network import Prices

ROUNDS_A_REPAIR = 5
_STEADINESS = 0.6
"""How far quotes stay with the best prices so far. The mix's own swing from round to round."""


class Floor(Protocol):
    """Where a coordination takes place: across processes, or within one command."""

    async def ask(self, quotes: Mapping[str, Quote]) -> Mapping[str, Bid]:
        """The bids of those who answer in time."""

    def compute(self, function: Callable[..., Any], *arguments: Any) -> Awaitable[Any]:
        """Where CBC may run."""

    def has_time(self) -> bool:
        """Whether there is time for another round, and a firm one after it."""


class Rounds:
    """A search for the prices at which the sites' answers can be mixed into the best whole."""

    def __init__(self, book: Book, alone: Mapping[str, Bid], floor: Floor) -> None:
        self.book, self._alone, self._floor = book, alone, floor
        self._pinned = {name: bid for name, bid in alone.items() if not bid.flexible}
        self._silent: set[str] = set()
        self._apart = sum(bid.objective for bid in alone.values())
        self.bound = self._target = -inf
        """Lower bounds on the community's objective: any, and with the pinned sites as they are."""
        self.prices: Prices | None = None
        """Those that gave the target."""
        self._answers: Mapping[str, Bid] = {}
        """The bids at those prices."""

    @property
    def free(self) -> list[str]:
        """The sites that are still asked."""
        return [name for name in self.book.names if name not in self._pinned]

    @property
    def quotes(self) -> dict[str, Quote]:
        """The best prices by site, for another search to start from."""
        return self.book.quotes(self.book.names, self.prices) if self.prices else {}

    async def open(self, rounds: int, tolerance: float, start: Mapping[str, Quote]) -> Mix:
        """The first search, which also gives the bound. Its first round quotes `start`, if any."""
        # A bound that is tight from the start would end the rounds at a poorer mix than usual.
        return await self._search_from(start, rounds, tolerance / 2 if start else tolerance)

    async def again(self, tolerance: float) -> Mix:
        """A few more rounds, after sites were pinned or the book's rules have changed."""
        self._target = -inf
        return await self._search(await self._mix(), ROUNDS_A_REPAIR, tolerance, bounding=False)

    def go_back(self) -> bool:
        """Undoes the shortcut that `open` took, if it took one."""
        return False

    async def ask(self, quotes: Mapping[str, Quote]) -> dict[str, Bid]:
        """With the pinned bids. A site that does not answer is pinned to its plan alone."""
        bids = await self._floor.ask(quotes) if quotes else {}
        if silent := quotes.keys() - bids.keys():
            self._silent |= silent
            self.pin({name: self._alone[name] for name in silent})
        return {**self._pinned, **bids}

    def pin(self, bids: Mapping[str, Bid]) -> None:
        """These sites run these bids, and are not asked again."""
        self._pinned |= bids
        self.book.pin(bids)

    def is_within(self, tolerance: float, objective: float, bound: float) -> bool:
        """Whether what is left to gain is at most `tolerance` of what has been gained."""
        return objective - bound <= tolerance * (self._apart - objective) + 1e-9

    async def _search_from(self, start: Mapping[str, Quote], rounds: int, tolerance: float) -> Mix:
        mix = await self._mix()
        if self._may_ask(rounds) and (prices := self.book.prices_in(start, mix.prices)):
            await self._quote(prices, bounding=True)
            mix, rounds = await self._mix(), rounds - 1
        return await self._search(mix, rounds, tolerance, bounding=True)

    async def _search(self, mix: Mix, rounds: int, tolerance: float, *, bounding: bool) -> Mix:
        while self._may_ask(rounds) and not self.is_within(tolerance, mix.objective, self._target):
            await self._round(mix, bounding=bounding)
            mix, rounds = await self._mix(), rounds - 1
        return mix

    async def _round(self, mix: Mix, *, bounding: bool) -> None:
        self.book.lean_to(mix)
        prices = mix.prices.towards(self.prices or mix.prices, _STEADINESS)
        await self._quote(prices, bounding=bounding)

    async def _quote(self, prices: Prices, *, bounding: bool) -> None:
        bids = await self.ask(self.book.quotes(self.free, prices))
        self.book.sheets.append(sheet := self.book.sheet(bids, prices))
        value = self.book.value(sheet)
        if value > self._target:
            self._target, self.prices, self._answers = value, prices, bids
        if bounding and self.book.is_bound(prices):
            self.bound = max(self.bound, value - sum(bids[name].slack for name in self.free))

    async def _mix(self) -> Mix:
        mix: Mix = await self._floor.compute(self.book.problem())
        return mix

    def _may_ask(self, rounds: int) -> bool:
        return bool(rounds and self.free and self._floor.has_time())
