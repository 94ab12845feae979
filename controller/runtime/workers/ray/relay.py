"""The relay process: each connection to its socket is one batch of calls, run as one Ray task."""

import asyncio
import os
import pickle
import sys
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from datetime import timedelta
from functools import partial
from importlib.metadata import version
from typing import Any, BinaryIO

from controller.runtime.addresses import is_loopback
from controller.runtime.workers.child import become_child, silence
from controller.runtime.workers.frames import BUFFER_BYTES, framed, read_frame
from controller.runtime.workers.worker import answer_to, load_solver

_BATCHES_BEFORE_RENEWAL = 2000
_REPORT_EVERY_S = 1.0


def serve() -> None:
    """Keeps telling the parent how many cores the cluster has, or once why it cannot be used."""
    (address, socket_path), reports = sys.argv[1:], become_child()
    silence(2)
    os.environ["RAY_USAGE_STATS_ENABLED"] = "0"
    if is_loopback(address):  # Ray would put this machine's outside address in its place.
        os.environ["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] = "0"
    try:
        import ray

        ray.init(address, log_to_driver=False)
        asyncio.run(_relay(ray, socket_path, reports))
    except ImportError:
        _report(reports, "it is not installed; install sorc with the extra `ray`")
    except Exception as error:
        _report(reports, str(error).partition("\n")[0] or type(error).__name__)


def answers_to(calls: Sequence[bytes], sorc_version: str) -> Iterator[bytes]:
    """Runs on a node. It first says that it is ready, with no text, or else why it is not."""
    if version("sorc") != sorc_version:
        yield f"a node has sorc {version('sorc')}, not {sorc_version}".encode()
        return
    silence(1)
    load_solver()
    yield b""
    yield from map(answer_to, calls)


async def _relay(ray: Any, socket_path: str, reports: BinaryIO) -> None:
    # Ray's own retries would run a call that aborts CBC again, and past its deadline.
    task = ray.remote(max_retries=0, max_calls=_BATCHES_BEFORE_RENEWAL)(answers_to)
    forward = partial(_forward, ray, task, version("sorc"))
    await asyncio.start_unix_server(forward, socket_path, limit=BUFFER_BYTES)
    while True:
        _report(reports, int((await asyncio.to_thread(ray.cluster_resources)).get("CPU", 0)))
        await asyncio.sleep(_REPORT_EVERY_S)


async def _forward(
    ray: Any,
    task: Any,
    sorc_version: str,
    reader: asyncio.StreamReader,
    writer: asyncio.StreamWriter,
) -> None:
    """Hanging up kills the task. If the task is lost, the relay hangs up."""

    async def pass_on() -> None:
        with closing(writer), suppress(ray.exceptions.RayError):
            async for answer in answers:
                writer.write(framed(await answer))

    answers = task.remote(
        pickle.loads(await read_frame(reader, timedelta(minutes=1))), sorc_version
    )
    passing_on = asyncio.create_task(pass_on())
    with suppress(OSError):
        await reader.read()
    if not passing_on.done():
        passing_on.cancel()
        writer.close()
        ray.cancel(answers, force=True)


def _report(reports: BinaryIO, cores_or_problem: int | str) -> None:
    reports.write(framed(pickle.dumps(cores_or_problem)))
    reports.flush()
