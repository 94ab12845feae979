"""Runs calls in worker processes under a deadline that is enforced from outside.

The standard library's pool fails every job when one worker dies. Pebble's times its jobs by the
wall clock, and its workers share a lock that a killed one can keep. Here workers share nothing.
"""

import asyncio
import os
import pickle
import signal
import sys
from collections.abc import Callable
from contextlib import suppress
from datetime import timedelta
from typing import Any, Literal, Self, TypeVar, TypeVarTuple

from controller.errors import ServiceError
from controller.workers.worker import FRAME
from solver.parameters import format_duration

Arguments = TypeVarTuple("Arguments")
Result = TypeVar("Result")

_CALLS_BEFORE_RENEWAL = 5000  # CBC leaks a little native memory with each model.
_START_WITHIN_S = 60
_PROGRAM = "from controller.workers.worker import serve; serve()"


class WorkerError(ServiceError):
    """A call raised, overran its deadline or took its process down."""

    def __init__(self, kind: Literal["failed", "rejected", "timeout", "crashed"], message: str):
        super().__init__(message)
        self.kind = kind


class Workers:
    """Processes start when they are first needed, and are replaced when they fail."""

    def __init__(self, count: int | None = None) -> None:
        self.count = count or min(os.cpu_count() or 1, 8)
        self._all = [_Worker() for _ in range(self.count)]
        self._idle: asyncio.LifoQueue[_Worker] = asyncio.LifoQueue()
        for worker in self._all:
            self._idle.put_nowait(worker)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await asyncio.gather(*(worker.stop() for worker in self._all))

    @property
    def process_ids(self) -> list[int]:
        return [worker.process.pid for worker in self._all if worker.process]

    async def run(
        self, within: timedelta, function: Callable[[*Arguments], Result], *arguments: *Arguments
    ) -> Result:
        """The deadline runs from when a worker takes the call."""
        worker = await self._idle.get()
        try:
            result: Result = await worker.run(within, function, arguments)
            return result
        finally:
            self._idle.put_nowait(worker)


class _Worker:
    def __init__(self) -> None:
        self.process: asyncio.subprocess.Process | None = None
        self._calls = 0

    async def run(self, within: timedelta, function: object, arguments: object) -> Any:
        try:
            if not self.process or self.process.returncode or self._calls >= _CALLS_BEFORE_RENEWAL:
                await self._start()
            result, failure = await self._call(within.total_seconds(), function, arguments)
        except TimeoutError:
            await self.stop()
            message = f"the solve was stopped after {format_duration(within)}"
            raise WorkerError("timeout", message) from None
        except (OSError, EOFError):
            message = f"the solver's process ended with code {await self.stop()}"
            raise WorkerError("crashed", message) from None
        except asyncio.CancelledError:
            await self.stop()
            raise
        if failure:
            raise WorkerError(*failure)
        return result

    async def stop(self) -> int | None:
        process, self.process = self.process, None
        if process is None:
            return None
        if process.returncode is None:
            with suppress(ProcessLookupError):
                # Not process.kill(), which would reap a dead child and lose its exit code.
                os.kill(process.pid, signal.SIGKILL)
        await process.communicate()
        return process.returncode

    async def _start(self) -> None:
        await self.stop()
        single_thread = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        self.process = await asyncio.create_subprocess_exec(
            *(sys.executable, "-P", "-c", _PROGRAM),
            stdin=asyncio.subprocess.PIPE,
            stdout=asyncio.subprocess.PIPE,
            env=os.environ
            | single_thread
            | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
            limit=1 << 22,
        )
        self._calls = 0
        await self._call(_START_WITHIN_S, _load_solver, ())

    async def _call(self, seconds: float, function: object, arguments: object) -> Any:
        assert self.process and self.process.stdin and self.process.stdout
        call = pickle.dumps((function, arguments), pickle.HIGHEST_PROTOCOL)
        self._calls += 1
        async with asyncio.timeout(seconds):
            self.process.stdin.write(FRAME.pack(len(call)) + call)
            (size,) = FRAME.unpack(await self.process.stdout.readexactly(FRAME.size))
            return pickle.loads(await self.process.stdout.readexactly(size))


def _load_solver() -> None:
    """Runs in a new worker, so that loading CBC is not counted against the first solve."""
    import mip.cbc  # noqa: F401

    import solver.dispatch.policy  # noqa: F401
