"""Worker processes, which keep CBC's crashes and overruns away from the controller."""

from controller.workers.job import WorkerError
from controller.workers.pool import Workers

__all__ = ["WorkerError", "Workers"]
