"""The market itself: an auction for each step, and the ledger behind them."""

import asyncio
from collections.abc import AsyncIterator, Collection, Sequence
from datetime import datetime
from typing import Any

from controller.inputs.scenario import Scenario
from controller.market.auction import Auction
from controller.market.ledger.ledger import Ledger
from controller.market.ledger.records import MeterTotal
from controller.market.messages import Clearing, Round
from controller.runtime.clock import CLOCK_SKEW, Clock, iso
from controller.runtime.errors import InputError, ServiceError
from controller.runtime.workers import Workers
from solver.market.bids import Agreement, Bid, Quote
from solver.parameters import in_hours


class Exchange:
    """Takes bids and meter totals. It runs in the controller, or behind `sorc market`."""

    def __init__(
        self, scenario: Scenario, workers: Workers, clock: Clock, ledger: Ledger | None = None
    ) -> None:
        """Without a ledger nothing is kept or settled, as suits shadow mode and backtests."""
        self.scenario, self.ledger = scenario, ledger
        self._workers, self.clock = workers, clock
        self._expected = {member.name for member in scenario.members}
        self._held: dict[datetime, tuple[Auction, asyncio.Task[Clearing]]] = {}
        self._opening = asyncio.Lock()
        self._latest: Clearing | None = None
        self._cleared = asyncio.Condition()

    async def close(self) -> None:
        for _, ending in self._held.values():
            ending.cancel()
        await asyncio.gather(*(ending for _, ending in self._held.values()), return_exceptions=True)

    async def submit(
        self, start: datetime, number: int, revision: int, bids: Sequence[Bid]
    ) -> None:
        if isinstance(found := await self._find(start), tuple):
            found[0].take(number, revision, bids)

    async def clear(self, start: datetime, number: int, sites: Collection[str]) -> Round | Clearing:
        found, sites = await self._find(start), set(sites)
        self._expected |= sites
        if isinstance(found, Clearing):
            return found.about(sites)
        auction, ending = found
        following = None if ending.done() else auction.after(number, sites)
        either: list[asyncio.Future[Any]] = [ending, following] if following else [ending]
        await asyncio.wait(either, return_when=asyncio.FIRST_COMPLETED)
        answer = following.result() if following and following.done() else ending.result()
        return answer.about(sites)

    async def submit_totals(self, totals: Sequence[MeterTotal]) -> list[bool]:
        """Whether each changed anything."""
        if self.ledger is None:
            return [False] * len(totals)
        return await self.ledger.take_totals(totals, self.clock.now())

    def check_totals(self, totals: Sequence[MeterTotal]) -> None:
        """For those from outside. Nobody can know a total before its time is over."""
        if self.ledger is None:
            raise ServiceError("a controller in shadow mode keeps no ledger")
        now, members = self.clock.now(), self.members
        for index, total in enumerate(totals):
            if total.site not in members:
                raise InputError(f"totals[{index}].site: no member is or was {total.site!r:.70}")
            if (total.end or total.start) > now:
                raise InputError(f"totals[{index}].start: that step is not over; check the clocks")

    @property
    def members(self) -> Collection[str]:
        """Also those that have left."""
        return self.ledger.members if self.ledger else {m.name for m in self.scenario.members}

    async def clearings(self) -> AsyncIterator[Clearing]:
        """The latest clearing, and then each newer one."""
        seen = None
        while True:
            async with self._cleared:
                while self._latest is None or self._latest is seen:
                    await self._cleared.wait()
                seen = self._latest
            yield seen

    async def _find(self, start: datetime) -> tuple[Auction, asyncio.Task[Clearing]] | Clearing:
        """The step's auction, opened if need be, or what the store has of it."""
        async with self._opening:
            held = self._held.get(start)
            if held and not (held[1].done() and held[1].exception()):
                return held
            now, step = self.clock.now(), self.scenario.step
            if kept := self.ledger and await self.ledger.agreed(start, now):
                return Clearing(start, kept[0], Agreement(kept[1]))
            if not start - CLOCK_SKEW <= now < start + step:
                raise InputError(f"start: {iso(start)} is not the present step; check the clocks")
            first_hours = in_hours(min(start + step - now, step))
            auction = Auction(
                self.scenario, first_hours, self._expected, self._workers, self._last_prices(start)
            )
            self._held = {other: each for other, each in self._held.items() if not each[1].done()}
            self._held[start] = auction, asyncio.create_task(self._hold(start, auction))
            return self._held[start]

    def _last_prices(self, start: datetime) -> dict[str, Quote]:
        """Those of the last auction, moved on to this one's steps."""
        last = self._latest
        steps = round((start - last.start) / self.scenario.step) if last else 0
        if last is None or not 0 < steps < self.scenario.steps:
            return {}
        return {site: quote.later(steps) for site, quote in last.agreement.prices.items()}

    async def _hold(self, start: datetime, auction: Auction) -> Clearing:
        """A silent member is waited for once. Nobody hears of a trade until it is stored."""
        clearing = Clearing(start, auction.first_hours, await auction.run(start))
        self._expected = set(auction.spoken_for)
        if self.ledger:
            await self.ledger.keep_agreement(
                start, auction.first_hours, clearing.agreement, auction.steps, auction.tariffs
            )
        async with self._cleared:
            self._latest = clearing
            self._cleared.notify_all()
        return clearing
