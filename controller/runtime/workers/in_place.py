"""Stands in for the workers, for a loop that itself runs in one."""

from collections.abc import Callable
from datetime import timedelta

from controller.runtime.workers.job import WorkerError
from controller.runtime.workers.pool import Arguments, Result, Workers
from controller.runtime.workers.worker import failure_of


class InPlace(Workers):
    """Makes each call at once. Nothing enforces its deadline, or outlives its crash."""

    async def run(
        self, within: timedelta, function: Callable[[*Arguments], Result], *arguments: *Arguments
    ) -> Result:
        try:
            return function(*arguments)
        except Exception as error:
            raise WorkerError(*failure_of(error)) from error
