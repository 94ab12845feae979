"""Keeps the readings of one PLC fresh, and its heartbeat going."""

import logging
from collections.abc import Awaitable
from datetime import datetime, timedelta

from controller.devices.device import Reading
from controller.devices.kinds import FLAGS
from controller.field.endpoint.backend import DeviceError
from controller.field.gateway.driver import Driver
from controller.field.gateway.links.link import Link, LinkError
from controller.field.gateway.map.plant_map import MappedDevice, Plc
from controller.field.gateway.map.points import Place, Samples, total
from controller.field.gateway.map.tables import MapTables
from controller.field.gateway.session import Session
from controller.runtime.clock import Clock
from controller.runtime.watchdog import Pulse

_log = logging.getLogger(__name__)
_OVERDUE_S = 2.0
_LOOK_AGAIN_S = 0.25
_STUCK_AFTER = timedelta(minutes=2)


class Poller:
    """Reads all of one PLC's points at each `poll_every`, and keeps the newest readings.

    Until the PLC has once had all that the map names, nothing is served and nothing is written.
    """

    def __init__(self, plc: Plc, session: Session, tables: MapTables, clock: Clock) -> None:
        self.plc, self.session = plc, session
        self.readings: dict[str, Reading] = {}
        self.misfits: list[str] = []
        """The points that the PLC contradicts, while it has never fitted the map."""
        self.has_fitted = self.gives_values = False
        self.heartbeat_fault = ""
        grace_s = tables.start_grace.total_seconds()
        self.drivers = {d: Driver(each, session, clock, grace_s) for d, each in plc.drives.items()}
        self.rounds = Pulse(tables.poll_every + _STUCK_AFTER)
        self._clock, self._every_s = clock, tables.poll_every.total_seconds()
        self._troubles: dict[str, str | None] = {"link": "not yet tried"}
        self._pulse: tuple[float | None, datetime] | None = None
        self._beats = 0

    async def keep_polling(self) -> None:
        while True:
            wait_s = self._every_s - self._clock.monotonic() % self._every_s
            await self._clock.sleep(min(wait_s, _LOOK_AGAIN_S) if self.session.failure else wait_s)
            await self.poll()
            self.rounds.beat()

    async def poll(self) -> None:
        try:
            async with self.session.turn(connecting=True) as link:
                await self._poll(link)
        except LinkError as error:
            self.readings, self.misfits = {}, []
            self._report("link", f"is out of reach: {error}", "answers")
        else:
            self._report("link", None, "answers")

    async def _poll(self, link: Link) -> None:
        samples = await link.read(self.plc.polled)
        self.gives_values = any(sample.raw is not None for sample in samples.values())
        if not self.has_fitted:
            self.misfits = await _misfits(self.plc, link, samples)
            self.has_fitted = not self.misfits
            waiting = "does not fit the map, and is left alone until it does: "
            self._report("map", self.misfits and waiting + "; ".join(self.misfits), "fits the map")
        if self.has_fitted:
            self._take(samples)
            for driver in self.drivers.values():
                await _refusal(driver.keep(link, samples))
            await self._beat(link)

    def _report(self, subject: str, trouble: object, when_over: str) -> None:
        """Only changes are logged."""
        said, self._troubles[subject] = (
            self._troubles.get(subject),
            str(trouble) if trouble else None,
        )
        if trouble and trouble != said:
            _log.warning("the PLC at %s %s", self.plc.link.where, trouble)
        elif said and not trouble:
            _log.info("the PLC at %s %s", self.plc.link.where, when_over)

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
        for mapped in self.plc.devices:
            places = (place for point in mapped.read_points for place in point.places)
            device, problem = (
                mapped.device,
                next(filter(None, (samples[p].problem for p in places)), ""),
            )
            lost = device not in self.readings and f"gives no {device}: {problem or 'no data'}"
            self._report(f"device {device}", lost, f"gives the {device}")

    async def _beat(self, link: Link) -> None:
        """The heartbeat vouches for the setpoints, so without one the PLC's watchdog takes over.

        It waits for a first write, or a gateway that kept restarting would keep old ones alive.
        It does not wait for PV that delivers nothing, nor for a lost device that cannot hear it:
        that would only stop all the others.
        """
        for device, driver in self.drivers.items():
            reading = self.readings.get(device)
            is_dark = device.takes_a_limit and (getattr(reading, "power_kw", None) or 0.0) <= 0
            if is_dark or not (reading or self.plc.hears_heartbeat(driver.drive)):
                driver.excuse()
        drivers, point = self.drivers.values(), self.plc.heartbeat
        begun = self._beats or any(driver.held is not None for driver in drivers)
        overdue = any(self._clock.monotonic() > d.safe_by_s + _OVERDUE_S for d in drivers)
        if point and begun and not overdue:
            self._beats += 1
            refusal = await _refusal(self._write_beat(link, point.place))
            self.heartbeat_fault = refusal and f"the PLC does not take the heartbeat: {refusal}"
            self._report(
                "beat", refusal and f"does not take the heartbeat: {refusal}", "takes the heartbeat"
            )

    async def _write_beat(self, link: Link, place: Place) -> None:
        try:
            kind = await link.writable_type(place)
        except ValueError as error:
            raise DeviceError(str(error)) from None
        await link.write({place: self._beats % 2 ** min(kind.bits, 7)})


async def _misfits(plc: Plc, link: Link, samples: Samples) -> list[str]:
    wrong = [
        f"{point.key}: {place} cannot be read ({samples[place].problem})"
        for point in plc.points
        for place in point.places
        if place in samples and samples[place].misplaced
    ]
    for drive in () if wrong else plc.drives.values():
        for power_kw in (drive.rating.lowest_kw, drive.rating.highest_kw):
            for point, value in drive.values(power_kw, released=False).items():
                try:
                    kind = await link.writable_type(point.place)
                    if not point.scaled_by:
                        point.encode(value, kind, samples)
                except ValueError as error:
                    wrong.append(f"{point.key}: {error}")
    return list(dict.fromkeys(wrong))


async def _refusal(writing: Awaitable[None]) -> str:
    """Why the PLC refused a write, which must not end the reading. Empty if it did not."""
    try:
        await writing
    except LinkError:
        raise
    except TimeoutError:
        raise LinkError("it did not answer within the lease") from None
    except DeviceError as error:
        return str(error)
    return ""


def _reading(mapped: MappedDevice, samples: Samples, time: datetime) -> Reading:
    """Where values come at times of their own, it is as old as the power, or the first needed."""
    values = {name: total(points, samples) for name, points in mapped.read.items()}
    flags = {name: bool(values[name]) for name in FLAGS if values.get(name) is not None}
    leading = (point for name in mapped.device.needed[:1] for point in mapped.read[name])
    time = min((samples[point.place].time or time for point in leading), default=time)
    return mapped.device.reading(time, unit=mapped.device.unit, **values | flags)
