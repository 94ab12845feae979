"""One worker process, as its parent sees it."""

import asyncio
from collections.abc import Sequence
from datetime import timedelta

from controller.runtime.workers.child import kill_child, start_child
from controller.runtime.workers.frames import framed, read_frame
from controller.runtime.workers.job import Job, WorkerError
from controller.runtime.workers.worker import load_solver

_CALLS_BEFORE_RENEWAL = 20_000  # CBC leaks a little native memory with each model.
_START_WITHIN = timedelta(seconds=60)


class WorkerProcess:
    def __init__(self) -> None:
        self.process: asyncio.subprocess.Process | None = None
        self._calls = 0

    async def run(self, jobs: Sequence[Job]) -> None:
        """Answers the jobs in turn. One that ends the process leaves those after it unanswered."""
        job = jobs[0]
        try:
            if not self.process or self.process.returncode or self._calls >= _CALLS_BEFORE_RENEWAL:
                await self._start()
            answers = self._send(jobs)
            for job in jobs:
                job.answer(await read_frame(answers, job.within))
        except TimeoutError:
            await self.stop()
            job.time_out()
        except (OSError, EOFError):
            message = f"the solver's process ended with code {await self.stop()}"
            job.fail(WorkerError("crashed", message))

    async def stop(self) -> int | None:
        process, self.process = self.process, None
        return await kill_child(process) if process else None

    async def _start(self) -> None:
        await self.stop()
        self.process = await start_child("controller.runtime.workers.worker")
        self._calls = 0
        await read_frame(self._send([Job.of(_START_WITHIN, load_solver, ())]), _START_WITHIN)

    def _send(self, jobs: Sequence[Job]) -> asyncio.StreamReader:
        assert self.process and self.process.stdin and self.process.stdout
        self._calls += len(jobs)
        self.process.stdin.write(b"".join(framed(job.call) for job in jobs))
        return self.process.stdout
