"""Finds a battery that is wired, or mapped, the wrong way round."""

from collections.abc import Mapping
from datetime import datetime

from controller.devices.battery import BatteryDevice, BatteryReading
from controller.devices.device import Device
from controller.loop.status import Alarm, AlarmKind
from controller.loop.telemetry.response import Response, tolerance_kw
from controller.loop.telemetry.snapshot import Snapshot
from solver.assets import Battery
from solver.parameters import in_hours

_STRETCH, _WRONG_WAY = 0.015, 0.005
"""Shares of a battery's capacity: the energy between two looks, and more than a level's noise."""
_STRIKES = 3
_CHECK_SIGNS = "check the sign of its setpoint and its power"


class SignCheck:
    def __init__(self, battery: Device, response: Response) -> None:
        self._battery, self._response = battery, response
        self._power, self._level = _PowerCheck(), _LevelCheck()

    def look(self, snapshot: Snapshot, held_kw: float | None, patience_s: float) -> Alarm | None:
        """`held_kw` is what it is told under this controller's lease, if it has one."""
        cells = snapshot.readings.get(self._battery)
        if held_kw is None or not isinstance(cells, BatteryReading):
            self._power, self._level = _PowerCheck(getattr(cells, "power_kw", None)), _LevelCheck()
            return None
        capacity_kwh = self._battery.unit_in(snapshot.site, Battery).capacity_kwh
        by_power = self._power.wrong_way(cells, held_kw, self._response.told_range_kw, patience_s)
        if seen := by_power or self._level.wrong_way(cells, capacity_kwh):
            return Alarm(AlarmKind.SIGN_MISMATCH, f"{self._battery}: {seen}; {_CHECK_SIGNS}")
        return None


def sign_checks(responses: Mapping[Device, Response]) -> dict[Device, SignCheck]:
    return {d: SignCheck(d, each) for d, each in responses.items() if isinstance(d, BatteryDevice)}


class _PowerCheck:
    """A battery's power is evidence only if it has moved, and points against all its setpoints."""

    def __init__(self, found_kw: float | None = None) -> None:
        self._agreed_kw = found_kw
        self._since: datetime | None = None

    def wrong_way(
        self,
        cells: BatteryReading,
        told_kw: float,
        range_kw: tuple[float, float],
        patience_s: float,
    ) -> str | None:
        power_kw, (weakest_kw, strongest_kw) = cells.power_kw or 0.0, sorted(range_kw, key=abs)
        if self._agreed_kw is None or told_kw * power_kw > 0:
            self._agreed_kw = power_kw
        slack_kw = tolerance_kw(strongest_kw)
        if weakest_kw * strongest_kw < 0 or min(abs(strongest_kw), abs(power_kw)) <= slack_kw:
            return None
        if strongest_kw * power_kw > 0 or abs(power_kw - self._agreed_kw) <= slack_kw:
            self._since = None
            return None
        self._since = min(self._since or cells.time, cells.time)
        if (cells.time - self._since).total_seconds() < patience_s:
            return None
        return f"told {strongest_kw:.2f} kW, it does {power_kw:.2f}"


class _LevelCheck:
    """A level may correct itself by any amount, but does not keep moving against the power."""

    def __init__(self) -> None:
        self._last: BatteryReading | None = None
        self._from_kwh = self._charged_kwh = 0.0
        self._strikes = 0

    def wrong_way(self, cells: BatteryReading, capacity_kwh: float) -> str | None:
        last, level_kwh, self._last = self._last, cells.level_kwh or 0.0, cells
        if last is None:
            self._from_kwh = level_kwh
            return None
        if cells.time > last.time and abs(power_kw := cells.power_kw or 0.0) > tolerance_kw(0):
            self._charged_kwh -= power_kw * in_hours(cells.time - last.time)
        else:  # The power does not count, and so neither does what it did to the level.
            self._from_kwh += level_kwh - (last.level_kwh or 0.0)
        if abs(self._charged_kwh) <= _STRETCH * capacity_kwh:
            return None
        way = 1 if self._charged_kwh > 0 else -1
        against = way * (self._from_kwh - level_kwh) > _WRONG_WAY * capacity_kwh
        self._strikes = self._strikes + 1 if against else 0
        self._from_kwh, self._charged_kwh = level_kwh, 0.0
        if self._strikes < _STRIKES:
            return None
        return "told to " + ("charge, its level falls" if way > 0 else "discharge, its level rises")
