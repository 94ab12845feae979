"""Counts progress that is made in other processes, as the length of a file."""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from controller.runtime.tasks import in_background

_LOOK_EVERY_S = 0.2


@asynccontextmanager
async def tally(on_each: Callable[[], None]) -> AsyncIterator[Callable[[int], None]]:
    """Yields the call that adds to the count, which can be sent to a worker."""

    async def follow() -> None:
        while True:
            await asyncio.sleep(_LOOK_EVERY_S)
            for _ in marks.read():
                on_each()

    with TemporaryDirectory() as folder, (path := Path(folder, "tally")).open("w+b") as marks:
        async with in_background(follow()):
            yield partial(_add, path)


def _add(path: Path, count: int) -> None:
    """A worker on another machine has no such folder, and goes uncounted."""
    with suppress(OSError), path.open("ab", buffering=0) as marks:
        marks.write(bytes(count))
