"""Judges a site's devices and meters by what they do: for dispatch, and for the operator."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import datetime, timedelta

from controller.devices.readings import Device
from controller.loop.following import Following
from controller.loop.grid_limits import limit_watches
from controller.loop.rival import RivalTrial
from controller.loop.status import Alarm, AlarmKind
from controller.loop.telemetry.snapshot import Snapshot
from controller.loop.telemetry.telemetry import Telemetry
from controller.loop.telemetry.usage import ORC_WARM_UP
from controller.loop.timing import Timing
from solver.assets import Site
from solver.dispatch.conditions import Conditions, Obedience, Setpoints
from solver.dispatch.ranges import orc_most_kw

_WARY_BELOW = timedelta(minutes=1)
"""With slower dispatch, waiting one for a device to prove a move costs more than it saves."""
_HUNTING_ALARM_LASTS = timedelta(hours=1)
_MACHINES = (Device.ORC, Device.PHASE_CHANGE)
_RIVAL = Alarm(
    AlarmKind.OTHER_CONTROLLER,
    "battery: the surplus that it charges from goes when it stops, so another battery holds the "
    "same meter, or its own reading is false",
)


class Supervision:
    def __init__(self, site: Site, telemetry: Telemetry, timing: Timing) -> None:
        self.following = Following(telemetry.responses, timing.stale_after, 10 * timing.lease)
        self.trial = RivalTrial(timing.dispatch_every)
        self._telemetry, self._limits = telemetry, dict(limit_watches(site))
        self._wary = timing.dispatch_every < _WARY_BELOW
        self._less_wanted_since: datetime | None = None

    def check(self, snapshot: Snapshot, held: Mapping[Device, float]) -> None:
        """Once for each dispatch. `held` is what the devices under its leases are told."""
        blind_s, now = self._telemetry.buses.blind_s, snapshot.conditions
        self.following.check(snapshot, held, blind_s)
        for watch in self._limits.values():
            watch.check(snapshot, blind_s)
        if now and snapshot.site.battery and Device.BATTERY in held:
            battery = self._telemetry.responses[Device.BATTERY]
            if self.trial.finds_one(snapshot.time, now.demand_kw, battery, blind_s):
                self.following.distrust(Device.BATTERY, snapshot.time, _RIVAL)
        else:
            self.trial.battery_kw = None

    def informed(self, snapshot: Snapshot, now: Conditions) -> Conditions:
        """The conditions, with how far each device can be counted on."""
        obedience = {
            str(device): self._obedience(device)
            for device in self._telemetry.responses
            if getattr(snapshot.site, device) and device not in snapshot.asleep
        }
        watch = self._limits.get(Device.METER)
        stays_past = bool(watch and watch.import_stays_past)
        return replace(now, obedience=obedience, stays_past_import_limit=stays_past)

    def steadied(self, setpoints: Setpoints, snapshot: Snapshot, now: Conditions) -> Setpoints:
        """An ORC that is warming up is told less only when that has been wanted for a blind time.

        The meter may show its first power before its own reading does. That looks like a fall in
        demand, and stopping it for that would start the warm-up all over again.
        """
        site, before_kw = snapshot.site, now.previous.orc_kw if now.previous else 0.0
        since, self._less_wanted_since = self._less_wanted_since or snapshot.time, None
        if not (self._wary and site.orc and setpoints.orc_kw < before_kw):
            return setpoints
        blind_s = self._telemetry.buses.blind_s
        if (
            self._telemetry.responses[Device.ORC].offset_kw < -before_kw / 2
            and now.state.orc_since < ORC_WARM_UP
            and now.overrides.orc_kw is None
            and orc_most_kw(site, site.orc, now, max(blind_s, 1.0) / 3600) >= before_kw
            and timedelta() <= snapshot.time - since < timedelta(seconds=blind_s)
        ):
            self._less_wanted_since = since
            return replace(setpoints, orc_kw=before_kw)
        return setpoints

    def alarms(self, now: datetime) -> Iterator[Alarm]:
        yield from self.following.alarms
        yield from (watch.alarm for watch in self._limits.values() if watch.alarm)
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
        standing = device in _MACHINES and response.measured_kw <= 0
        return replace(obedience, is_proven=False) if standing else obedience
