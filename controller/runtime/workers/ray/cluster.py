"""A Ray cluster as the pool sees it: cores that come and go."""

import asyncio
import logging
import pickle
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from datetime import timedelta
from tempfile import TemporaryDirectory

from controller.runtime.workers.child import kill_child, start_child
from controller.runtime.workers.frames import BUFFER_BYTES, framed, read_frame
from controller.runtime.workers.job import Job

_log = logging.getLogger(__name__)

_HEARD_WITHIN = timedelta(seconds=20)
_BEGUN_WITHIN = timedelta(seconds=20)
_RETRY_AFTER_S = 30.0
_MOST_CORES = 256


class RayCluster:
    def __init__(self, address: str) -> None:
        self.address = address
        self.cores = 0
        self.problem: str | None = None
        """Why it is not being used."""
        self._socket_path = ""
        self._unfit: str | None = None

    async def stay_joined(self, on_cores: Callable[[], None]) -> None:
        while True:
            with TemporaryDirectory(prefix="sorc-") as folder:  # Only this user can enter it.
                self._socket_path, self._unfit = f"{folder}/relay", None
                relay = await start_child(
                    "controller.runtime.workers.ray.relay", self.address, self._socket_path
                )
                try:
                    assert relay.stdout
                    why = await self._follow(relay.stdout, on_cores)
                finally:
                    self.cores = 0
                    await kill_child(relay)
            problem = f"Ray at {self.address} cannot be used ({why}); local workers carry on"
            if problem != self.problem:
                _log.warning("%s", problem)
            self.problem = problem
            await asyncio.sleep(_RETRY_AFTER_S)

    async def run(self, jobs: Sequence[Job]) -> None:
        """As a worker process does. But a call that is lost here is left to a local worker."""
        begun = False
        with suppress(OSError, EOFError):
            reader, writer = await asyncio.open_unix_connection(
                self._socket_path, limit=BUFFER_BYTES
            )
            with closing(writer):
                writer.write(framed(pickle.dumps([job.call for job in jobs])))
                if refusal := await read_frame(reader, _BEGUN_WITHIN):
                    self._unfit = refusal.decode()
                else:
                    begun = True
                    await _answer(jobs, reader)
                    return
        lost = [job for job in jobs if not job.result.done()]
        # A lost node and a call that aborts its process look the same from here.
        for job in lost[:1] if begun else lost:
            job.stays_local = True

    async def _follow(self, reports: asyncio.StreamReader, on_cores: Callable[[], None]) -> str:
        """Until the cluster cannot be used. Returns why."""
        while not self._unfit:
            try:
                cores_or_problem = pickle.loads(await read_frame(reports, _HEARD_WITHIN))
            except (TimeoutError, EOFError):
                return "it does not answer"
            if isinstance(cores_or_problem, str):
                return cores_or_problem
            if (cores := min(cores_or_problem, _MOST_CORES)) != self.cores:
                _log.info("Ray at %s has %d cores", self.address, cores)
            self.cores, self.problem = cores, None
            on_cores()
        return self._unfit


async def _answer(jobs: Sequence[Job], reader: asyncio.StreamReader) -> None:
    for job in jobs:
        try:
            job.answer(await read_frame(reader, job.within))
        except TimeoutError:
            job.time_out()
            return
    # Hanging up before the task has ended would kill its worker.
    async with asyncio.timeout(_BEGUN_WITHIN.total_seconds()):
        await reader.read()
