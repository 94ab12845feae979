"""A call on its way to a worker, and how it can fail."""

import asyncio
import pickle
from dataclasses import dataclass
from datetime import timedelta
from typing import Any, Literal

from controller.runtime.errors import ServiceError
from controller.runtime.workers.frames import pickled
from solver.parameters import format_duration


class WorkerError(ServiceError):
    """A call raised, overran its deadline or took its process down."""

    def __init__(self, kind: Literal["failed", "rejected", "timeout", "crashed"], message: str):
        super().__init__(message)
        self.kind = kind


@dataclass(eq=False)
class Job:
    within: timedelta
    call: bytes
    result: asyncio.Future[Any]
    stays_local: bool = False

    @classmethod
    def of(cls, within: timedelta, function: object, arguments: object) -> "Job":
        call = pickled((function, arguments))
        return cls(within, call, asyncio.get_running_loop().create_future())

    def answer(self, answer: bytes) -> None:
        result, failure = pickle.loads(answer)
        if failure:
            self.fail(WorkerError(*failure))
        elif not self.result.done():
            self.result.set_result(result)

    def time_out(self) -> None:
        self.fail(
            WorkerError("timeout", f"the solve was stopped after {format_duration(self.within)}")
        )

    def fail(self, error: WorkerError) -> None:
        if not self.result.done():
            self.result.set_exception(error)
