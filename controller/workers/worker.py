"""A worker: runs the pickled calls that come on standard input, one at a time."""

import os
import pickle
import signal
import struct
import sys
import threading
import time
from contextlib import suppress

from solver.assets.asset import RejectedPlanError

FRAME = struct.Struct("<Q")


def serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent decides when its workers stop.
    threading.Thread(target=_end_with_parent, args=(os.getppid(),), daemon=True).start()
    os.nice(5)  # Dispatch must not wait for a solve, even for a core.
    # CBC prints to descriptor 1 whatever it is told, so answers go out on a copy.
    with suppress(BrokenPipeError), os.fdopen(os.dup(1), "wb") as answers:
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
        while header := sys.stdin.buffer.read(FRAME.size):
            answer = answer_to(sys.stdin.buffer.read(*FRAME.unpack(header)))
            answers.write(FRAME.pack(len(answer)) + answer)
            answers.flush()


def load_solver() -> None:
    """Runs in a new worker, so that loading CBC is not counted against the first solve."""
    import solver.dispatch.policy  # noqa: F401


def answer_to(call: bytes) -> bytes:
    try:
        function, arguments = pickle.loads(call)
        return pickle.dumps((function(*arguments), None), pickle.HIGHEST_PROTOCOL)
    except RejectedPlanError as error:
        return pickle.dumps((None, ("rejected", f"the replay rejected the schedule: {error}")))
    except Exception as error:
        return pickle.dumps((None, ("failed", str(error) or type(error).__name__)))


def _end_with_parent(parent: int) -> None:
    """A worker that hangs in CBC would never see its input close."""
    while os.getppid() == parent:
        time.sleep(0.5)
    os._exit(1)
