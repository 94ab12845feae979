"""A clock that moves only when it is told to."""

import asyncio
import heapq
from datetime import datetime, timedelta
from itertools import count

from controller.runtime.clock import Clock


class SimulatedClock(Clock):
    def __init__(self, start: datetime) -> None:
        self._now = start
        self._elapsed = timedelta()
        self._sleepers: list[tuple[float, int, asyncio.Future[None]]] = []
        self._order = count()

    def now(self) -> datetime:
        return self._now

    def monotonic(self) -> float:
        return self._elapsed.total_seconds()

    async def sleep(self, seconds: float) -> None:
        waking = asyncio.get_running_loop().create_future()
        heapq.heappush(self._sleepers, (self.monotonic() + seconds, next(self._order), waking))
        await waking

    @property
    def sleepers(self) -> int:
        return sum(not waking.done() for _, _, waking in self._sleepers)

    def advance(self, time: timedelta) -> None:
        self._now += time
        self._elapsed += time
        while self._sleepers and self._sleepers[0][0] <= self.monotonic() + 1e-6:
            if not (waking := heapq.heappop(self._sleepers)[2]).done():
                waking.set_result(None)

    def set(self, now: datetime) -> None:
        """Jump the time of day, as an operator or NTP might. No time passes."""
        self._now = now
