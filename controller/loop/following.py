"""Checks what devices do against what they were told."""

from collections.abc import Mapping
from datetime import datetime, timedelta

from controller.devices.readings import BatteryReading, Device, PowerReading
from controller.loop.status import Alarm, AlarmKind
from controller.telemetry.telemetry import Snapshot
from solver.assets import Battery
from solver.dispatch.conditions import Conditions
from solver.dispatch.ranges import battery_range_kw, orc_most_kw
from solver.parameters import in_hours

_TOLERANCE = 0.1
_TOLERANCE_KW = 0.2
_ORC_WARM_UP = timedelta(minutes=20)
_WRONG_WAY = 0.02
"""The share of capacity by which a level must move against its command: more than its rounding."""


class Following:
    def __init__(self, patience: timedelta, distrust_for: timedelta) -> None:
        self.alarms: list[Alarm] = []
        self._patience, self._distrust_for = patience, distrust_for
        self._astray_since: dict[Device, datetime] = {}
        self._course: tuple[int, float] = (0, 0.0)
        """Which way the battery is told to go, and the furthest that its level has come."""
        self._mismatch: tuple[datetime, str] | None = None

    def distrusted(self, now: datetime) -> dict[Device, str]:
        """A battery that goes the wrong way is left in its safe state for a while."""
        if self._mismatch and abs(now - self._mismatch[0]) >= self._distrust_for:
            self.forgive()
        return {Device.BATTERY: self._mismatch[1]} if self._mismatch else {}

    def forgive(self) -> None:
        self._mismatch = None

    def check(self, snapshot: Snapshot, told_kw: Mapping[Device, float]) -> None:
        """`told_kw` has the devices that are under this controller's lease."""
        now, before = snapshot.conditions, self._astray_since
        self.alarms, self._astray_since = [], {}
        for device, reading in snapshot.readings.items():
            if now is None or device not in told_kw or not isinstance(reading, PowerReading):
                continue
            told, power_kw = told_kw[device], reading.power_kw or 0.0
            least, most = self._expected_kw(device, told, snapshot, now)
            slack_kw = max(_TOLERANCE * abs(told), _TOLERANCE_KW)
            if least - slack_kw <= power_kw <= most + slack_kw:
                continue
            since = self._astray_since[device] = min(before.get(device, reading.time), reading.time)
            warming = (
                device == Device.ORC and power_kw < least and now.state.orc_since < _ORC_WARM_UP
            )
            if reading.time - since >= self._patience and not warming:
                detail = f"{device}: told {told:.2f} kW, but measures {power_kw:.2f} kW"
                if device == Device.BATTERY and told * power_kw < 0 and abs(power_kw) > slack_kw:
                    self._mismatch = snapshot.time, f"told {told:.2f} kW, it does {power_kw:.2f}"
                self.alarms.append(Alarm(AlarmKind.NOT_FOLLOWING, detail))
        cells = snapshot.readings.get(Device.BATTERY)
        if isinstance(cells, BatteryReading) and snapshot.site.battery:
            self._check_level(snapshot.site.battery, cells, told_kw.get(Device.BATTERY, 0.0))
        else:
            self._course = (0, 0.0)
        if self._mismatch:
            detail = f"battery: {self._mismatch[1]}; check the sign of its setpoint and its power"
            self.alarms.append(Alarm(AlarmKind.SIGN_MISMATCH, detail))

    def _expected_kw(
        self, device: Device, told_kw: float, snapshot: Snapshot, now: Conditions
    ) -> tuple[float, float]:
        """A device may fall short of its command for want of heat, sun, charge or room."""
        site, hours = snapshot.site, in_hours(self._patience)
        possible_kw = 0.0
        if device == Device.ORC and site.orc:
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

    def _check_level(self, battery: Battery, reading: BatteryReading, told_kw: float) -> None:
        way = (told_kw < -_TOLERANCE_KW) - (told_kw > _TOLERANCE_KW)
        come_kwh = way * (reading.level_kwh or 0.0)
        furthest_kwh = max(self._course[1], come_kwh) if way == self._course[0] else come_kwh
        self._course = way, furthest_kwh
        if furthest_kwh - come_kwh > _WRONG_WAY * battery.capacity_kwh:
            seen = "charge, its level falls" if way > 0 else "discharge, its level rises"
            self._mismatch = reading.time, f"told to {seen}"
