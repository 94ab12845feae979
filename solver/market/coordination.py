"""Coordinated trading: Dantzig-Wolfe decomposition, with the sites as the sub-problems.

In each round the market quotes prices, and each site bids the plan that suits it best. The market
mixes all bids so far, which gives the next prices. At the end each site is quoted its share of the
mix, and answers with a plan that it can run. Those plans are cleared like any others.

Under a scheme the rounds are the same, and its formula takes the place of clearing.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from math import inf

import numpy as np

from solver.inputs import Floats
from solver.market.bids import Agreement, Bid, Quote
from solver.market.book import Book, Sheet
from solver.market.clearing import clear
from solver.market.crowd import CrowdRounds, is_crowd
from solver.market.formula import Formula, all_savings, traded
from solver.market.master import Mix
from solver.market.rounds import Floor, Rounds
from solver.market.scheme_book import SchemeBook
from solver.market.sharing import transfers
from solver.market.terms import Position, Terms, Trade

_REPAIRS = 3
_OFF_ITS_SHARE_KWH = 1e-3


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
    start: Mapping[str, Quote] | None = None,
) -> Agreement:
    """With no rounds, this is residual clearing. With any, it is never worse than that.

    It stops when what is left to gain is at most `tolerance` of what has been gained. The first
    round quotes the prices in `start`, such as those of the step before.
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
    return await coordination.improve(residual, rounds, tolerance, start or {})


class _Coordination:
    def __init__(
        self, residual: _Result, terms: Terms, formula: Formula | None, hours: Floats, floor: Floor
    ) -> None:
        alone = residual.bids
        self._alone, self._terms, self._hours, self._floor = alone, terms, hours, floor
        self._formula = formula
        self._rounds: Rounds
        if formula:
            self._rounds = Rounds(SchemeBook(alone, formula, hours), alone, floor)
        elif is_crowd(alone, terms):
            self._rounds = CrowdRounds(alone, terms, hours, floor)
        else:
            self._rounds = Rounds(Book(alone, terms, hours), alone, floor)
        self._book = self._rounds.book
        self._owed = {site: min(saved, 0.0) for site, saved in residual.saved.items()}
        """What a scheme's own price costs a member anyway. Coordination does not make that up."""

    async def improve(
        self, best: _Result, most_rounds: int, tolerance: float, start: Mapping[str, Quote]
    ) -> Agreement:
        rounds = self._rounds
        mix = await rounds.open(most_rounds, tolerance, start)
        prices = rounds.quotes
        mix = await self._book.one_way(mix, partial(self._search_again, tolerance))
        best = await self._made_firm(mix, best, tolerance)
        is_proven = rounds.is_within(tolerance, best.objective, rounds.bound)
        if not is_proven and self._floor.has_time() and rounds.go_back():
            best = await self._made_firm(await rounds.again(tolerance), best, tolerance)
        left = max(best.objective - rounds.bound, 0.0) if rounds.bound > -inf else None
        taken = {name: bid.round for name, bid in best.bids.items()}
        return Agreement(best.trades, taken, best.transfers, self._room(best.bids), left, prices)

    async def _made_firm(self, mix: Mix, best: _Result, tolerance: float) -> _Result:
        """Quotes each site its share of the mix, and repairs what cannot be run."""
        rounds, book = self._rounds, self._book
        for repair in range(_REPAIRS + 1):
            if repair:
                mix = await rounds.again(tolerance)
            share = book.mixed(mix)
            bids = await rounds.ask(book.quotes(rounds.free, book.fallback, share.net_kwh))
            result = await self._result(bids)
            if result and result.objective < best.objective - 1e-9 * (1 + abs(best.objective)):
                best = result
            settled = rounds.is_within(tolerance, best.objective, mix.objective)
            if settled or not (self._floor.has_time() and self._pin_worst(bids, share)):
                break
        return best

    async def _search_again(self, tolerance: float) -> Mix | None:
        return await self._rounds.again(tolerance) if self._floor.has_time() else None

    def _pin_worst(self, bids: Mapping[str, Bid], share: Sheet) -> bool:
        """An on/off plant may not be able to run a mix. It keeps its answer, and the rest adapt."""
        off_kwh = np.abs(self._book.sheet(bids, None).net_kwh - share.net_kwh).sum(axis=1)
        worst = off_kwh >= max(off_kwh.max() / 2, _OFF_ITS_SHARE_KWH)
        self._rounds.pin(
            {name: bids[name] for name, off in zip(self._book.names, worst, strict=True) if off}
        )
        return bool(worst.any() and self._rounds.free)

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
        if self._formula or not (quotes := self._rounds.quotes):
            return trades
        held = {(each.site, each.commodity): each for each in _positions(bids)}
        priced = []
        for trade in trades:
            price = quotes[trade.seller].peers[trade.commodity].sell_per_kwh.item(trade.step)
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


def _positions(bids: Mapping[str, Bid]) -> list[Position]:
    return [position for bid in bids.values() for position in bid.positions]
