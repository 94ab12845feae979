"""What a simulated site needs from each of its devices."""

from abc import ABC, abstractmethod
from collections import defaultdict
from datetime import datetime
from typing import NamedTuple

from controller.devices.readings import Reading
from controller.devices.setpoints import Rating
from simulators.plant.surroundings import Ambient

INSTANT_H = 1e-6


class Flow(NamedTuple):
    """Into the site's two buses."""

    power_kw: float = 0.0
    heat_kw: float = 0.0


class Part(ABC):
    rating: Rating | None = None

    def __init__(self) -> None:
        self.setpoint_kw = 0.0
        self.running_cost = 0.0
        self.energy_kwh = defaultdict[str, float](float)
        """So far, by the columns of a schedule."""

    @abstractmethod
    def flow(self, ambient: Ambient) -> Flow:
        """At this instant."""

    @abstractmethod
    def advance(self, hours: float, ambient: Ambient) -> Flow:
        """Let time pass, and return the mean."""

    @abstractmethod
    def reading(self, now: datetime, ambient: Ambient) -> Reading: ...

    def answers(self, ambient: Ambient) -> bool:
        """False while it can be neither read nor written."""
        return True

    def levels(self) -> dict[str, float]:
        return {}

    def _count(self, hours: float, **powers_kw: float) -> None:
        for column, power_kw in powers_kw.items():
            self.energy_kwh[column] += power_kw * hours
