"""What operators have told a site to do."""

from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum, auto

from controller.runtime.clock import CLOCK_SKEW


class Action(StrEnum):
    PAUSE = auto()
    RESUME = auto()
    OVERRIDE = auto()
    LIMIT = auto()
    """On the grid connection. The order's `device` is the key of the limit."""


@dataclass(frozen=True)
class Order:
    time: datetime
    operator: str
    site: str
    """Empty: all sites."""
    action: Action
    device: str | None = None
    power_kw: float | None = None
    until: datetime | None = None


class Orders:
    def __init__(self) -> None:
        self.pause: Order | None = None
        self._overrides: dict[str, Order] = {}

    def take(self, order: Order) -> None:
        if order.action == Action.PAUSE:
            self.pause = order
        elif order.device:
            self._overrides[order.device] = order
        else:
            self.pause, self._overrides = None, {}

    def overrides(self, now: datetime) -> dict[str, Order]:
        """Those that hold now. A clock set back ends an override rather than prolong it."""
        self._overrides = {
            device: order
            for device, order in self._overrides.items()
            if order.until and order.time - CLOCK_SKEW <= now < order.until
        }
        return self._overrides
