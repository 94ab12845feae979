"""One site's part of the loop, and its fallback ladder."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime

from controller.devices.readings import CONTROLLABLE, Device
from controller.loop.commander import Commander
from controller.loop.planner import Planner, SitePlan
from controller.loop.status import Alarm, AlarmKind, DeviceStatus, Mode, SiteStatus
from controller.scenario import Member, Scenario
from controller.telemetry.telemetry import Snapshot, Telemetry
from solver.dispatch.by_rule import dispatch_by_rule
from solver.dispatch.by_value import dispatch_by_value
from solver.dispatch.conditions import Conditions, Setpoints
from solver.parameters import LARGEST, in_hours

_log = logging.getLogger(__name__)

_MEASURED_BY = {
    "demand_kw": (Device.METER, *CONTROLLABLE),
    "irradiance_w_m2": (Device.WEATHER,),
    "pv_available_kw": (Device.PV,),
}


@dataclass(frozen=True)
class Decision:
    mode: Mode
    reason: str
    wanted_kw: Mapping[Device, float | None] = field(default_factory=dict)
    """None releases a device. One that is left out keeps whatever lease it has."""
    plan_id: str = ""


class SiteLoop:
    def __init__(self, member: Member, scenario: Scenario, controller_id: str) -> None:
        self.name, self.site = member.name, member.site
        self.own_prices = member.own_prices
        self.telemetry = Telemetry(member.site, scenario.controller.readings_last)
        self.planner = Planner(member, scenario)
        self.commander = Commander(member.name, controller_id, scenario.controller.lease)
        self.status = SiteStatus(member.name, Mode.SAFE, "waiting for readings")
        self.controllable = [device for device in CONTROLLABLE if device in self.telemetry.feeds]
        self.most_pv_kw = LARGEST
        self._settings = scenario.controller
        self._started_at: datetime | None = None
        self._previous: Setpoints | None = None

    def snapshot(self, now: datetime) -> Snapshot:
        self._started_at = min(self._started_at or now, now)
        return self.telemetry.snapshot(now, {})

    def learn(self, snapshot: Snapshot) -> None:
        """Feed the forecasters, but only with what was really measured."""
        if snapshot.conditions is None:
            return
        lost = self.telemetry.feeds.keys() - snapshot.readings.keys()
        for name in self.planner.outlook.forecasters:
            if lost.isdisjoint(_MEASURED_BY[name]):
                self.planner.outlook.observe(
                    snapshot.time, name, getattr(snapshot.conditions, name)
                )

    def decide(self, snapshot: Snapshot) -> Decision:
        """The newest plan, else the last good one while it lasts, else the rule, else safety."""
        now, plan = snapshot.conditions, self.planner.latest
        if now is None:
            reason = f"meter: {snapshot.problems[Device.METER]}"
            return Decision(Mode.SAFE, reason, self._released(snapshot))
        if self.planner.tried is None and self._starting(snapshot):
            return Decision(Mode.RULE, "holding still until the first plan", self._held())
        now = replace(now, previous=self._previous)
        step = plan.horizon.step_at(snapshot.time) if plan else None
        if plan is None or step is None:
            mode, plan_id = Mode.RULE, ""
            setpoints = dispatch_by_rule(snapshot.site, now, self._hold_hours)
        else:
            mode, plan_id = Mode.LAST_PLAN if self.planner.failure else Mode.PLAN, plan.id
            setpoints = self._follow(plan, step, snapshot, now)
        self._previous = setpoints
        return Decision(mode, setpoints.reason, self._wanted(snapshot, setpoints), plan_id)

    def report(self, snapshot: Snapshot, decision: Decision) -> None:
        """Publish the site's status, and log what has changed in it."""
        before, self.status = (
            self.status,
            SiteStatus(
                site=self.name,
                mode=decision.mode,
                reason=decision.reason,
                degraded=bool(snapshot.problems),
                demand_kw=snapshot.conditions.demand_kw if snapshot.conditions else None,
                devices=tuple(self._device(d, snapshot, decision) for d in self.telemetry.feeds),
                alarms=tuple(self._alarms(snapshot)),
                plan_id=decision.plan_id,
            ),
        )
        _log_changes(before, self.status)

    @property
    def _hold_hours(self) -> float:
        return in_hours(self._settings.dispatch_every)

    def _follow(self, plan: SitePlan, step: int, snapshot: Snapshot, now: Conditions) -> Setpoints:
        hours = max(in_hours(plan.horizon.start_of(step + 1) - snapshot.time), self._hold_hours)
        return dispatch_by_value(snapshot.site, plan.policy, step, now, hours, self._hold_hours)

    def _starting(self, snapshot: Snapshot) -> bool:
        """Just after a start, readings and plans are on their way rather than missing."""
        patience = self._settings.readings_last
        return self._started_at is None or snapshot.time - self._started_at < patience

    def _held(self) -> dict[Device, float | None]:
        """Renew the leases from before a restart as they stand."""
        controls = self.telemetry.controls.items()
        return {device: c.commanded_kw for device, c in controls if self.commander.holds(c)}

    def _released(self, snapshot: Snapshot) -> dict[Device, float | None]:
        return {} if self._starting(snapshot) else dict.fromkeys(self.controllable)

    def _wanted(self, snapshot: Snapshot, setpoints: Setpoints) -> dict[Device, float | None]:
        powers_kw = {
            Device.ORC: setpoints.orc_kw,
            Device.BATTERY: setpoints.battery_kw,
            Device.PV: min(setpoints.pv_limit_kw, self.most_pv_kw),
        }
        readable = {device: kw for device, kw in powers_kw.items() if device in snapshot.readings}
        return self._released(snapshot) | readable

    def _device(self, device: Device, snapshot: Snapshot, decision: Decision) -> DeviceStatus:
        reading, newest = snapshot.readings.get(device), self.telemetry.feeds[device].newest
        return DeviceStatus(
            device,
            read_at=newest.time if newest else None,
            power_kw=getattr(reading, "power_kw", None),
            setpoint_kw=decision.wanted_kw.get(device),
            level_kwh=getattr(reading, "level_kwh", getattr(reading, "tank_kwh", None)),
        )

    def _alarms(self, snapshot: Snapshot) -> list[Alarm]:
        alarms = [
            Alarm(AlarmKind.READING, f"{device}: {problem}")
            for device, problem in snapshot.problems.items()
            if self.telemetry.feeds[device].fault or not self._starting(snapshot)
        ]
        if fault := self.telemetry.usage_meter.health_fault:
            alarms.append(Alarm(AlarmKind.READING, fault))
        if snapshot.conditions and snapshot.conditions.state.orc_tripped:
            alarms.append(Alarm(AlarmKind.TRIPPED, "the ORC has tripped"))
        if self.planner.failure:
            alarms.append(Alarm(AlarmKind.PLANNING, f"no new plan: {self.planner.failure}"))
        return [*alarms, *self.commander.alarms]


def _log_changes(before: SiteStatus, after: SiteStatus) -> None:
    site, extra = after.site, {"site": after.site}
    if after.mode != before.mode:
        _log.info("%s: mode %s (%s)", site, after.mode, after.reason, extra=extra)
    # Details such as a bad value change with each reading, so only a new kind is worth a line.
    was, now = ({alarm.kind for alarm in status.alarms} for status in (before, after))
    for alarm in after.alarms:
        if alarm.kind not in was:
            _log.warning("%s: %s", site, alarm.detail, extra=extra)
    for kind in was - now:
        _log.info("%s: the %s alarm has cleared", site, kind, extra=extra)
