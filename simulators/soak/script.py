"""Draws what happens in an episode: bursts of events, with calm between them."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import timedelta
from enum import StrEnum, auto
from random import Random

from controller.devices.battery import BATTERY
from controller.devices.collector import WEATHER
from controller.devices.device import Device
from controller.devices.kinds import devices_of
from controller.devices.orc import ORC
from controller.devices.pv import PV
from controller.inputs.scenario import Member, Scenario
from controller.runtime.clock import Clock
from simulators.faults.faults import Fault, FaultKind, Faults

CALM_S = 240
"""From the last event of a burst to the next burst. Faults may last into it."""

_FIRST_S = 60


class Change(StrEnum):
    """The events that are not a fault of one device."""

    LOAD = auto()
    SUN = auto()
    LEVEL = auto()
    COUNTER_GLITCH = auto()
    COUNTER_RESET = auto()
    PAUSE = auto()
    RESUME = auto()
    OVERRIDE = auto()
    PRICES = auto()
    FORECAST = auto()
    RESTART = auto()
    KILL = auto()
    EDIT = auto()
    CLOCK = auto()


_KINDS = (*FaultKind, *Change, *[Change.LOAD] * 5, *[Change.SUN] * 3)
_OUTAGES = (Change.RESTART, Change.KILL, Change.EDIT)
_NEEDS = {Change.LEVEL: (BATTERY,), Change.SUN: (PV, WEATHER)}
_OVERRIDDEN = (BATTERY, ORC, PV)


@dataclass(frozen=True)
class Event:
    at_s: int
    kind: FaultKind | Change
    site: str
    device: Device | None
    lasts_s: int
    """For those kinds that have a length."""
    seed: int
    """For how large it is, and whatever else is left to chance."""

    def __str__(self) -> str:
        return " ".join(filter(None, (self.kind, self.device, f"at {self.at_s} s")))


def draw_events(scenario: Scenario, random: Random) -> Iterator[Event]:
    """Without end, and in the order of their times."""
    at_s = _FIRST_S
    while True:
        for _ in range(random.randint(2, 12)):
            at_s += random.choice((0, 1, 3, 7, 15, 30))
            yield _event(at_s, random.choice(scenario.members), random)
        at_s += CALM_S


def _event(at_s: int, member: Member, random: Random) -> Event:
    kind = random.choice([each for each in _KINDS if _targets(each, member)])
    lengths_s = (1, 10, 40, 90) if kind in _OUTAGES else (5, 20, 45, 90, 200)
    device = random.choice(_targets(kind, member))
    return Event(at_s, kind, member.name, device, random.choice(lengths_s), random.getrandbits(32))


def _targets(kind: FaultKind | Change, member: Member) -> list[Device | None]:
    """None stands for the whole site. Empty if this cannot happen there."""
    devices = devices_of(member.site)
    if isinstance(kind, FaultKind):
        try:
            return [*Faults(devices, (), Clock()).struck_by(Fault(kind=kind, lasts=timedelta(1)))]
        except ValueError:
            return []
    if kind == Change.OVERRIDE:
        return [device for device in devices if device in _OVERRIDDEN]
    return [None] if any(device in _NEEDS.get(kind, devices) for device in devices) else []
