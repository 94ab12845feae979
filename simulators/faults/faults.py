"""The faults of one site, and which of them hold now."""

from collections.abc import Callable, Collection
from datetime import timedelta
from enum import StrEnum, auto

from pydantic import Field

from controller.devices.battery import BatteryDevice
from controller.devices.device import Device
from controller.devices.meters import MeterDevice
from controller.runtime.clock import Clock
from solver.parameters import Duration, Parameters


class FaultKind(StrEnum):
    TRIP = auto()
    FREEZE = auto()
    DROPOUT = auto()
    LATENCY = auto()
    REFUSAL = auto()
    SIGN_FLIP = auto()
    CLOUD = auto()
    STUCK = auto()
    DEAF = auto()
    DERATE = auto()
    LIE = auto()


class Fault(Parameters):
    kind: FaultKind = Field(strict=False)
    """What goes wrong."""
    device: str | None = None
    """A device's name, or a kind for all of that kind. Default: each that the fault can strike."""
    lasts: Duration
    """How long it lasts."""
    delay: Duration = timedelta(seconds=5)
    """For `latency`: how late readings and writes are."""
    shade: float = Field(default=0.9, ge=0, le=1)
    """For `cloud` and `derate`: the share of the sun, or of the rating, that is lost."""


_STRIKES: dict[FaultKind, Callable[[Device], bool]] = {
    FaultKind.TRIP: lambda device: "tripped" in device.fields,
    FaultKind.SIGN_FLIP: lambda device: isinstance(device, BatteryDevice | MeterDevice),
    FaultKind.CLOUD: lambda device: any(m.clearness is not None for m in device.measures.values()),
    **dict.fromkeys(
        (FaultKind.REFUSAL, FaultKind.DEAF, FaultKind.DERATE, FaultKind.LIE),
        lambda device: device.is_controlled,
    ),
}
"""Those that cannot strike every device."""
_PHYSICAL = _STRIKES.keys() - {FaultKind.REFUSAL}


class Faults:
    def __init__(self, devices: Collection[Device], real: Collection[Device], clock: Clock) -> None:
        self._devices, self._real, self._clock = devices, real, clock
        self._begun: dict[tuple[FaultKind, str], tuple[Fault, float]] = {}

    def struck_by(self, fault: Fault) -> list[Device]:
        """Raises `ValueError` if it can strike nothing. A real device's physics is left alone."""
        possible = [
            device
            for device in self._devices
            if _STRIKES.get(fault.kind, bool)(device)
            and not (device in self._real and fault.kind in _PHYSICAL)
        ]
        struck = [device for device in possible if fault.device in (None, device, device.kind)]
        if not struck:
            cure = f"choose from {', '.join(possible)}" if possible else "choose another kind"
            raise ValueError(
                f"device: {fault.kind} cannot strike {fault.device or 'any':.70}; {cure}"
            )
        return struck

    def inject(self, fault: Fault) -> None:
        until_s = self._clock.monotonic() + fault.lasts.total_seconds()
        self._begun |= {(fault.kind, device): (fault, until_s) for device in self.struck_by(fault)}

    def on(self, kind: FaultKind, device: str) -> Fault | None:
        begun = self._begun.get((kind, device))
        return begun[0] if begun and self._clock.monotonic() < begun[1] else None

    def __bool__(self) -> bool:
        """False while there has never been one, which spares long runs the lookups."""
        return bool(self._begun)
