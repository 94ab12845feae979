"""Coordinated trading: Dantzig-Wolfe decomposition, with the sites as the sub-problems.

In each round the market quotes prices, and each site bids the plan that suits it best. The market
mixes all bids so far, which gives the next prices. At the end each site is quoted its share of the
mix, and answers with a plan that it can run. Those plans are cleared like any others.

Under a scheme the rounds are the same, and its formula takes the place of clearing.
"""

from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from math import inf
from typing import Any, Protocol

import numpy as np

from solver.inputs import Floats
from solver.market.bids import Agreement, Bid, Quote
from solver.market.book import Book, Sheet
from solver.market.clearing import clear
from solver.market.formula import Formula, all_savings, traded
from solver.market.master import Mix
from solver.market.network import Prices
from solver.market.scheme_book import SchemeBook
from solver.market.sharing import transfers
from solver.market.terms import Position, Terms, Trade

_STEADINESS = 0.6
"""How far quotes stay with the best prices so far. The mix's own swing from round to round."""
_REPAIRS, _ROUNDS_A_REPAIR = 3, 5
_OFF_ITS_SHARE_KWH = 1e-3


class Floor(Protocol):
    """Where a coordination takes place: across processes, or within one command."""

    async def ask(self, quotes: Mapping[str, Quote]) -> Mapping[str, Bid]:
        """The bids of those who answer in time."""

    def compute(self, function: Callable[..., Any], *arguments: Any) -> Awaitable[Any]:
        """Where CBC may run."""

    def has_time(self) -> bool:
        """Whether there is time for another round, and a firm one after it."""


@dataclass(frozen=True)
class _Result:
    bids: Mapping[str, Bid]
    trades: list[Trade]
    saved: Mapping[str, float]
    transfers: Mapping[str, float]

    @property
    def objective(self) -> float:
        return sum(self.bids[site].objective - self.saved[site] for site in sorted(self.bids))


async def agree(
    alone: Mapping[str, Bid],
    terms: Terms,
    hours: Floats,
    floor: Floor,
    rounds: int,
    tolerance: float,
    formula: Formula | None = None,
) -> Agreement:
    """With no rounds, this is residual clearing. With any, it is never worse than that.

    It stops when what is left to gain is at most `tolerance` of what has been gained.
    """
    if rounds:  # Quotes draw out spare energy, with its cost in the answers.
        alone = {
            n: replace(b, positions=[replace(p, spare=None) for p in b.positions])
            for n, b in alone.items()
        }
    trades = await floor.compute(clear, traded(_positions(alone), formula), terms, hours.tolist())
    if not rounds:
        return Agreement(trades)
    if len(alone) < 2 or not any(bid.flexible for bid in alone.values()):
        return Agreement(trades, gain_left=0.0)
    residual = _Result(alone, trades, all_savings(_positions(alone), trades, formula), {})
    coordination = _Coordination(residual, terms, formula, hours, floor)
    return await coordination.improve(residual, rounds, tolerance)


