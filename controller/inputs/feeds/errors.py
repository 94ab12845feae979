"""How a feed fails."""

from controller.runtime.errors import ServiceError


class FeedError(ServiceError):
    """No usable answer. `wait_s` is how long the service wants to be left alone."""

    def __init__(self, cause: str, wait_s: float = 0.0) -> None:
        super().__init__(cause)
        self.wait_s = wait_s
