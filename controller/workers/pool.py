"""Runs calls in worker processes under a deadline that is enforced from outside.

The standard library's pool fails every job when one worker dies. Pebble's times its jobs by the
wall clock, and its workers share a lock that a killed one can keep. Here workers share nothing.
"""

import asyncio
import os
from collections import deque
from collections.abc import Callable
from datetime import timedelta
from typing import Self, TypeVar, TypeVarTuple

from controller.workers.job import Job
from controller.workers.process import WorkerProcess

Arguments = TypeVarTuple("Arguments")
Result = TypeVar("Result")

_LARGEST_BATCH = 32


class Workers:
    """Processes start when they are first needed, and are replaced when they fail."""

    def __init__(self, count: int | None = None) -> None:
        self.count = count or min(os.cpu_count() or 1, 8)
        self._all = [WorkerProcess() for _ in range(self.count)]
        self._idle = self._all[::-1]
        self._waiting: deque[Job] = deque()
        self._working: set[asyncio.Task[None]] = set()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        for waiting in (*self._working, *(job.result for job in self._waiting)):
            waiting.cancel()
        await asyncio.gather(*self._working, return_exceptions=True)
        await asyncio.gather(*(worker.stop() for worker in self._all))

    @property
    def process_ids(self) -> list[int]:
        return [worker.process.pid for worker in self._all if worker.process]

    async def run(
        self, within: timedelta, function: Callable[[*Arguments], Result], *arguments: *Arguments
    ) -> Result:
        """The deadline runs from when a worker begins the call. Raises `WorkerError`."""
        job = Job.of(within, function, arguments)
        self._waiting.append(job)
        if self._idle:
            self._working.add(task := asyncio.create_task(self._work(self._idle.pop())))
            task.add_done_callback(self._working.discard)
        result: Result = await job.result
        return result

    async def _work(self, worker: WorkerProcess) -> None:
        """Calls go out in batches, so that a worker never waits for its next one."""
        try:
            while self._waiting:
                size = min(-(-len(self._waiting) // (2 * self.count)), _LARGEST_BATCH)
                batch = [self._waiting.popleft() for _ in range(size)]
                await worker.run([job for job in batch if not job.result.done()])
                self._waiting.extendleft(job for job in reversed(batch) if not job.result.done())
        finally:
            self._idle.append(worker)
