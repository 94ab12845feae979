"""Worker processes, which keep CBC's crashes and overruns away from the controller."""

from controller.workers.pool import WorkerError, Workers

__all__ = ["WorkerError", "Workers"]
