"""Keeps feeds fresh while a service runs."""

import asyncio
import logging
from collections.abc import AsyncIterator, Callable, Iterable, Sequence
from contextlib import asynccontextmanager

from controller.inputs.feeds.feed import Feed
from controller.runtime.clock import Clock
from controller.runtime.tasks import in_background

_log = logging.getLogger(__name__)
_LOOK_EVERY_S = 1.0
_MOST_AT_ONCE = 4


def prepare(feeds: Iterable[Feed]) -> None:
    """Checks the tokens and reads the caches, so that a start waits for no service."""
    for feed in feeds:
        feed.token()
        feed.recall()


def log_problem(feed: Feed, changed: bool) -> None:
    if feed.problem:
        _log.warning("%s; the values so far are kept", feed.problem)


@asynccontextmanager
async def following(
    feeds: Sequence[Feed], clock: Clock, tell: Callable[[Feed, bool], None] = log_problem
) -> AsyncIterator[None]:
    """After each attempt, `tell` hears of the feed and of whether its values changed."""
    turns = asyncio.Semaphore(_MOST_AT_ONCE)

    async def follow(feed: Feed) -> None:
        _log.info("following %s. Licence: %s", feed.name, feed.licence)
        while True:
            if feed.is_due(clock.now().timestamp()):
                async with turns:
                    changed = await feed.renew(clock.now().timestamp())
                tell(feed, changed)
            await asyncio.sleep(_LOOK_EVERY_S)

    async with in_background(*map(follow, feeds)):
        yield
