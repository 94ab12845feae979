"""The market itself: it holds each member's position and clears them."""

import asyncio
from collections.abc import AsyncIterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Protocol

import numpy as np

from controller.scenario import Scenario
from controller.workers import Workers
from solver.inputs import Floats
from solver.market import Position, Trade, clear
from solver.parameters import in_hours

_CLEAR_WITHIN = timedelta(seconds=60)


@dataclass(frozen=True)
class Submission:
    position: Position
    start: datetime
    revision: int


@dataclass(frozen=True)
class Clearing:
    start: datetime
    trades: Sequence[Trade]


class Market(Protocol):
    """The market as a controller uses it, in its own process or across gRPC."""

    async def submit(self, submissions: Sequence[Submission]) -> None: ...

    async def clear(self, start: datetime, steps: int) -> Clearing: ...


class Exchange:
    def __init__(self, scenario: Scenario, workers: Workers) -> None:
        self.scenario = scenario
        self._workers = workers
        self._book: dict[str, Submission] = {}
        self._latest: Clearing | None = None
        self._cleared = asyncio.Condition()

    async def submit(self, submissions: Sequence[Submission]) -> None:
        for submission in submissions:
            held = self._book.get(submission.position.site)
            if held is None or held.revision < submission.revision:
                self._book[submission.position.site] = submission

    async def clear(self, start: datetime, steps: int) -> Clearing:
        trades: list[Trade] = []
        if self.scenario.market.mode != "off":
            positions = [self._window(held, start, steps) for held in self._book.values()]
            hours = [in_hours(self.scenario.step)] * steps
            terms = self.scenario.terms
            trades = await self._workers.run(_CLEAR_WITHIN, clear, positions, terms, hours)
        clearing = Clearing(start, trades)
        async with self._cleared:
            self._latest = clearing
            self._cleared.notify_all()
        return clearing

    async def clearings(self) -> AsyncIterator[Clearing]:
        """The latest clearing, and then each newer one."""
        seen = None
        while True:
            async with self._cleared:
                while self._latest is None or self._latest is seen:
                    await self._cleared.wait()
                seen = self._latest
            yield seen

    def _window(self, held: Submission, start: datetime, steps: int) -> Position:
        """A position over the steps from `start`. Where it does not reach, the site is absent."""
        position = held.position
        index = np.arange(steps) + (start - held.start) // self.scenario.step
        inside = (index >= 0) & (index < len(position.net_kwh))

        def cut(values: Floats) -> Floats:
            return np.where(inside, values.take(index, mode="clip"), 0.0)

        series = (position.net_kwh, position.buy_per_kwh, position.sell_per_kwh)
        return Position(position.site, *map(cut, series))
