"""Keeps the readings of one PLC fresh, and its heartbeat going."""

import logging
from collections.abc import Awaitable
from datetime import datetime, timedelta
from math import inf

from controller.devices.device import Device, Reading
from controller.field.endpoint.backend import DeviceError
from controller.field.gateway.driver import Driver
from controller.field.gateway.links.link import Link, LinkError
from controller.field.gateway.map.plant_map import MappedDevice, PlantMap, Plc
from controller.field.gateway.map.points import Place, Register, Sample, Samples
from controller.field.gateway.session import Session
from controller.runtime.clock import Clock
from controller.runtime.watchdog import Pulse

_log = logging.getLogger(__name__)
_OVERDUE_S = 2.0
_RECONNECT_S = 0.5
_ASK_AGAIN_S = 30.0
_STUCK_AFTER = timedelta(seconds=30)
_FLAGS = ("running", "tripped")


class Poller:
    """Reads all of one PLC's points at each `poll_every`, and keeps the newest readings."""

    def __init__(self, plc: Plc, plant_map: PlantMap, clock: Clock) -> None:
        self.plc, self.session = plc, Session(plc, plant_map.path)
        self.readings: dict[str, Reading] = {}
        grace_s = plant_map.tables.start_grace.total_seconds()
        self.drivers = {
            d: Driver(each, self.session, clock, grace_s) for d, each in plc.drives.items()
        }
        self._clock = clock
        self._every_s = plant_map.tables.poll_every.total_seconds()
        self.rounds = Pulse(plant_map.tables.poll_every + _STUCK_AFTER)
        self._checked = False
        self._failure: str | None = "not yet tried"
        self._pulse: tuple[float | None, datetime] | None = None
        self._beats = 0
        self._inverters = _inverter_places(plc, self.session.places)
        self._silent_until_s = dict.fromkeys(self._inverters, -inf)

    def is_silent(self, device: Device) -> bool:
        """A silent inverter is left alone, since each request to it would hold up the others."""
        places = (point.place for point in self.plc.drives[device].points)
        return any(isinstance(each, Register) and self._is_silent(each.unit_id) for each in places)

    def _is_silent(self, unit_id: int) -> bool:
        return self._clock.monotonic() < self._silent_until_s.get(unit_id, -inf)

    async def keep_polling(self) -> None:
        while True:
            wait_s = self._every_s - self._clock.monotonic() % self._every_s
            await self._clock.sleep(min(wait_s, _RECONNECT_S) if self._failure else wait_s)
            await self.poll()
            self.rounds.beat()

    async def poll(self) -> None:
        """Raises `InputError` if the PLC, when it first answers, is not as the map says."""
        address = self.plc.link.address
        try:
            async with self.session.turn(connecting=True) as link:
                samples = await self._read(link)
                if not self._checked:
                    await self.session.check_map(link, samples)
                    self._checked = True
                self._take(samples)
                for driver in self.drivers.values():
                    await _unless_refused(driver.keep(link, samples))
                await _unless_refused(self._beat(link))
        except LinkError as error:
            if self._failure != str(error):
                _log.warning("the PLC at %s is out of reach: %s", address, error)
            self._failure, self.readings = str(error), {}
        else:
            if self._failure:
                _log.info("the PLC at %s answers", address)
            self._failure = None

    async def _read(self, link: Link) -> Samples:
        """An inverter that sleeps behind a bridge may not answer at all, while the others do."""
        samples = dict(await link.read(self.session.places.difference(*self._inverters.values())))
        for unit_id, places in self._inverters.items():
            samples |= {place: Sample(None, place.type, "no answer from it") for place in places}
            try:
                samples |= {} if self._is_silent(unit_id) else await link.read(places)
            except LinkError:
                self._silent_until_s[unit_id] = self._clock.monotonic() + _ASK_AGAIN_S
                await link.close()  # Its answer may yet come.
                await link.connect()
                return await self._read(link)
        return samples

    def _take(self, samples: Samples) -> None:
        """While the PLC's pulse stands still so does the readings' time, and they go stale."""
        time = self._clock.now()
        if self.plc.pulse:
            pulse = samples[self.plc.pulse.place].raw
            if self._pulse is None or self._pulse[0] != pulse:
                self._pulse = pulse, time
            time = self._pulse[1]
        readings = (_reading(mapped, samples, time) for mapped in self.plc.devices)
        self.readings = {reading.device: reading for reading in readings if reading.measurements()}

    async def _beat(self, link: Link) -> None:
        """The heartbeat vouches for the setpoints, so without one the PLC's watchdog takes over.

        It waits for a first write, or a gateway that kept restarting would keep old ones alive.
        PV that delivers nothing is not waited for, or a sleeping inverter would stop all devices.
        """
        for device, driver in self.drivers.items():
            power_kw = getattr(self.readings.get(device), "power_kw", None)
            if device.takes_a_limit and (power_kw or 0.0) <= 0:
                driver.excuse()
        drivers, point = self.drivers.values(), self.plc.heartbeat
        begun = self._beats or any(driver.held is not None for driver in drivers)
        overdue = any(self._clock.monotonic() > d.safe_by_s + _OVERDUE_S for d in drivers)
        if point and begun and not overdue:
            try:
                kind = await link.writable_type(point.place)
            except ValueError as error:
                raise DeviceError(f"{point.key}: {error}") from None
            self._beats += 1
            await link.write({point.place: self._beats % 2 ** min(kind.bits, 7)})


def _inverter_places(plc: Plc, polled: set[Place]) -> dict[int, set[Place]]:
    """By each Modbus unit that holds nothing but the points of inverters, which may sleep."""
    inverters = [mapped for mapped in plc.devices if mapped.device.takes_a_limit]
    own = {p for m in inverters if m.drive for p in (*m.read.values(), *m.drive.points)}
    others = (point.place for point in {*plc.read_points, *plc.written_points} - own)
    shared = {place.unit_id for place in others if isinstance(place, Register)}
    places: dict[int, set[Place]] = {}
    for place in polled:
        if shared and isinstance(place, Register) and place.unit_id not in shared:
            places.setdefault(place.unit_id, set()).add(place)
    return places


async def _unless_refused(writing: Awaitable[None]) -> None:
    """A write that the PLC refuses must not end the reading."""
    try:
        await writing
    except LinkError:
        raise
    except TimeoutError:
        raise LinkError("it did not answer within the lease") from None
    except DeviceError as error:
        _log.debug("%s", error)


def _reading(mapped: MappedDevice, samples: Samples, time: datetime) -> Reading:
    values = {name: point.decode(samples) for name, point in mapped.read.items()}
    flags = {name: bool(values[name]) for name in _FLAGS if values.get(name) is not None}
    return mapped.device.reading(time, unit=mapped.device.unit, **values | flags)
