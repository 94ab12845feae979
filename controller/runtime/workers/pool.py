"""Runs calls in worker processes under a deadline that is enforced from outside.

The standard library's pool fails every job when one worker dies. Pebble's times its jobs by the
wall clock, and its workers share a lock that a killed one can keep. Here workers share nothing.
"""

import asyncio
import os
from collections import deque
from collections.abc import Callable, Coroutine, Iterable
from datetime import timedelta
from typing import Self, TypeVar, TypeVarTuple

from controller.runtime.workers.job import Job
from controller.runtime.workers.process import WorkerProcess
from controller.runtime.workers.ray.cluster import RayCluster

Arguments = TypeVarTuple("Arguments")
Result = TypeVar("Result")

_LARGEST_BATCH = 32


class Workers:
    """Processes start when they are first needed, and are replaced when they fail.

    The cores of a Ray cluster take calls from the same queue, for as long as they can be reached.
    """

    def __init__(self, count: int | None = None, ray_address: str | None = None) -> None:
        self.cluster = RayCluster(ray_address) if ray_address else None
        self._local = [WorkerProcess() for _ in range(count or min(os.cpu_count() or 1, 8))]
        self._idle, self._busy_cores = self._local[::-1], 0
        self._waiting: deque[Job] = deque()
        self._waiting_here: deque[Job] = deque()
        self._tasks: set[asyncio.Task[None]] = set()

    async def __aenter__(self) -> Self:
        if self.cluster:
            self._start(self.cluster.stay_joined(self._hand_out))
        return self

    async def __aexit__(self, *_: object) -> None:
        for queue in (self._waiting, self._waiting_here):
            while queue:
                queue.pop().result.cancel()
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        await asyncio.gather(*(worker.stop() for worker in self._local))

    @property
    def count(self) -> int:
        """How many calls can run at once."""
        return len(self._local) + (self.cluster.cores if self.cluster else 0)

    @property
    def process_ids(self) -> list[int]:
        return [worker.process.pid for worker in self._local if worker.process]

    async def run(
        self, within: timedelta, function: Callable[[*Arguments], Result], *arguments: *Arguments
    ) -> Result:
        """The deadline runs from when a worker begins the call. Raises `WorkerError`."""
        job = Job.of(within, function, arguments)
        self._waiting.append(job)
        self._recruit()
        result: Result = await job.result
        return result

    async def keep_busy(self, calls: Iterable[Coroutine[None, None, Result]]) -> list[Result]:
        """As `asyncio.gather`, for many coroutines that each prepare a call and `run` it.

        One begins in each turn of the event loop, and only a few ahead of the workers. So these
        solve while the next calls are prepared, and other tasks are not kept waiting.
        """
        room, tasks = asyncio.Semaphore(4 * _LARGEST_BATCH * self.count), []
        try:
            for call in calls:
                tasks.append(task := asyncio.create_task(call))
                task.add_done_callback(lambda _: room.release())
                await room.acquire()
                await asyncio.sleep(0)
            return await asyncio.gather(*tasks)
        finally:
            for task in tasks:
                task.cancel()

    def _hand_out(self) -> None:
        for _ in range(len(self._waiting) + len(self._waiting_here)):
            if not self._recruit():
                break

    def _recruit(self) -> bool:
        """Puts one more to work, if any is free. Local ones come first: their calls cost least."""
        if self._idle:
            self._start(self._work_here(self._idle.pop()))
        elif self.cluster and self._waiting and self._busy_cores < self.cluster.cores:
            self._busy_cores += 1
            self._start(self._work_there(self.cluster))
        else:
            return False
        return True

    def _start(self, work: Coroutine[None, None, None]) -> None:
        self._tasks.add(task := asyncio.create_task(work))
        task.add_done_callback(self._tasks.discard)

    async def _work_here(self, worker: WorkerProcess) -> None:
        try:
            while queue := self._waiting_here or self._waiting:
                await self._run_batch(worker, queue)
        finally:
            self._idle.append(worker)

    async def _work_there(self, cluster: RayCluster) -> None:
        try:
            while self._waiting and self._busy_cores <= cluster.cores:
                await self._run_batch(cluster, self._waiting)
        finally:
            self._busy_cores -= 1

    async def _run_batch(self, worker: WorkerProcess | RayCluster, queue: deque[Job]) -> None:
        """Calls go out in batches, so that a worker never waits for its next one."""
        size = min(-(-len(queue) // (2 * self.count)), _LARGEST_BATCH)
        batch = [job for _ in range(size) if not (job := queue.popleft()).result.done()]
        try:
            if batch:
                await worker.run(batch)
        except asyncio.CancelledError:
            for job in batch:
                job.result.cancel()
            raise
        for job in reversed(batch):
            if not job.result.done():
                (self._waiting_here if job.stays_local else self._waiting).appendleft(job)
        self._hand_out()
