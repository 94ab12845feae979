"""Tells readings that can be true from those that cannot."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from math import isfinite
from typing import Any, NamedTuple

from controller.devices.device import Reading
from controller.devices.kinds import devices_of, tank_readers
from controller.runtime.clock import CLOCK_SKEW, iso
from solver.assets import Site, Tank
from solver.parameters import LARGEST
from solver.site.asset import Range

_NOISE = 0.5
"""How far below zero a sensor's offset may take a power or flow that cannot be negative."""
_LEVELS = ("level_kwh", "tank_kwh", "low_tank_kwh")
_SLIGHTLY, _SOMEWHAT = 0.1, 3.0
"""In shares of the highest level: further out than these, a level is in another unit."""


class Screened(NamedTuple):
    reading: Reading | None
    doubt: str | None = None
    """What is wrong, beginning with the field's name."""
    missing: Sequence[str] = ()
    """The fields that control needs, and that the reading lacks."""


class Screen:
    """The fields that one site's readings must have, and the range of each."""

    def __init__(self, site: Site) -> None:
        tank, readers = site.get(Tank), tank_readers(site)
        of_any = {"tank_kwh": (0.0, 1.2 * (tank.capacity_kwh if tank else LARGEST))}
        self.ranges: dict[str, dict[str, Range]] = {}
        self._needed: dict[str, list[str]] = {}
        self._site, self._devices = site, {str(device): device for device in devices_of(site)}
        for device in self._devices.values():
            self.ranges[device] = of_any | device.ranges(site)
            self._needed[device] = sorted(device.needs(site)) + ["tank_kwh"] * (readers == [device])

    def check(self, reading: Reading, now: datetime) -> Screened:
        """A level that is somewhat out of range is clamped. Any other bad field is left out."""
        if reading.time > now + CLOCK_SKEW:
            return Screened(None, f"time: {iso(reading.time)} is in the future; check the clock")
        reading = self._devices[reading.device].completed(self._site, reading)
        measured, device = reading.measurements(), reading.device
        doubts = {name: "is absent" for name in self._needed[device] if name not in measured}
        mended: dict[str, Any] = {}
        for name, value in measured.items():
            lowest, highest = self.ranges[device].get(name, (-_NOISE, LARGEST))
            if lowest <= value <= highest:
                if value < 0 and name not in self.ranges[device]:
                    mended[name] = 0.0
            elif name in _LEVELS and -_SLIGHTLY * highest <= value <= _SOMEWHAT * highest:
                mended[name] = min(max(value, lowest), highest)
                doubts[name] = f"{value:g} is taken as {mended[name]:g}; check the store's size"
            else:
                mended[name], doubts[name] = None, _why_not(value, lowest, highest)
        if not (doubts or mended):
            return Screened(reading)
        reading = replace(reading, **mended)
        missing = [name for name in self._needed[device] if getattr(reading, name) is None]
        worst = next(iter([*missing, *doubts]), None)
        return Screened(reading, worst and f"{worst}: {doubts[worst]}", missing)


def _why_not(value: float, lowest: float, highest: float) -> str:
    if not isfinite(value):
        return f"is {value}, not a finite number"
    return f"{value:g} is outside {lowest:g} to {highest:g}; check its unit"
