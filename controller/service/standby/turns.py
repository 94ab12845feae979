"""A process that stands by and leads by turns, for as long as it runs."""

import asyncio
import logging
from collections.abc import AsyncIterator, Callable
from contextlib import AbstractAsyncContextManager, asynccontextmanager

from controller.runtime.store.connection import StoreError
from controller.runtime.tasks import in_background
from controller.service.standby.election import Election, Turn

_log = logging.getLogger(__name__)


@asynccontextmanager
async def taking_turns(
    election: Election,
    standing_by: Callable[[], AbstractAsyncContextManager[object]],
    leading: Callable[[Turn], AbstractAsyncContextManager[object]],
) -> AsyncIterator[None]:
    """Each turn begins from the store alone, as a restart does.

    On leaving, a leader stores what it holds and resigns, so that a standby need not wait.
    """
    stopped = asyncio.Event()

    def open_turn() -> Turn | None:
        return turn if (turn := election.turn) and not turn.is_wound_up else None

    async def alternate() -> None:
        while not election.is_withdrawn:
            if turn := open_turn():
                await _lead(election, turn, leading)
            else:
                async with standing_by():
                    await election.until(open_turn)
        stopped.set()

    async with election.held(), in_background(alternate()):
        yield
        election.withdraw()
        await stopped.wait()


async def _lead(
    election: Election, turn: Turn, leading: Callable[[Turn], AbstractAsyncContextManager[object]]
) -> None:
    _log.info("leading, in epoch %d", turn.epoch)
    try:
        async with leading(turn):
            await election.until(lambda: turn.ended_by)
            election.end(turn, "it was told to stop")
            _log.info("stepping down, as %s", turn.ended_by)
    except StoreError as error:
        election.end(turn, str(error), make_way=True)
        _log.warning("this turn ends without the store: %s", error)
    finally:
        election.wind_up(turn)
