"""What a PLC programmer would write for a map: a scan that works on the PLC's memory."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta
from math import inf

from controller.devices.device import Device
from controller.field.endpoint.limits import clamp, ramp
from controller.field.gateway.map.plant_map import Drive, Plc
from controller.field.gateway.map.points import Place, Point, Sample
from controller.runtime.clock import Clock
from simulators.faults.faults import Fault, FaultKind
from simulators.plant.site import SimulatedSite
from simulators.plc.stand_in import STAND_IN_KW

_log = logging.getLogger(__name__)
_SCAN_S = 0.05
_VOLTS = 50.0
_FINE_ENOUGH = 0.002
"""A point that counts in smaller units than this, as in W, needs no decimals."""
_USUAL = {"state_of_health": 1.0, "air_c": 20.0, "tank_kwh": 0.0}
"""For mapped points that the physics has nothing for."""


class Program:
    def __init__(self, plcs: Sequence[Plc], site: SimulatedSite, clock: Clock) -> None:
        """`plcs` are the tables of the map that name this server. The first gives its watchdog."""
        self.plc = plc = replace(plcs[0], devices=[each for plc in plcs for each in plc.devices])
        self._watchdog_s = getattr(plc.link, "watchdog", timedelta()).total_seconds()
        self.memory: dict[Place, Sample] = {}
        self.writable = {point.place for plc in plcs for point in plc.written_points}
        self._site, self._clock = site, clock
        self._device_at: dict[Place, Device] = {}
        self._alive_s, self._scanned_s = -inf, clock.monotonic()
        self._written_s = dict.fromkeys(plc.drives, -inf)
        self._told_kw = {device: drive.rating.safe_kw for device, drive in plc.drives.items()}
        self._obeying = dict.fromkeys(plc.drives, False)
        self._pulses = [plc.pulse.place for plc in plcs if plc.pulse]
        for point in (point for plc in plcs for point in plc.points):
            self._lay_out(point)
        for mapped in plc.devices:
            points = (*mapped.read_points, *(mapped.drive.points if mapped.drive else ()))
            self._device_at |= {point.place: mapped.device for point in points}
            for times in (point.times for point in points if point.times):
                rated_kw = mapped.drive.rating.highest_kw if mapped.drive else STAND_IN_KW
                self._show(times, _VOLTS if times.key.endswith("volts_at") else rated_kw)
        for drive in plc.drives.values():
            self._release(drive)
        self.scan()

    def _lay_out(self, point: Point) -> None:
        self.memory[point.place] = Sample(0, point.place.type)
        if point.exponent_at:
            exponent = -2 if abs(point.factor) >= _FINE_ENOUGH else 0
            self.memory[point.exponent_at] = Sample(exponent, point.exponent_at.type)
        for inner in filter(None, (point.times, point.negative_if)):
            self._lay_out(inner)

    def fault_at(self, place: Place, kind: FaultKind) -> Fault | None:
        device = self._device_at.get(place)
        return self._site.faults.on(kind, device) if device else None

    def shown(self, place: Place) -> float | None:
        """To a client. None if there is no value, or the device sleeps."""
        return None if place in self.writable and self._sleeps(place) else self.memory[place].raw

    def refuses(self, place: Place) -> bool:
        faults = (self.fault_at(place, kind) for kind in (FaultKind.REFUSAL, FaultKind.DROPOUT))
        return any(faults) or self._sleeps(place)

    def _sleeps(self, place: Place) -> bool:
        return place in self._device_at and not self._site.answers(self._device_at[place])

    def write(self, place: Place, raw: float) -> None:
        """From a client. Without a heartbeat in the map, any write is a sign of life."""
        heartbeat, now_s = self.plc.heartbeat, self._clock.monotonic()
        if heartbeat is None or (place == heartbeat.place and raw != self.memory[place].raw):
            self._alive_s = now_s
        if place in self._device_at:
            self._written_s[self._device_at[place]] = now_s
        self.memory[place] = Sample(raw, place.type)

    async def keep_scanning(self) -> None:
        while True:
            await self._clock.sleep(_SCAN_S)
            self.scan()

    def scan(self) -> None:
        now_s = self._clock.monotonic()
        for device, drive in self.plc.drives.items():
            target_kw = self._target_kw(device, drive, now_s)
            told_kw = ramp(self._told_kw[device], target_kw, drive.rating, now_s - self._scanned_s)
            self._told_kw[device] = target_kw if self._obeying[device] else told_kw
            self._site.set_power(device, self._told_kw[device])
        self._scanned_s = now_s
        self._show_readings()

    def _target_kw(self, device: Device, drive: Drive, now_s: float) -> float:
        reverts_s = drive.reverts_after.total_seconds() if drive.reverts_after else inf
        alive = now_s - self._alive_s < self._watchdog_s
        obeying = alive and now_s - self._written_s[device] <= reverts_s
        if self._obeying[device] and not obeying:
            # Cleared, so that the old setpoint does not come back with the heartbeat.
            _log.warning("the watchdog takes the %s to its safe state", device)
            self._release(drive)
        self._obeying[device] = obeying
        values = {point: point.decode(self.memory) or 0.0 for point in drive.points}
        told_kw = drive.power_kw(values) if obeying else drive.rating.safe_kw
        if drive.rating.grid_target:
            own_kw = getattr(self._site.read(device), "power_kw", None) or 0.0
            told_kw, _ = clamp(self._site.metered().power_kw + own_kw - told_kw, drive.rating, None)
        return told_kw

    def _release(self, drive: Drive) -> None:
        for point, value in drive.values(drive.rating.safe_kw, released=True).items():
            self._show(point, value, released=True)

    def _show_readings(self) -> None:
        frozen = False
        for mapped in self.plc.devices:
            reading = self._site.read(mapped.device)
            frozen |= bool(self._site.faults.on(FaultKind.FREEZE, mapped.device))
            for name, points in mapped.read.items():
                value = getattr(reading, name, None)
                if reading and value is None and name.endswith("limit_kw") and mapped.drive:
                    rating = mapped.drive.rating
                    value = -rating.lowest_kw if name == "charge_limit_kw" else rating.highest_kw
                self._show_sum(points, _USUAL.get(name) if reading and value is None else value)
        for pulse in () if frozen else self._pulses:
            count = int(self._scanned_s / _SCAN_S) % 2 ** min(pulse.type.bits, 7)
            self.memory[pulse] = Sample(count, pulse.type)

    def _show_sum(self, points: Sequence[Point], value: float | None) -> None:
        """Shared among the points that would show it as a positive number, if there are any."""
        takers = [point for point in points if point.factor * (value or 0.0) > 0] or points
        for point in points:
            self._show(point, value and value / len(takers) * (point in takers))

    def _show(self, point: Point, value: float | None, *, released: bool = False) -> None:
        kind = point.place.type
        if value is not None and point.negative_if:
            self._show(point.negative_if, value < 0)
            value = abs(value)
        raw: float | None = None
        if value is not None and point.bit is not None:
            word = int(self.memory[point.place].raw or 0)
            mask = 1 << point.bit
            raw = word | mask if bool(value) != (point.factor < 0) else word & ~mask
        elif value is not None:
            try:
                raw = point.encode(value, kind, self.memory, released=released)
            except ValueError:
                _log.debug("%s cannot hold %g", point.key, value)
        if raw is None and point.no_data:
            raw = kind.spelled(point.no_data[0])
        self.memory[point.place] = Sample(raw, kind)