class _Coordination:
    def __init__(
        self, residual: _Result, terms: Terms, formula: Formula | None, hours: Floats, floor: Floor
    ) -> None:
        alone = residual.bids
        self._alone, self._terms, self._hours, self._floor = alone, terms, hours, floor
        self._formula = formula
        self._book = SchemeBook(alone, formula, hours) if formula else Book(alone, terms, hours)
        self._owed = {site: min(saved, 0.0) for site, saved in residual.saved.items()}
        """What a scheme's own price costs a member anyway. Coordination does not make that up."""
        self._pinned = {name: bid for name, bid in alone.items() if not bid.flexible}
        self._apart = sum(bid.objective for bid in alone.values())
        self._bound = self._target = -inf
        """Lower bounds on the community's objective: any, and with the pinned sites as they are."""
        self._prices: Prices | None = None

    async def improve(self, best: _Result, rounds: int, tolerance: float) -> Agreement:
        for repair in range(_REPAIRS + 1):
            mix = await self._price_rounds(
                _ROUNDS_A_REPAIR if repair else rounds, tolerance, bounding=not repair
            )
            if not repair:
                mix = await self._book.one_way(mix, partial(self._search_again, tolerance))
            share = self._book.mixed(mix)
            bids = await self._ask(
                self._book.quotes(self._free, self._book.fallback, share.net_kwh)
            )
            result = await self._result(bids)
            if result and result.objective < best.objective - 1e-9 * (1 + abs(best.objective)):
                best = result
            if self._within(tolerance, best.objective, mix.objective) or not self._floor.has_time():
                break
            if not self._pin_worst(bids, share):
                break
        left = max(best.objective - self._bound, 0.0) if self._bound > -inf else None
        taken = {name: bid.round for name, bid in best.bids.items()}
        return Agreement(best.trades, taken, best.transfers, self._room(best.bids), left)

    @property
    def _free(self) -> list[str]:
        return [name for name in self._book.names if name not in self._pinned]

    async def _price_rounds(self, rounds: int, tolerance: float, *, bounding: bool) -> Mix:
        book, self._target = self._book, -inf
        while True:
            mix: Mix = await self._floor.compute(book.problem())
            settled = self._within(tolerance, mix.objective, self._target)
            if settled or not (rounds and self._free and self._floor.has_time()):
                return mix
            book.lean_to(mix)
            prices = mix.prices.towards(self._prices or mix.prices, _STEADINESS)
            bids = await self._ask(book.quotes(self._free, prices))
            book.sheets.append(book.sheet(bids, prices))
            value = book.value(book.sheets[-1])
            if value > self._target:
                self._target, self._prices = value, prices
            if bounding and book.is_bound(prices):
                slack = sum(bids[name].slack for name in self._free)
                self._bound = max(self._bound, value - slack)
            rounds -= 1

    async def _search_again(self, tolerance: float) -> Mix | None:
        if not self._floor.has_time():
            return None
        return await self._price_rounds(_ROUNDS_A_REPAIR, tolerance, bounding=False)

    async def _ask(self, quotes: Mapping[str, Quote]) -> dict[str, Bid]:
        """A site that does not answer is left to its plan alone, and is not asked again."""
        bids = await self._floor.ask(quotes) if quotes else {}
        if silent := quotes.keys() - bids.keys():
            self._pin({name: self._alone[name] for name in silent})
        return {**self._pinned, **bids}

    def _pin(self, bids: Mapping[str, Bid]) -> None:
        self._pinned |= bids
        self._book.pin(bids)

    def _pin_worst(self, bids: Mapping[str, Bid], share: Sheet) -> bool:
        """An on/off plant may not be able to run a mix. It keeps its answer, and the rest adapt."""
        off_kwh = np.abs(self._book.sheet(bids, None).net_kwh - share.net_kwh).sum(axis=1)
        worst = off_kwh >= max(off_kwh.max() / 2, _OFF_ITS_SHARE_KWH)
        self._pin(
            {name: bids[name] for name, off in zip(self._book.names, worst, strict=True) if off}
        )
        return bool(worst.any() and self._free)

    async def _result(self, bids: Mapping[str, Bid]) -> _Result | None:
        positions = _positions(bids)
        trades = await self._floor.compute(
            clear, traded(positions, self._formula), self._terms, self._hours.tolist()
        )
        trades = self._at_market_prices(trades, bids)
        saved = all_savings(positions, trades, self._formula)
        sharing = transfers(self._alone, bids, {n: saved[n] - self._owed[n] for n in saved})
        return None if sharing is None else _Result(bids, trades, saved, sharing)

    def _at_market_prices(self, trades: list[Trade], bids: Mapping[str, Bid]) -> list[Trade]:
        """The prices that called a plan forth also pay for it, within both sides' tariffs."""
        if self._prices is None or self._formula:
            return trades
        rows = {name: row for row, name in enumerate(self._book.names)}
        held = {(each.site, each.commodity): each for each in _positions(bids)}
        priced = []
        for trade in trades:
            price = self._book.selling_price(
                self._prices, rows[trade.seller], trade.commodity, trade.step
            )
            least = float(held[trade.seller, trade.commodity].sell_per_kwh[trade.step])
            most = (
                float(held[trade.buyer, trade.commodity].buy_per_kwh[trade.step])
                - trade.wheeling_per_kwh
            )
            priced.append(trade._replace(price_per_kwh=min(max(price, least), most)))
        return priced

    def _room(self, bids: Mapping[str, Bid]) -> dict[str, Quote]:
        flexible = [name for name, bid in self._alone.items() if bid.flexible]
        room_kwh = self._book.room_kwh(self._book.sheet(bids, None).net_kwh, len(flexible))
        return self._book.quotes(flexible, self._book.fallback, room_kwh)

    def _within(self, tolerance: float, objective: float, bound: float) -> bool:
        return objective - bound <= tolerance * (self._apart - objective) + 1e-9


def _positions(bids: Mapping[str, Bid]) -> list[Position]:
    return [position for bid in bids.values() for position in bid.positions]
