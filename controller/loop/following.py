"""Checks what devices do against what they were told."""

from collections.abc import Mapping
from datetime import datetime, timedelta

from controller.devices.readings import THERMAL, BatteryReading, Device
from controller.loop.status import Alarm, AlarmKind
from controller.loop.telemetry.response import Response, tolerance_kw
from controller.loop.telemetry.snapshot import Snapshot
from controller.loop.telemetry.usage import ORC_WARM_UP
from solver.dispatch.conditions import Conditions
from solver.dispatch.ranges import battery_range_kw, orc_most_kw
from solver.parameters import in_hours

_STRETCH, _WRONG_WAY = 0.015, 0.005
"""Shares of a battery's capacity: the energy between two looks, and more than a level's noise."""
_STRIKES = 3
_CHECK_SIGNS = "check the sign of its setpoint and its power"


class Following:
    """A device that misleads the loop is left in its safe state for a while."""

    def __init__(
        self, responses: Mapping[Device, Response], patience: timedelta, distrust_for: timedelta
    ) -> None:
        self.alarms: list[Alarm] = []
        self._responses, self._patience, self._distrust_for = responses, patience, distrust_for
        self._distrusted: dict[Device, tuple[datetime, Alarm]] = {}
        self._power, self._level = _PowerCheck(), _LevelCheck()
        self._stuck = {device: _StuckCheck() for device in responses}

    def distrusted(self, now: datetime) -> dict[Device, str]:
        if self._distrusted:
            held = self._distrusted.items()
            self._distrusted = {d: e for d, e in held if abs(now - e[0]) < self._distrust_for}
        return {device: alarm.detail for device, (_, alarm) in self._distrusted.items()}

    def distrust(self, device: Device, now: datetime, alarm: Alarm) -> None:
        self._distrusted[device] = now, alarm

    def forgive(self) -> None:
        self._distrusted = {}

    def check(self, snapshot: Snapshot, held: Mapping[Device, float], blind_s: float) -> None:
        """`held` is what the devices under this controller's lease are told."""
        self.alarms, now = [], snapshot.conditions
        # The blind time has passed before a device counts as astray at all.
        patience_s = max(self._patience.total_seconds() - blind_s, 1e-3)
        for device in held:
            if now and device in snapshot.readings and device not in snapshot.asleep:
                self._check_power(device, snapshot, now, patience_s)
        cells, battery = snapshot.readings.get(Device.BATTERY), snapshot.site.battery
        if battery and isinstance(cells, BatteryReading) and Device.BATTERY in held:
            told_range_kw = self._responses[Device.BATTERY].told_range_kw
            by_power = self._power.wrong_way(cells, held[Device.BATTERY], told_range_kw, patience_s)
            if seen := by_power or self._level.wrong_way(cells, battery.capacity_kwh):
                alarm = Alarm(AlarmKind.SIGN_MISMATCH, f"battery: {seen}; {_CHECK_SIGNS}")
                self.distrust(Device.BATTERY, snapshot.time, alarm)
        else:
            self._power, self._level = _PowerCheck(getattr(cells, "power_kw", None)), _LevelCheck()
        self.alarms += [alarm for _, alarm in self._distrusted.values()]

    def _check_power(
        self, device: Device, snapshot: Snapshot, now: Conditions, patience_s: float
    ) -> None:
        response = self._responses[device]
        demand_kw = now.heat_demand_kw if device in THERMAL else now.demand_kw
        if self._stuck[device].is_stuck(response, demand_kw):
            detail = f"{device}: the meter shows its moves, but its own reading stands still"
            self.distrust(device, snapshot.time, Alarm(AlarmKind.HUNTING, detail))
        if response.astray_since_s is None:
            return
        power_kw = response.measured_kw
        told_kw = power_kw - response.offset_kw
        least_kw, most_kw = self._excused_kw(device, told_kw, snapshot, now)
        excused = least_kw - tolerance_kw(told_kw) <= power_kw <= most_kw + tolerance_kw(told_kw)
        waited_s = snapshot.readings[device].time.timestamp() - response.astray_since_s
        if waited_s >= patience_s and not excused:
            detail = f"{device}: told {told_kw:.2f} kW, but measures {power_kw:.2f} kW"
            self.alarms.append(Alarm(AlarmKind.NOT_FOLLOWING, detail))

    def _excused_kw(
        self, device: Device, told_kw: float, snapshot: Snapshot, now: Conditions
    ) -> tuple[float, float]:
        """A device may fall short of its command for want of heat, sun, charge or room."""
        site, hours = snapshot.site, in_hours(self._patience)
        possible_kw = 0.0
        if device == Device.ORC and site.orc and now.state.orc_since >= ORC_WARM_UP:
            possible_kw = min(told_kw, orc_most_kw(site, site.orc, now, hours))
            possible_kw *= possible_kw >= site.orc.min_kw
        elif device == Device.BATTERY and site.battery:
            lowest_kw, highest_kw = battery_range_kw(site.battery, now, hours)
            possible_kw = min(max(told_kw, lowest_kw), highest_kw)
        elif device == Device.BOILER:
            possible_kw = told_kw
        elif device in (Device.WATER_HEATER, Device.PHASE_CHANGE) and (
            store := getattr(site, device)
        ):
            # Its thermostat may heat when it is not told to.
            return min(told_kw, -getattr(store, "holding_kw", store.heater_kw)), max(told_kw, 0.0)
        return min(told_kw, possible_kw), max(told_kw, possible_kw)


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


class _StuckCheck:
    """A reading that stands still while the meter follows the setpoints makes the demand swing."""

    def __init__(self) -> None:
        self._power_kw = self._offset_kw = self._demand_kw = 0.0
        self._strikes = 0

    def is_stuck(self, response: Response, demand_kw: float) -> bool:
        change_kw, swing_kw = response.offset_kw - self._offset_kw, demand_kw - self._demand_kw
        if response.measured_kw != self._power_kw or self._strikes >= _STRIKES:
            self._strikes = 0
        elif abs(change_kw) > tolerance_kw(0):
            swings = abs(swing_kw - change_kw) < abs(change_kw) / 4
            self._strikes = self._strikes + 1 if swings else 0
        self._power_kw, self._offset_kw = response.measured_kw, response.offset_kw
        self._demand_kw = demand_kw
        return self._strikes >= _STRIKES
