"""Registers that hold an old value. Whoever polls one stamps it with the time of the poll."""

from collections import deque
from collections.abc import Iterable
from dataclasses import replace
from datetime import timedelta
from math import floor, inf

from controller.devices.device import Device, Reading
from controller.devices.meters import METER_OF
from controller.inputs.scenario.tables import SimulatorTable

_USUAL_EVERY_S = 1.0
_ROUNDING_S = 1e-6


class Register:
    """Takes a value at each multiple of `every`, and shows it `late` after that."""

    def __init__(self, every: timedelta, late: timedelta) -> None:
        self._late_s = late.total_seconds()
        self._every_s = every.total_seconds() or min(self._late_s, _USUAL_EVERY_S)
        self._taken: deque[tuple[float, Reading | None]] = deque()
        self._last_s = -inf

    def next_s(self, now_s: float) -> float:
        """When the next value is taken, leaving out those that would be replaced by `now_s`."""
        shown_s = self._every_s * floor((now_s - self._late_s + _ROUNDING_S) / self._every_s)
        return max(self._last_s + self._every_s, shown_s)

    def refresh(self, true: Reading | None, time_s: float) -> None:
        self._last_s = time_s
        self._taken.append((time_s, true))
        self._forget_before(time_s)

    def shown(self, true: Reading, now_s: float) -> Reading | None:
        """The old value, under the present time."""
        self._forget_before(now_s)
        old = self._taken[0][1]
        return old and replace(old, time=true.time)

    def _forget_before(self, now_s: float) -> None:
        while len(self._taken) > 1 and self._taken[1][0] <= now_s - self._late_s + _ROUNDING_S:
            self._taken.popleft()


def registers_of(devices: Iterable[Device], traits: SimulatorTable) -> dict[Device, Register]:
    """For those devices whose values are not shown at once."""
    registers = {}
    for device in devices:
        timing = (traits.device_every, traits.device_late)
        if device in METER_OF.values():
            timing = (traits.meter_every, traits.meter_late)
        if any(timing):
            registers[device] = Register(*timing)
    return registers
