"""What stands between a setpoint and the physics: dead time, and devices that do not obey."""

from bisect import insort
from collections.abc import Mapping
from dataclasses import replace
from math import inf

from controller.devices.device import Device, PowerReading, Reading
from simulators.faults.faults import FaultKind, Faults
from simulators.plant.part import Part


class Drives:
    def __init__(self, parts: Mapping[Device, Part], faults: Faults) -> None:
        self._parts, self._faults = parts, faults
        self._told_kw: dict[Device, float] = {}
        self._under_way: list[tuple[float, Device, float]] = []

    @property
    def next_s(self) -> float:
        """When the next setpoint takes effect."""
        return self._under_way[0][0] if self._under_way else inf

    def tell(self, device: Device, power_kw: float, now_s: float) -> None:
        if dead_s := self._parts[device].dead_time.total_seconds():
            insort(self._under_way, (now_s + dead_s, device, power_kw), key=lambda each: each[0])
        else:
            self._told_kw[device] = power_kw
            self._obey(device)

    def act(self, now_s: float) -> None:
        """Lets the setpoints that are due take effect, under the faults that hold now."""
        while self.next_s <= now_s:
            _, device, power_kw = self._under_way.pop(0)
            self._told_kw[device] = power_kw
        for device in self._told_kw:
            self._obey(device)

    def claimed(self, device: Device, true: Reading) -> Reading:
        """A device that lies reports what it was told."""
        if not (self._faults and self._faults.on(FaultKind.LIE, device)):
            return true
        assert isinstance(true, PowerReading)
        told_kw = self._told_kw.get(device, self._parts[device].setpoint_kw)
        if device.takes_a_limit:
            told_kw = min(told_kw, getattr(true, "available_kw", None) or true.power_kw or 0.0)
        return replace(true, power_kw=told_kw)

    def _obey(self, device: Device) -> None:
        part, power_kw, faults = self._parts[device], self._told_kw[device], self._faults
        if faults and (faults.on(FaultKind.DEAF, device) or faults.on(FaultKind.LIE, device)):
            return
        if faults and (derate := faults.on(FaultKind.DERATE, device)) and (rating := part.rating):
            left = 1 - derate.shade
            power_kw = min(max(power_kw, left * rating.lowest_kw), left * rating.highest_kw)
        part.setpoint_kw = power_kw
