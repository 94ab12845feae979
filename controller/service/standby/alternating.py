"""A process that stands by and leads by turns, for as long as it runs."""

import asyncio
import logging
from collections.abc import AsyncIterator, Callable
from contextlib import AbstractAsyncContextManager, asynccontextmanager

from controller.runtime.store.connection import StoreError
from controller.runtime.tasks import in_background
from controller.service.standby.election import Election, Tenure

_log = logging.getLogger(__name__)


@asynccontextmanager
async def alternating(
    election: Election,
    standing_by: Callable[[], AbstractAsyncContextManager[object]],
    leading: Callable[[Tenure], AbstractAsyncContextManager[object]],
) -> AsyncIterator[None]:
    """Each tenure begins from the store alone, as a restart does.

    On leaving, a leader stores what it holds and resigns, so that a standby need not wait.
    """
    stopped = asyncio.Event()

    def open_tenure() -> Tenure | None:
        return tenure if (tenure := election.tenure) and not tenure.is_wound_up else None

    async def alternate() -> None:
        while not election.is_withdrawn:
            if tenure := open_tenure():
                await _lead(election, tenure, leading)
            else:
                async with standing_by():
                    await election.until(open_tenure)
        stopped.set()

    async with election.held(), in_background(alternate()):
        yield
        election.withdraw()
        await stopped.wait()


async def _lead(
    election: Election,
    tenure: Tenure,
    leading: Callable[[Tenure], AbstractAsyncContextManager[object]],
) -> None:
    _log.info("leading, in epoch %d", tenure.epoch)
    try:
        async with leading(tenure):
            await election.until(lambda: tenure.ended_by)
            election.end(tenure, "it was told to stop")
            _log.info("stepping down, as %s", tenure.ended_by)
    except StoreError as error:
        election.end(tenure, str(error), make_way=True)
        _log.warning("this tenure ends without the store: %s", error)
    finally:
        election.wind_up(tenure)
