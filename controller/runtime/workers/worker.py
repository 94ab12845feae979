"""A worker: runs the pickled calls that come on standard input, one at a time."""

import os
import pickle
import sys
from contextlib import suppress
from typing import Literal

from controller.runtime.garbage import collect_less_often
from controller.runtime.workers.child import become_child
from controller.runtime.workers.frames import LENGTH, framed, pickled
from solver.site.asset import RejectedPlanError


def serve() -> None:
    collect_less_often()
    os.nice(5)  # Dispatch must not wait for a solve, even for a core.
    with suppress(BrokenPipeError), become_child() as answers:
        while header := sys.stdin.buffer.read(LENGTH.size):
            answers.write(framed(answer_to(sys.stdin.buffer.read(*LENGTH.unpack(header)))))
            answers.flush()


def load_solver() -> None:
    """Runs in a new worker, so that loading CBC is not counted against the first solve."""
    import solver.dispatch.policy  # noqa: F401


def answer_to(call: bytes) -> bytes:
    try:
        function, arguments = pickle.loads(call)
        return pickled((function(*arguments), None))
    except Exception as error:
        return pickle.dumps((None, failure_of(error)))


def failure_of(error: Exception) -> tuple[Literal["rejected", "failed"], str]:
    if isinstance(error, RejectedPlanError):
        return "rejected", f"the replay rejected the schedule: {error}"
    return "failed", str(error) or type(error).__name__
