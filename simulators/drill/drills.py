"""Each drill: a fault, and what the plant must see while it lasts."""

from dataclasses import dataclass

from controller.devices.readings import Device
from simulators.faults.faults import FaultKind

_BOTH = (Device.ORC, Device.BATTERY)


@dataclass(frozen=True)
class Drill:
    name: str
    kind: FaultKind | None
    """None: the controller is lost, unless this is `LATE_METER`."""
    device: Device | None
    stops: tuple[Device, ...]
    """The devices that must be safe within the lease. The others must keep running."""


LATE_METER = Drill("late-meter", None, Device.BATTERY, ())
"""No fault, but an ordinary meter and a step of the load."""


DRILLS = (
    Drill("orc-trip", FaultKind.TRIP, Device.ORC, (Device.ORC,)),
    Drill("passing-cloud", FaultKind.CLOUD, Device.WEATHER, (Device.ORC,)),
    Drill("weather-dropout", FaultKind.DROPOUT, Device.WEATHER, (Device.ORC,)),
    Drill("meter-freeze", FaultKind.FREEZE, Device.METER, _BOTH),
    Drill("meter-dropout", FaultKind.DROPOUT, Device.METER, _BOTH),
    Drill("meter-latency", FaultKind.LATENCY, Device.METER, _BOTH),
    Drill("battery-freeze", FaultKind.FREEZE, Device.BATTERY, (Device.BATTERY,)),
    Drill("battery-refusal", FaultKind.REFUSAL, Device.BATTERY, ()),
    Drill("battery-sign-flip", FaultKind.SIGN_FLIP, Device.BATTERY, (Device.BATTERY,)),
    LATE_METER,
    Drill("controller-lost", None, None, _BOTH),
)
