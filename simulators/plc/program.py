"""What a PLC programmer would write for a map: a scan that works on the PLC's memory."""

import logging
from math import inf

from controller.devices.device import Device
from controller.field.endpoint.limits import ramp
from controller.field.gateway.map.plant_map import Drive, Plc
from controller.field.gateway.map.points import Place, Point, Sample
from controller.runtime.clock import Clock
from simulators.faults.faults import Fault, FaultKind
from simulators.plant.site import SimulatedSite

_log = logging.getLogger(__name__)
_SCAN_S = 0.05
_EXPONENT = -2
_USUAL = {"state_of_health": 1.0, "air_c": 20.0, "tank_kwh": 0.0}
"""For mapped points that the physics has nothing for."""


class Program:
    def __init__(self, plc: Plc, site: SimulatedSite, clock: Clock) -> None:
        self.plc = plc
        self.memory: dict[Place, Sample] = {}
        self.writable = {point.place for point in plc.written_points}
        self._site, self._clock = site, clock
        self._device_at: dict[Place, Device] = {}
        self._alive_s, self._scanned_s = -inf, clock.monotonic()
        self._written_s = dict.fromkeys(plc.drives, -inf)
        self._told_kw = {device: drive.rating.safe_kw for device, drive in plc.drives.items()}
        self._obeying = dict.fromkeys(plc.drives, False)
        for point in (*plc.read_points, *plc.written_points):
            self.memory[point.place] = Sample(0, point.place.type)
            if point.exponent_at:
                self.memory[point.exponent_at] = Sample(_EXPONENT, point.exponent_at.type)
        for mapped in plc.devices:
            points = (*mapped.read.values(), *(mapped.drive.points if mapped.drive else ()))
            self._device_at |= {point.place: mapped.device for point in points}
        for drive in plc.drives.values():
            self._release(drive)
        self.scan()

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
        alive = now_s - self._alive_s < self.plc.link.watchdog.total_seconds()
        obeying = alive and now_s - self._written_s[device] <= reverts_s
        if self._obeying[device] and not obeying:
            # Cleared, so that the old setpoint does not come back with the heartbeat.
            _log.warning("the watchdog takes the %s to its safe state", device)
            self._release(drive)
        self._obeying[device] = obeying
        values = {point: point.decode(self.memory) or 0.0 for point in drive.points}
        return drive.power_kw(values) if obeying else drive.rating.safe_kw

    def _release(self, drive: Drive) -> None:
        for point, value in drive.values(drive.rating.safe_kw, released=True).items():
            self._show(point, value)

    def _show_readings(self) -> None:
        frozen = False
        for mapped in self.plc.devices:
            reading = self._site.read(mapped.device)
            frozen |= bool(self._site.faults.on(FaultKind.FREEZE, mapped.device))
            for name, point in mapped.read.items():
                value = getattr(reading, name, None)
                if reading and value is None and name.endswith("limit_kw") and mapped.drive:
                    rating = mapped.drive.rating
                    value = -rating.lowest_kw if name == "charge_limit_kw" else rating.highest_kw
                self._show(point, _USUAL.get(name) if reading and value is None else value)
        if (pulse := self.plc.pulse) and not frozen:
            count = int(self._scanned_s / _SCAN_S) % 2 ** min(pulse.place.type.bits, 7)
            self.memory[pulse.place] = Sample(count, pulse.place.type)

    def _show(self, point: Point, value: float | None) -> None:
        kind = point.place.type
        raw: float | None = None
        if value is not None and point.bit is not None:
            word = int(self.memory[point.place].raw or 0)
            mask = 1 << point.bit
            raw = word | mask if bool(value) != (point.factor < 0) else word & ~mask
        elif value is not None:
            try:
                raw = point.encode(value, kind, self.memory)
            except ValueError:
                _log.debug("%s cannot hold %g", point.key, value)
        if raw is None and point.no_data:
            raw = kind.spelled(point.no_data[0])
        self.memory[point.place] = Sample(raw, kind)
