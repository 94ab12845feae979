"""What stands between a setpoint and the physics: dead time, and devices that do not obey."""

from collections import deque
from collections.abc import Mapping
from dataclasses import replace
from datetime import timedelta
from math import inf

from controller.devices.readings import Device, PowerReading, Reading
from simulators.faults.faults import FaultKind, Faults
from simulators.plant.part import Part


class Drives:
    def __init__(self, parts: Mapping[Device, Part], dead_time: timedelta, faults: Faults) -> None:
        """`dead_time` is the battery's."""
        self._parts, self._dead_s, self._faults = parts, dead_time.total_seconds(), faults
        self._told_kw: dict[Device, float] = {}
        self._under_way: deque[tuple[float, float]] = deque()

    @property
    def next_s(self) -> float:
        """When the next setpoint takes effect."""
        return self._under_way[0][0] if self._under_way else inf

    def tell(self, device: Device, power_kw: float, now_s: float) -> None:
        if device == Device.BATTERY and self._dead_s:
            self._under_way.append((now_s + self._dead_s, power_kw))
        else:
            self._told_kw[device] = power_kw
            self._obey(device)

    def act(self, now_s: float) -> None:
        """Lets the setpoints that are due take effect, under the faults that hold now."""
        while self.next_s <= now_s:
            self._told_kw[Device.BATTERY] = self._under_way.popleft()[1]
        for device in self._told_kw:
            self._obey(device)

    def claimed(self, true: Reading) -> Reading:
        """A device that lies reports what it was told."""
        if not (self._faults and self._faults.on(FaultKind.LIE, true.device)):
            return true
        assert isinstance(true, PowerReading)
        told_kw = self._told_kw.get(true.device, self._parts[true.device].setpoint_kw)
        if true.device == Device.PV:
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
