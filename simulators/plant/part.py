"""What a simulated site needs from each of its devices."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from datetime import datetime, timedelta
from math import inf
from typing import Any, ClassVar, NamedTuple

from controller.devices.device import Device, Reading
from controller.devices.setpoints import Rating
from controller.field.gateway.map.tables import DrivenTable
from controller.inputs.scenario import Member
from simulators.faults.faults import Faults
from simulators.plant.solar_loop import SolarLoop
from simulators.plant.surroundings import Ambient

STAND_IN_SUN_W_M2 = 800


class Flow(NamedTuple):
    """Into the site's two buses."""

    power_kw: float = 0.0
    heat_kw: float = 0.0


class Setting(NamedTuple):
    """What a part is built into."""

    member: Member
    loop: SolarLoop
    earlier: Sequence["Part"]
    """The parts that get the loop's heat before it does."""
    time_s: Callable[[], float]
    """The time since 1970 that the physics has reached, or is advancing to."""


class Part:
    """The physics of one device. Each kind has a subclass."""

    rating: Rating | None = None
    dead_time = timedelta()
    """From a setpoint until it takes effect."""
    passage_kw = (-inf, inf)
    """What a bottleneck that it is behind lets it do."""
    is_leased = False
    """Whether its setpoint is known to be a controller's, and not its safe state."""
    unmapped: ClassVar[dict[str, object]] = {}
    """For a device that is only read: its table in a site that is made up to fit a map."""

    def __init__(self, device: Device, setting: Setting) -> None:
        self.setpoint_kw = 0.0
        self.running_cost = 0.0
        self.energy_kwh = defaultdict[str, float](float)
        """So far, by the columns of a schedule."""
        self._device, self._traits = device, setting.member.simulator

    @staticmethod
    def stand_in(table: DrivenTable, site: dict[str, Any]) -> None:
        """Add to a site's table a unit that fits this table of a map, with its store half full."""

    def flow(self, ambient: Ambient) -> Flow:
        """At this instant."""
        raise NotImplementedError

    def unhindered_kw(self, hours: float, ambient: Ambient) -> float:
        """The mean power that it would have for that long."""
        return self.flow(ambient).power_kw

    def advance(self, hours: float, ambient: Ambient) -> Flow:
        """Let time pass, and return the mean."""
        raise NotImplementedError

    def reading(self, now: datetime, ambient: Ambient) -> Reading:
        raise NotImplementedError

    def answers(self, ambient: Ambient) -> bool:
        """False while it can be neither read nor written."""
        return True

    def before_time_passes(self) -> None:
        """Called for all parts before any advances."""

    def settle(self) -> None:
        """Called for all parts after all have advanced, and before the tank overflows."""

    def after_time_passed(self, hours: float) -> None:
        """Called for all parts at the very end."""

    def suffer(self, faults: Faults) -> None:
        """Take on the faults that change its own physics."""

    def levels(self) -> dict[str, float]:
        return {}

    def _count(self, hours: float, **powers_kw: float) -> None:
        for column, power_kw in powers_kw.items():
            self.energy_kwh[column] += power_kw * hours


def add_unit(site: dict[str, Any], kind: str, table: DrivenTable, **keys: object) -> None:
    site.setdefault(kind, []).append({"name": table.name, **keys})


def stand_in_field(area_m2: float) -> dict[str, float]:
    return {"area_m2": area_m2, "efficiency": 0.6, "irradiance_w_m2": STAND_IN_SUN_W_M2}
