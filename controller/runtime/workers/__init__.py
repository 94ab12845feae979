"""Worker processes, which keep CBC's crashes and overruns away from the controller."""

from controller.runtime.workers.job import WorkerError
from controller.runtime.workers.pool import Workers

__all__ = ["WorkerError", "Workers"]
