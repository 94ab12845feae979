"""Judges a site's devices and meters by what they do: for dispatch, and for the operator."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import datetime, timedelta

from controller.devices.device import Device
from controller.loop.following import Following
from controller.loop.forecast.limits import Limits
from controller.loop.grid_limits import GridLimits
from controller.loop.rival import RivalTrial
from controller.loop.status import Alarm, AlarmKind
from controller.loop.telemetry.snapshot import Snapshot
from controller.loop.telemetry.telemetry import Telemetry
from controller.loop.timing import Timing
from solver.assets import Site
from solver.dispatch.conditions import Conditions, Obedience
from solver.dispatch.setpoints import Setpoints

_WARY_BELOW = timedelta(minutes=1)
"""With slower dispatch, waiting one for a device to prove a move costs more than it saves."""
_HUNTING_ALARM_LASTS = timedelta(hours=1)


class Supervision:
    def __init__(self, site: Site, telemetry: Telemetry, limits: Limits, timing: Timing) -> None:
        self.following = Following(telemetry.responses, timing.stale_after, 10 * timing.lease)
        self.trial = RivalTrial(telemetry.responses, timing.dispatch_every)
        self.limits = GridLimits(site, limits, timing.dispatch_every)
        self._telemetry = telemetry
        self._wary = timing.dispatch_every < _WARY_BELOW
        self._less_wanted_since: dict[Device, datetime] = {}

    def check(self, snapshot: Snapshot, held: Mapping[Device, float]) -> None:
        """Once for each dispatch. `held` is what the devices under its leases are told."""
        blind_s = self._telemetry.buses.blind_s
        self.following.check(snapshot, held, blind_s)
        self.limits.check(snapshot, blind_s)
        for device, alarm in self.trial.check(snapshot, held, blind_s).items():
            self.following.distrust(device, snapshot.time, alarm)

    def informed(self, snapshot: Snapshot, now: Conditions) -> Conditions:
        """The conditions, with the grid's limits and how far each device can be counted on."""
        obedience: dict[str, Obedience] = {d: self._obedience(d) for d in snapshot.usable}
        now, stays_past = self.limits.informed(now, snapshot.time), self.limits.import_stays_past
        return replace(now, obedience=obedience, stays_past_import_limit=stays_past)

    def steadied(self, setpoints: Setpoints, snapshot: Snapshot, now: Conditions) -> Setpoints:
        """A machine that is warming up is told less only after a blind time of wanting it.

        The meter may show its first power before its own reading does. That looks like a fall in
        demand, and stopping it for that would start the warm-up all over again.
        """
        waiting, self._less_wanted_since = self._less_wanted_since, {}
        told_kw, blind_s = dict(setpoints.told_kw), self._telemetry.buses.blind_s
        for device in snapshot.usable if self._wary and now.previous_kw else ():
            before_kw = (now.previous_kw or {}).get(device, 0.0)
            since = waiting.get(device, snapshot.time)
            if (
                device.is_machine
                and told_kw[device] < before_kw
                and self._telemetry.responses[device].offset_kw < -before_kw / 2
                and device not in now.overrides_kw
                and device.is_warming_up(before_kw, snapshot.moment(max(blind_s, 1.0) / 3600))
                and timedelta() <= snapshot.time - since < timedelta(seconds=blind_s)
            ):
                told_kw[device], self._less_wanted_since[device] = before_kw, since
        return replace(setpoints, told_kw=told_kw)

    def alarms(self, now: datetime) -> Iterator[Alarm]:
        yield from self.following.alarms
        yield from self.limits.alarms(now)
        buses = self._telemetry.buses
        if buses.hunted_at and abs(now - buses.hunted_at) < _HUNTING_ALARM_LASTS:
            yield Alarm(
                AlarmKind.HUNTING,
                f"the loop was answering its own moves, and now waits {buses.blind_s:.0f} s for "
                "each; if the meter is that slow, set reading_lag",
            )

    def _obedience(self, device: Device) -> Obedience:
        """A machine that stands may have to warm up, however promptly it followed before."""
        response = self._telemetry.responses[device]
        obedience = response.obedience(wary=self._wary)
        standing = device.is_machine and response.measured_kw <= 0
        return replace(obedience, is_proven=False) if standing else obedience
