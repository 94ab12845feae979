"""One worker process, as its parent sees it."""

import asyncio
import os
import signal
import sys
from collections.abc import Sequence
from contextlib import suppress
from datetime import timedelta

from controller.workers.job import Job, WorkerError
from controller.workers.worker import FRAME, load_solver

_CALLS_BEFORE_RENEWAL = 20_000  # CBC leaks a little native memory with each model.
_START_WITHIN = timedelta(seconds=60)
_PROGRAM = "from controller.workers.worker import serve; serve()"


class WorkerProcess:
    def __init__(self) -> None:
        self.process: asyncio.subprocess.Process | None = None
        self._calls = 0

    async def run(self, jobs: Sequence[Job]) -> None:
        """Answers the jobs in turn. One that ends the process leaves those after it unanswered."""
        if not jobs:
            return
        job = jobs[0]
        try:
            if not self.process or self.process.returncode or self._calls >= _CALLS_BEFORE_RENEWAL:
                await self._start()
            self._send(jobs)
            for job in jobs:
                job.answer(await self._receive(job.within))
        except TimeoutError:
            await self.stop()
            job.time_out()
        except (OSError, EOFError):
            message = f"the solver's process ended with code {await self.stop()}"
            job.fail(WorkerError("crashed", message))
        except asyncio.CancelledError:
            for job in jobs:
                job.result.cancel()
            raise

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
        settings = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        settings["PYTHONPATH"] = os.pathsep.join(filter(None, sys.path))
        self.process = await asyncio.create_subprocess_exec(
            *(sys.executable, "-P", "-c", _PROGRAM),
            stdin=asyncio.subprocess.PIPE,
            stdout=asyncio.subprocess.PIPE,
            env=os.environ | settings,
            limit=1 << 22,
        )
        self._calls = 0
        self._send([Job.of(_START_WITHIN, load_solver, ())])
        await self._receive(_START_WITHIN)

    def _send(self, jobs: Sequence[Job]) -> None:
        assert self.process and self.process.stdin
        self._calls += len(jobs)
        self.process.stdin.write(b"".join(FRAME.pack(len(job.call)) + job.call for job in jobs))

    async def _receive(self, within: timedelta) -> bytes:
        assert self.process and self.process.stdout
        async with asyncio.timeout(within.total_seconds()):
            (size,) = FRAME.unpack(await self.process.stdout.readexactly(FRAME.size))
            return await self.process.stdout.readexactly(size)
