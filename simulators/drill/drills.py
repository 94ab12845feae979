"""Each drill: a fault, and what the plant must see while it lasts."""

from dataclasses import dataclass

from controller.devices.battery import BATTERY
from controller.devices.collector import WEATHER
from controller.devices.device import Device
from controller.devices.meters import METER
from controller.devices.orc import ORC
from simulators.faults.faults import FaultKind

_BOTH = (ORC, BATTERY)


@dataclass(frozen=True)
class Drill:
    name: str
    kind: FaultKind | None
    """None: the controller is lost, unless this is `LATE_METER`."""
    device: Device | None
    stops: tuple[Device, ...]
    """The devices that must be safe within the lease. The others must keep running."""


LATE_METER = Drill("late-meter", None, BATTERY, ())
"""No fault, but an ordinary meter and a step of the load."""


DRILLS = (
    Drill("orc-trip", FaultKind.TRIP, ORC, (ORC,)),
    Drill("passing-cloud", FaultKind.CLOUD, WEATHER, (ORC,)),
    Drill("weather-dropout", FaultKind.DROPOUT, WEATHER, (ORC,)),
    Drill("meter-freeze", FaultKind.FREEZE, METER, _BOTH),
    Drill("meter-dropout", FaultKind.DROPOUT, METER, _BOTH),
    Drill("meter-latency", FaultKind.LATENCY, METER, _BOTH),
    Drill("battery-freeze", FaultKind.FREEZE, BATTERY, (BATTERY,)),
    Drill("battery-refusal", FaultKind.REFUSAL, BATTERY, ()),
    Drill("battery-sign-flip", FaultKind.SIGN_FLIP, BATTERY, (BATTERY,)),
    LATE_METER,
    Drill("controller-lost", None, None, _BOTH),
)
