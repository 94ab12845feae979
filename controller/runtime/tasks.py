"""Background work, and waiting for the signal to stop."""

import asyncio
import resource
import signal
from collections.abc import AsyncIterator, Coroutine
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from threading import current_thread, main_thread
from typing import TypeVar

from controller.runtime.errors import ServiceError

Result = TypeVar("Result")


@asynccontextmanager
async def in_background(*work: Coroutine[None, None, None]) -> AsyncIterator[None]:
    """Runs the work while the block does. If any of it fails, so does the block."""
    try:
        async with asyncio.TaskGroup() as group:
            tasks = [group.create_task(each) for each in work]
            try:
                yield
            finally:
                for task in tasks:
                    task.cancel()
    except ExceptionGroup as failures:
        raise failures.exceptions[0] from None


def stop_signal() -> asyncio.Event:
    """From now on, SIGINT and SIGTERM set this and do nothing else."""
    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    return stop


def result_of(work: Coroutine[None, None, Result]) -> Result:
    """As `asyncio.run`, which at its end formats its task, and so each array in a result."""
    results: list[Result] = []

    async def main() -> None:
        results.append(await work)

    asyncio.run(main())
    return results[0]


def run_to_end(work: Coroutine[None, None, Result]) -> Result:
    """Ctrl-C, SIGTERM or a lost terminal cancels it, once, so that it can leave a plant safe."""

    async def main() -> Result:
        task = asyncio.current_task()
        assert task
        loop = asyncio.get_running_loop()
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            if current_thread() is main_thread() and signal.getsignal(number) != signal.SIG_IGN:
                loop.add_signal_handler(number, lambda: task.cancelling() or task.cancel())
        return await work

    try:
        return result_of(main())
    except asyncio.CancelledError:
        raise ServiceError("it was stopped before the end") from None


def run_until_stopped(service: AbstractAsyncContextManager[object]) -> None:
    """Enters the service, and leaves it in good order on SIGINT or SIGTERM."""

    async def main() -> None:
        stop = stop_signal()
        async with service:
            await stop.wait()

    # Each endpoint takes a descriptor, and the usual soft limit is 1,024.
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    asyncio.run(main())
