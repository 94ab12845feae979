"""A Python process that serves this one over its standard input and output."""

import asyncio
import os
import signal
import sys
import threading
import time
from contextlib import suppress
from typing import BinaryIO

from controller.runtime.workers.frames import BUFFER_BYTES

_SETTINGS = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    # Otherwise glibc returns each large array to the system, and a policy spends a third of its
    # time on faulting the same pages in again.
    "MALLOC_MMAP_THRESHOLD_": str(1 << 25),
    "MALLOC_TRIM_THRESHOLD_": str(1 << 26),
}


async def start_child(module: str, *arguments: str) -> asyncio.subprocess.Process:
    """Runs the module's `serve`. It is never a fork, which gRPC would not survive."""
    settings = _SETTINGS | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
    return await asyncio.create_subprocess_exec(
        *(sys.executable, "-P", "-c", f"from {module} import serve; serve()", *arguments),
        stdin=asyncio.subprocess.PIPE,
        stdout=asyncio.subprocess.PIPE,
        env=os.environ | settings,
        limit=BUFFER_BYTES,
    )


async def kill_child(process: asyncio.subprocess.Process) -> int | None:
    """Its exit code."""
    if process.returncode is None:
        with suppress(ProcessLookupError):
            # Not process.kill(), which would reap a dead child and lose its exit code.
            os.kill(process.pid, signal.SIGKILL)
    await process.communicate()
    return process.returncode


def become_child() -> BinaryIO:
    """Called in the child. Returns the way to the parent."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent decides when its children stop.
    threading.Thread(target=_end_with_parent, args=(os.getppid(),), daemon=True).start()
    answers = os.fdopen(os.dup(1), "wb")
    silence(1)
    return answers


def silence(descriptor: int) -> None:
    """CBC and Ray print whatever they are told."""
    with open(os.devnull, "wb") as nowhere:  # noqa: PTH123
        os.dup2(nowhere.fileno(), descriptor)


def _end_with_parent(parent: int) -> None:
    """A child that hangs would never see its input close."""
    while os.getppid() == parent:
        time.sleep(0.5)
    os._exit(1)
