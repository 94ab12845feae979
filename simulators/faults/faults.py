"""The faults of one site, and which of them hold now."""

from collections.abc import Collection
from datetime import timedelta
from enum import StrEnum, auto

from pydantic import Field

from controller.devices.readings import CONTROLLABLE, Device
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
    device: Device | None = Field(default=None, strict=False)
    lasts: Duration
    delay: Duration = timedelta(seconds=5)
    shade: float = Field(default=0.9, ge=0, le=1)


_STRIKES: dict[FaultKind, Collection[Device]] = {
    FaultKind.TRIP: (Device.ORC,),
    FaultKind.REFUSAL: CONTROLLABLE,
    FaultKind.SIGN_FLIP: (Device.BATTERY, Device.METER),
    FaultKind.CLOUD: (Device.WEATHER, Device.PV),
    FaultKind.DEAF: CONTROLLABLE,
    FaultKind.DERATE: CONTROLLABLE,
    FaultKind.LIE: CONTROLLABLE,
}
_PHYSICAL = _STRIKES.keys() - {FaultKind.REFUSAL}


class Faults:
    def __init__(self, devices: Collection[Device], real: Collection[Device], clock: Clock) -> None:
        self._devices, self._real, self._clock = devices, real, clock
        self._begun: dict[tuple[FaultKind, Device], tuple[Fault, float]] = {}

    def struck_by(self, fault: Fault) -> list[Device]:
        """Raises `ValueError` if it can strike nothing. A real device's physics is left alone."""
        possible = [
            device
            for device in self._devices
            if device in _STRIKES.get(fault.kind, Device)
            and not (device in self._real and fault.kind in _PHYSICAL)
        ]
        struck = [device for device in possible if fault.device in (None, device)]
        if not struck:
            cure = f"choose from {', '.join(possible)}" if possible else "choose another kind"
            raise ValueError(f"device: {fault.kind} cannot strike {fault.device or 'any'}; {cure}")
        return struck

    def inject(self, fault: Fault) -> None:
        until_s = self._clock.monotonic() + fault.lasts.total_seconds()
        self._begun |= {(fault.kind, device): (fault, until_s) for device in self.struck_by(fault)}

    def on(self, kind: FaultKind, device: Device) -> Fault | None:
        begun = self._begun.get((kind, device))
        return begun[0] if begun and self._clock.monotonic() < begun[1] else None

    def __bool__(self) -> bool:
        """False while there has never been one, which spares long runs the lookups."""
        return bool(self._begun)
