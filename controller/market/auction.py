"""One step's auction: it gathers each round's bids until that round's gate closes."""

import asyncio
from collections.abc import Awaitable, Callable, Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta
from time import monotonic
from typing import Any

import numpy as np

from controller.inputs.scenario import Scenario
from controller.inputs.series.series import DAY_S
from controller.market.ledger.records import Tariff
from controller.market.messages import Round
from controller.runtime.errors import ServiceError
from controller.runtime.workers import Workers
from solver.inputs import Commodity
from solver.market import Position, clear
from solver.market.bids import Agreement, Bid, Quote
from solver.market.coordination import agree
from solver.market.formula import Formula
from solver.market.terms import Spare
from solver.parameters import in_hours

_COMPUTE_WITHIN = timedelta(seconds=60)
_TOLERANCE = 0.01
_DAYS_LOOKED_BACK = 7


class Auction:
    def __init__(
        self,
        scenario: Scenario,
        first_hours: float,
        expected: Collection[str],
        workers: Workers,
        start_prices: Mapping[str, Quote],
    ) -> None:
        """The first gate closes when all `expected` sites are spoken for, or else in time."""
        self.first_hours = first_hours
        self.spoken_for: set[str] = set()
        self._scenario, self._workers = scenario, workers
        self._gate_s = min(scenario.market.gate, scenario.step / 4).total_seconds()
        self._ends_s = monotonic() + min(scenario.market.within, scenario.step / 2).total_seconds()
        self._round, self._awaited = Round(0, {}), set(expected)
        self._bids: dict[str, tuple[int, Bid]] = {}
        self._alone: Mapping[str, Bid] = {}
        self._start_prices = start_prices
        self._asked_before: dict[str, int] = {}
        """The last round before the present one in which each site was asked."""
        self.steps, self._longest_round_s = 1, 0.0
        self._all_in = asyncio.Event()
        self._next: asyncio.Future[Round] = asyncio.get_running_loop().create_future()

    @property
    def tariffs(self) -> dict[tuple[str, Commodity], Tariff]:
        """What each site bid with for the present step."""
        positions = (position for bid in self._alone.values() for position in bid.positions)
        return {
            (p.site, p.commodity): (p.buy_per_kwh.item(0), p.sell_per_kwh.item(0))
            for p in positions
        }

    def take(self, number: int, revision: int, bids: Sequence[Bid]) -> None:
        if number == self._round.number and not self._all_in.is_set():
            for bid in bids:
                asked = not number or bid.site in self._round.quotes
                if asked and revision > self._bids.get(bid.site, (-1,))[0]:
                    self._bids[bid.site] = revision, replace(bid, round=number)

    def after(self, number: int, sites: Collection[str]) -> asyncio.Future[Round] | None:
        """The round that follows, if any. None for a caller that has missed its round.

        Rounds do not wait for those whom they do not ask, so such a caller may catch up.
        """
        if number > self._round.number:
            raise ServiceError(f"round {number} is not open; the market has restarted")
        self.spoken_for.update(sites)
        if number < self._round.number:
            if any(self._asked_before.get(site, 0) >= number for site in sites):
                return None
            present: asyncio.Future[Round] = asyncio.get_running_loop().create_future()
            present.set_result(self._round)
            return present
        self._awaited.difference_update(sites)
        if not self._awaited:
            self._all_in.set()
        return self._next

    async def run(self, start: datetime) -> Agreement:
        market = self._scenario.market
        alone = await self._gathered(self._gate_s)
        if self._scenario.scheme:  # Its formula needs each bidder's electricity meter.
            alone = {
                site: bid
                for site, bid in alone.items()
                if any(each.commodity == Commodity.POWER for each in bid.positions)
            }
        if market.mode == "off" or not alone:
            return Agreement([])
        longest = max(len(position.net_kwh) for bid in alone.values() for position in bid.positions)
        self.steps, self._alone = min(longest, self._scenario.steps), alone
        hours = np.full(self.steps, in_hours(self._scenario.step))
        hours[0], rounds = self.first_hours, market.rounds * (market.mode == "coordinated")
        bids = {site: self._fitted(bid) for site, bid in alone.items()}
        if self._scenario.scheme and not rounds:
            positions = [position for bid in bids.values() for position in bid.positions]
            heat = [position for position in positions if position.commodity != Commodity.POWER]
            return Agreement(await self.compute(clear, heat, self._scenario.terms, hours.tolist()))
        formula = self._formula(start)
        return await agree(
            bids, self._scenario.terms, hours, self, rounds, _TOLERANCE, formula, self._start_prices
        )

    def _formula(self, start: datetime) -> Formula | None:
        """A rate that is not published yet is taken to be that of the last day that has one."""
        scenario = self._scenario
        if scenario.scheme is None or scenario.rate is None:
            return None
        edges_s = start.timestamp() + scenario.step.total_seconds() * np.arange(self.steps + 1)
        values = np.full(self.steps, np.nan)
        for days in range(_DAYS_LOOKED_BACK + 1):
            earlier = scenario.rate.required.means(edges_s - days * DAY_S)
            if not (
                unknown := np.isnan(values := np.where(np.isnan(values), earlier, values))
            ).any():
                break
        if unknown.all():
            raise ServiceError(f"{scenario.rate.key}: has no value for the last week")
        values[unknown] = values[~unknown].mean()
        return Formula(scenario.scheme, scenario.rates(edges_s, values))

    async def ask(self, quotes: Mapping[str, Quote]) -> Mapping[str, Bid]:
        began_s, waiting = monotonic(), self._next
        self._asked_before |= dict.fromkeys(self._round.quotes, self._round.number)
        self._round = Round(self._round.number + 1, quotes)
        self._awaited = set(quotes)
        self._bids = {}
        self._all_in = asyncio.Event()
        self._next = asyncio.get_running_loop().create_future()
        waiting.set_result(self._round)
        bids = await self._gathered(max(self._gate_s, (self._ends_s - began_s) / 3))
        self._longest_round_s = max(self._longest_round_s, monotonic() - began_s)
        return {
            site: self._fitted(bid) for site, bid in bids.items() if self._is_like_the_first(bid)
        }

    def compute(self, function: Callable[..., Any], *arguments: Any) -> Awaitable[Any]:
        return self._workers.run(_COMPUTE_WITHIN, function, *arguments)

    def has_time(self) -> bool:
        return monotonic() + 2 * self._longest_round_s < self._ends_s

    async def _gathered(self, within_s: float) -> dict[str, Bid]:
        with suppress(TimeoutError):
            async with asyncio.timeout(within_s):
                await self._all_in.wait()
        self._all_in.set()
        return {site: bid for site, (_, bid) in self._bids.items()}

    def _is_like_the_first(self, bid: Bid) -> bool:
        first = self._alone[bid.site]
        return {p.commodity for p in bid.positions} == {p.commodity for p in first.positions}

    def _fitted(self, bid: Bid) -> Bid:
        """Members may look ahead by different numbers of steps."""
        if all(len(position.net_kwh) == self.steps for position in bid.positions):
            return bid

        def fit(position: Position) -> Position:
            steps = np.arange(self.steps)
            net_kwh, buy, sell = (
                values.take(steps, mode="clip")
                for values in (position.net_kwh, position.buy_per_kwh, position.sell_per_kwh)
            )
            spare, within = position.spare, steps < len(position.net_kwh)
            spare = spare and Spare(*(values.take(steps, mode="clip") * within for values in spare))
            fitted = Position(position.site, net_kwh * within, buy, sell, position.commodity, spare)
            if position.stored_kwh is None:
                return fitted
            return replace(fitted, stored_kwh=position.stored_kwh.take(steps, mode="clip") * within)

        return replace(bid, positions=list(map(fit, bid.positions)))
