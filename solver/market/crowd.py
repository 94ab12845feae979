"""The rounds of a large pool, which asks all of its sites only a few times.

A sample finds the prices. At one price all batteries charge in the same hour, and it would take
many such answers to mix a balance, so each group of sites is then quoted prices of its own nearby.
"""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import replace
from math import inf

import numpy as np

from solver.inputs import Floats
from solver.market.bids import Bid, Quote
from solver.market.book import Book, Sheet
from solver.market.master import Mix
from solver.market.rounds import ROUNDS_A_REPAIR, Floor, Rounds
from solver.market.terms import Terms

_SMALLEST_CROWD, _SAMPLE, _GROUPS = 200, 80, 200
_MOST_SAMPLE_ROUNDS = 25
_OF_THE_TOLERANCE = 0.75
"""The rest is left for what the firm answers lose against the mix."""
_FARTHEST = 0.5
"""How far a group's prices may go from the best ones towards those of the mix."""
_SLOW = 0.6
"""Spread prices that leave this share of the gap open are likely spread around the wrong ones."""
_FEW = 0.2
"""The share of the sites, and of their flows, whose fixed plans the others can make up for."""


def is_crowd(alone: Mapping[str, Bid], terms: Terms) -> bool:
    """Whether this is a pool with enough flexible sites for a sample to save time."""
    return not terms.pairs and sum(bid.flexible for bid in alone.values()) >= _SMALLEST_CROWD


class CrowdRounds(Rounds):
    """Only rounds that quote the same prices to all give a bound, so the sample cannot spoil it."""

    def __init__(self, alone: Mapping[str, Bid], terms: Terms, hours: Floats, floor: Floor) -> None:
        super().__init__(Book(alone, terms, hours, _GROUPS), alone, floor)
        self._terms, self._hours = terms, hours
        self._random = np.random.default_rng(0)
        self._on_off: set[str] = set()
        self._gap_before = inf
        self._before_pinning: tuple[list[Sheet], dict[str, Bid]] | None = None

    async def open(self, rounds: int, tolerance: float, start: Mapping[str, Quote]) -> Mix:
        """First among a sample, then among all, and last with the on/off plants pinned."""
        weights = _sample({name: self._alone[name] for name in self.free})
        bids = self._pinned | {name: _scaled(self._alone[name], w) for name, w in weights.items()}
        book = Book(bids, self._terms, self._hours, _GROUPS)
        sample = _SampleRounds(book, bids, self._floor, self, weights)
        await sample.open(min(rounds, _MOST_SAMPLE_ROUNDS), tolerance / 2, start)
        tolerance *= _OF_THE_TOLERANCE
        mix = await self._search_from(sample.quotes, rounds, tolerance)
        if not (self._floor.has_time() and await self._pin_on_off_plants(mix)):
            return mix
        self._gap_before = inf
        return await self._search(await self._mix(), ROUNDS_A_REPAIR, tolerance, bounding=False)

    def go_back(self) -> bool:
        """Plants that are alike all choose the same hours, which can cost more than it saves."""
        if self._before_pinning is None:
            return False
        self.book.sheets, self._pinned = self._before_pinning
        self.pin({name: self._alone[name] for name in self._silent})
        return True

    async def ask(self, quotes: Mapping[str, Quote]) -> dict[str, Bid]:
        """Notes who has answered with a unit partly on."""
        bids = await super().ask(quotes)
        self._on_off.update(name for name, bid in bids.items() if bid.relaxed)
        return bids

    async def _round(self, mix: Mix, *, bounding: bool) -> None:
        gap = mix.objective - self._target
        if self.prices is None or gap >= _SLOW * self._gap_before:
            self._gap_before = inf
            await super()._round(mix, bounding=bounding)
            return
        self._gap_before = gap
        by_group = self._random.uniform(0, _FARTHEST, (self.book.groups.max() + 1, 1))
        shares = by_group * self._random.random((len(by_group), self.prices.buy_per_kwh.shape[1]))
        prices = self.prices.towards(mix.prices, shares[self.book.groups])
        bids = await self.ask(self.book.quotes(self.free, prices))
        self.book.sheets.append(self.book.sheet(bids, prices))

    async def _pin_on_off_plants(self, mix: Mix) -> bool:
        """Each runs its best real plan at the best prices, which also tightens the bound."""
        names, free = [name for name in self.free if name in self._on_off], self.free
        flows_kwh = np.abs(self.book.mixed(mix).net_kwh).sum(axis=1)
        theirs_kwh, all_kwh = (flows_kwh @ np.isin(self.book.names, n) for n in (names, free))
        are_few = 0 < len(names) <= _FEW * len(free) and theirs_kwh <= _FEW * all_kwh
        if self.prices is None or not are_few:
            return False
        self._before_pinning = deepcopy(self.book.sheets), dict(self._pinned)
        quotes = self.book.quotes(names, self.prices)
        answers = await self.ask({name: replace(q, firm=True) for name, q in quotes.items()})
        self.pin({name: answers[name] for name in names})
        bids = {**self._answers, **self._pinned}
        self._target = self.book.value(self.book.sheet(bids, self.prices))
        self.bound = max(self.bound, self._target - sum(bids[name].slack for name in free))
        return True


class _SampleRounds(Rounds):
    """Each site of the sample counts as many times as its weight says."""

    def __init__(
        self,
        book: Book,
        alone: Mapping[str, Bid],
        floor: Floor,
        whole: Rounds,
        weights: Mapping[str, float],
    ) -> None:
        super().__init__(book, alone, floor)
        self._whole, self._weights = whole, weights

    async def ask(self, quotes: Mapping[str, Quote]) -> dict[str, Bid]:
        bids = await self._whole.ask(quotes)
        scaled = {name: _scaled(bids[name], self._weights[name]) for name in quotes}
        self.pin({name: scaled[name] for name in quotes.keys() - self._whole.free})
        return self._pinned | scaled


def _sample(bids: Mapping[str, Bid]) -> dict[str, float]:
    """Sites and their weights. They are drawn by size, evenly from exporters to importers."""
    names = list(bids)
    flows_kwh = [np.concatenate([p.net_kwh for p in bids[name].positions]) for name in names]
    sizes = np.array([np.abs(each).sum() for each in flows_kwh])
    sizes += sizes.mean() / 10 or 1.0  # A site that is idle alone may not be so with peers.
    order = np.argsort(np.array([each.sum() for each in flows_kwh]) / sizes, kind="stable")
    stride = sizes.sum() / _SAMPLE
    drawn = order[np.searchsorted(sizes[order].cumsum(), (np.arange(_SAMPLE) + 0.5) * stride)]
    rows, times = np.unique(drawn, return_counts=True)
    return {names[row]: float(n * stride / sizes[row]) for row, n in zip(rows, times, strict=True)}


def _scaled(bid: Bid, weight: float) -> Bid:
    positions = [replace(each, net_kwh=each.net_kwh * weight) for each in bid.positions]
    return replace(bid, positions=positions, objective=bid.objective * weight)
