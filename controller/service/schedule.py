"""APScheduler drives the loop's two ticks on the machine's clock."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from datetime import UTC, datetime, timedelta
from functools import partial

from apscheduler.schedulers.asyncio import AsyncIOScheduler
from apscheduler.triggers.base import BaseTrigger

from controller.loop.controller import Controller
from controller.runtime.tasks import in_background
from controller.service.turns import turns_of

_LONGEST_SETTLING = timedelta(seconds=1)


class _Every(BaseTrigger):  # type: ignore[misc]
    """Fires a little after each multiple of a period.

    It counts from now and not from its last run, so a clock set far forward makes one run and not
    a list of all that were missed.
    """

    def __init__(self, period: timedelta, after: timedelta) -> None:
        self._period = period
        self._origin = datetime(1970, 1, 1, tzinfo=UTC) + after

    def get_next_fire_time(self, _previous: datetime | None, now: datetime) -> datetime:
        return self._origin + self._period * ((now - self._origin) // self._period + 1)


@asynccontextmanager
async def scheduled(controller: Controller) -> AsyncIterator[None]:
    """Planning is looked at as often as dispatch, but solves only for sites that are due."""
    period = controller.scenario.controller.dispatch_every
    # Endpoints sample on multiples of the period, so their readings are in by then.
    settling = min(period / 5, _LONGEST_SETTLING)
    scheduler = AsyncIOScheduler(timezone=UTC)
    running: set[asyncio.Task[object]] = set()

    async def run(tick: Callable[[datetime], Awaitable[None]]) -> None:
        task = asyncio.current_task()
        assert task
        running.add(task)
        try:
            await tick(datetime.now(UTC))
        except asyncio.CancelledError:
            pass  # Shutting down, which APScheduler would log as a failure.
        finally:
            running.discard(task)

    def add(name: str, tick: Callable[[datetime], Awaitable[None]], after: timedelta) -> None:
        scheduler.add_job(run, _Every(period, after), [tick], name=name, misfire_grace_time=None)

    for turn in turns_of(controller.scenario):
        add("dispatch", partial(controller.dispatch, names=turn.sites), turn.phase + settling)
    add("plan", controller.plan, settling)
    scheduler.start()
    try:
        async with in_background(_follow_clock(scheduler, period)):
            yield
    finally:
        scheduler.shutdown(wait=False)
        await asyncio.gather(*running, return_exceptions=True)


async def _follow_clock(scheduler: AsyncIOScheduler, period: timedelta) -> None:
    """After the clock is set back, a job would wait until it has caught up again."""
    while True:
        await asyncio.sleep(period.total_seconds() / 2)
        for job in scheduler.get_jobs():
            if job.next_run_time - datetime.now(UTC) > period:
                job.reschedule(job.trigger)
