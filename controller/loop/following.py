"""Checks what devices do against what they were told."""

from collections.abc import Mapping
from datetime import datetime, timedelta

from controller.devices.device import Device
from controller.loop.signs import sign_checks
from controller.loop.status import Alarm, AlarmKind
from controller.loop.telemetry.response import Response, tolerance_kw
from controller.loop.telemetry.snapshot import Snapshot
from solver.dispatch.conditions import Conditions
from solver.inputs import Commodity
from solver.parameters import in_hours

_STRIKES = 3


class Following:
    """A device that misleads the loop is left in its safe state for a while."""

    def __init__(
        self, responses: Mapping[Device, Response], patience: timedelta, distrust_for: timedelta
    ) -> None:
        self.alarms: list[Alarm] = []
        self._responses, self._patience, self._distrust_for = responses, patience, distrust_for
        self._distrusted: dict[Device, tuple[datetime, Alarm]] = {}
        self._answerable_s: dict[Device, float] = {}
        """From when on a reading can show this controller's lease, and not the safe state."""
        self._signs = sign_checks(responses)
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
        usable, shows_s = snapshot.usable, snapshot.time.timestamp() + blind_s
        self._answerable_s = {d: min(self._answerable_s.get(d, shows_s), shows_s) for d in held}
        for device in held:
            if now and device in usable:
                self._check_power(device, snapshot, now, patience_s)
        for device, check in self._signs.items():
            if alarm := check.look(snapshot, held.get(device), patience_s):
                self.distrust(device, snapshot.time, alarm)
        self.alarms += [alarm for _, alarm in self._distrusted.values()]

    def _check_power(
        self, device: Device, snapshot: Snapshot, now: Conditions, patience_s: float
    ) -> None:
        response = self._responses[device]
        demand_kw = now.heat_demand_kw if device.buses[0] == Commodity.HEAT else now.demand_kw
        if self._stuck[device].is_stuck(response, demand_kw):
            detail = f"{device}: the meter shows its moves, but its own reading stands still"
            self.distrust(device, snapshot.time, Alarm(AlarmKind.HUNTING, detail))
        if response.astray_since_s is None:
            return
        power_kw = response.measured_kw
        told_kw = power_kw - response.offset_kw
        least_kw, most_kw = device.excused_kw(told_kw, snapshot.moment(in_hours(self._patience)))
        excused = least_kw - tolerance_kw(told_kw) <= power_kw <= most_kw + tolerance_kw(told_kw)
        since_s = response.astray_since_s
        if device.runs_unless_told:  # In its safe state it takes less than it is allowed.
            since_s = max(since_s, self._answerable_s[device])
        waited_s = snapshot.readings[device].time.timestamp() - since_s
        if waited_s >= patience_s and not excused:
            detail = f"{device}: told {told_kw:.2f} kW, but measures {power_kw:.2f} kW"
            self.alarms.append(Alarm(AlarmKind.NOT_FOLLOWING, detail))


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
