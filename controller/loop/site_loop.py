"""One site's part of the loop, and its fallback ladder."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from math import inf

from controller.devices.device import Device, Reading, Usage
from controller.devices.meters import METER, METER_OF
from controller.devices.setpoints import Control, Outcome, Rating, Verdict
from controller.inputs.horizon import Horizon
from controller.inputs.scenario import Member, Scenario
from controller.inputs.series.series import Series, Timeline
from controller.loop.commander import Command, Commander
from controller.loop.forecast.clear_sky import ClearSky
from controller.loop.forecast.forecasts import Forecasts
from controller.loop.forecast.prices import Basis
from controller.loop.identity import Identity
from controller.loop.orders import Action, Order, Orders
from controller.loop.planner import Planner, SitePlan
from controller.loop.reporting import device_status, log_changes
from controller.loop.savings import savings_of
from controller.loop.status import Alarm, AlarmKind, Mode, SiteStatus
from controller.loop.supervision import Supervision
from controller.loop.telemetry.snapshot import Snapshot
from controller.loop.telemetry.step_meter import Interval, StepMeter
from controller.loop.telemetry.telemetry import Telemetry
from controller.loop.timing import Timing
from controller.runtime.clock import iso
from solver.dispatch.conditions import Conditions
from solver.dispatch.moment import Controlled
from solver.dispatch.setpoints import Setpoints, dispatch_by_rule, dispatch_by_value
from solver.inputs import Commodity, Peers
from solver.parameters import in_hours


@dataclass(frozen=True)
class Decision:
    mode: Mode
    reason: str
    wanted_kw: Mapping[Device, float | None] = field(default_factory=dict)
    """None releases a device. One that is left out keeps whatever lease it has."""
    plan_id: str = ""
    grid_kw: Mapping[Device, float] = field(default_factory=dict)
    """For a battery that holds the meter by itself: where."""

    @classmethod
    def safe(cls, reason: str, devices: Iterable[Device], mode: Mode = Mode.SAFE) -> "Decision":
        return cls(mode, reason, dict.fromkeys(devices))


class SiteLoop:
    """Readings go in. At each dispatch it gives a `snapshot`, a `Decision` and `commands`."""

    def __init__(self, member: Member, scenario: Scenario, identity: Identity) -> None:
        self.name, self.site = member.name, member.site
        self.own_prices = member.own_prices
        self._timing = timing = Timing.of(member, scenario)
        sky, settings = ClearSky(scenario.zone, scenario.place), scenario.controller
        self.telemetry = Telemetry(member.site, timing, sky)
        self.forecasts = Forecasts(member, timing, sky)
        risk_budget = settings.risk_budget * member.site.is_flexible
        self.planner = Planner(self.forecasts, settings.solve_within, risk_budget)
        self.commander = Commander(member.name, identity, timing.lease)
        self.status = SiteStatus(member.name, Mode.SAFE, "waiting for readings")
        self.controllable = list(self.telemetry.responses)
        self._ratings: dict[Device, Rating] = {}
        self._orders, self._corrects = Orders(), settings.learn
        self._supervision = Supervision(member.site, self.telemetry, self.forecasts.limits, timing)
        self._started_at: datetime | None = None
        self._previous_kw: Mapping[str, float] | None = None

    def snapshot(self, now: datetime) -> Snapshot:
        self._started_at = min(self._started_at or now, now)
        snapshot = self.telemetry.snapshot(now, self._supervision.following.distrusted(now))
        commanded = () if self.is_paused else self.controllable
        return snapshot.released([d for d in self.telemetry.responses if d not in commanded])

    @property
    def is_paused(self) -> bool:
        return self._orders.pause is not None

    @property
    def devices(self) -> list[Device]:
        return list(self.telemetry.feeds)

    @property
    def usages(self) -> dict[Device, Usage]:
        return {device: meter.usage for device, meter in self.telemetry.usage_meters.items()}

    @property
    def meters(self) -> Mapping[Commodity, StepMeter]:
        return self.telemetry.meters

    def resume_usage(self, device: Device, usage: Usage) -> None:
        self.telemetry.usage_meters[device].usage = usage

    def take_rating(self, device: Device, rating: Rating | None) -> None:
        if rating is None or rating == self._ratings.get(device):
            return
        self._ratings[device], responses = rating, self.telemetry.responses
        responses[device].note_rating(rating)
        only_read = {each for each, rated in self._ratings.items() if rated.read_only}
        self.controllable = [each for each in responses if each not in only_read]

    def take_reading(self, reading: Reading, control: Control | None, now: datetime) -> bool:
        """False if it is passed over."""
        return self.telemetry.take(reading, control, now)

    def fault_in(self, reading: Reading, now: datetime) -> str | None:
        """What is wrong with a reading, beginning with the field's name."""
        return self.telemetry.screen.check(reading, now).doubt

    def note_lost(self, device: Device, why: str) -> None:
        self.telemetry.feeds[device].fault = why

    def skip(self, jump: timedelta) -> None:
        """The clock has jumped."""
        self.telemetry.skip(jump)

    def take_series(self, quantity: str, timeline: Timeline, now: datetime) -> None:
        self.forecasts.push(quantity, timeline, now)
        self.planner.outdate()

    def republish(self, quantity: str, prices: Series, horizon: Horizon) -> None:
        """A price file has changed."""
        self.forecasts.prices[quantity].republish(prices, horizon)
        self.planner.outdate()

    def withdraw_prices(self) -> None:
        self.forecasts.withdraw_prices()
        self.planner.outdate()

    def take_order(self, order: Order) -> None:
        if order.action == Action.LIMIT:
            self.forecasts.limits.push(order)
            self.planner.outdate()
            return
        self._orders.take(order)
        if order.action == Action.RESUME:
            self._supervision.following.forgive()

    def learn(self, snapshot: Snapshot) -> Iterator[tuple[str, float, float]]:
        """Feed the forecasters what was really measured, and yield the slots that changed."""
        if self._corrects:
            self.telemetry.learn(snapshot.readings, snapshot.time)
        yield from self.forecasts.foretold()
        if snapshot.conditions is None:
            return
        for name in self.forecasts.forecasters:
            if name not in snapshot.unmeasured:
                value = snapshot.conditions.value(name)
                yield name, *self.forecasts.observe(snapshot.time, name, value)

    def metered(self) -> Iterator[tuple[Commodity, Interval]]:
        """The intervals that have ended since the last call."""
        for commodity, meter in self.meters.items():
            finished, meter.finished = meter.finished, []
            usage_meter, step_s = (
                self.telemetry.usage_meters[METER_OF[commodity]],
                self._timing.step.total_seconds(),
            )
            for interval in finished:
                edges = (datetime.fromtimestamp(s, self._timing.zone) for s in interval[:2])
                hours = max(interval.end_s - interval.start_s, step_s) / 3600
                usage_meter.take_import(interval.import_kwh / hours, *(f"{e:%Y-%m}" for e in edges))
                yield commodity, interval

    def decide(self, snapshot: Snapshot) -> Decision:
        """The newest plan, else the last good one while it lasts, else the rule, else safety."""
        now, plan = snapshot.conditions, self.planner.latest
        self._supervision.check(snapshot, self._held())
        if pause := self._orders.pause:
            reason = f"paused by {pause.operator or 'an operator'} at {iso(pause.time)}"
            return Decision.safe(reason, self._awake(snapshot), Mode.PAUSED)
        if now is None:
            reason = f"meter: {snapshot.problems[METER]}"
            return Decision(Mode.SAFE, reason, self._released(snapshot))
        if self.planner.tried is None and self._starting(snapshot):
            return Decision(Mode.RULE, "holding still until the first plan", self._held())
        orders = self._orders.overrides(snapshot.time)
        asked_kw = self._supervision.trial.held_kw
        asked_kw |= {name: order.power_kw or 0.0 for name, order in orders.items()}
        now = replace(now, previous_kw=self._previous_kw, overrides_kw=asked_kw)
        now = self._supervision.informed(snapshot, now)
        step = plan.horizon.step_at(snapshot.time) if plan else None
        if plan is None or step is None:
            mode, plan_id = Mode.RULE, ""
            setpoints = dispatch_by_rule(snapshot.site, now, self._hold_hours)
        else:
            mode, plan_id = Mode.LAST_PLAN if self.planner.failure else Mode.PLAN, plan.id
            setpoints = self._follow(plan, step, snapshot, now)
        setpoints = self._supervision.steadied(setpoints, snapshot, now)
        self._previous_kw = setpoints.told_kw
        notes = [f"an override asks {o.power_kw:g} kW of the {o.device}" for o in orders.values()]
        if self._supervision.trial.held_kw:
            notes.append("charging less for a moment, to see whether the surplus is real")
        if plan and plan.price_basis(snapshot.time) == Basis.PUSHED:
            notes.append("the price was pushed")
        reason = "; ".join([setpoints.reason, *notes])
        wanted_kw = self._wanted(snapshot, setpoints)
        return Decision(mode, reason, wanted_kw, plan_id, self._grid_targets(wanted_kw, setpoints))

    def commands(self, decision: Decision, now: datetime) -> list[Command]:
        """Those that the decision calls for, or that renew a lease."""
        return self.commander.due(
            decision.wanted_kw, self.telemetry.controls, now, decision.grid_kw
        )

    def note_commands(self, commands: Iterable[Command]) -> None:
        """Call this for commands that will be sent, before the site's usage is put on record."""
        for command in commands:
            self.telemetry.usage_meters[command.device].note_setpoint(command.setpoint)

    async def send(self, command: Command) -> Outcome | str:
        outcome = await self.commander.send(command)
        answer = outcome if isinstance(outcome, Outcome) else None
        self.telemetry.responses[command.device].note_outcome(command.setpoint, answer)
        if answer and answer.verdict == Verdict.REFUSED:
            self.telemetry.usage_meters[command.device].note_refusal()
        return outcome

    def report(
        self, snapshot: Snapshot, decision: Decision, firm: Mapping[Commodity, Peers]
    ) -> None:
        """Publish the site's status, and log what has changed in it."""
        clamps = [f"{device}: {why}" for device, why in self.commander.clamps.items() if why]
        wanted_kw = decision.wanted_kw
        overrides = self._orders.overrides(snapshot.time)
        devices = (
            device_status(
                each,
                self.site,
                snapshot,
                feed.newest,
                wanted_kw.get(each),
                overrides.get(each),
                self.telemetry.usage_meters[each].corrections,
                self._ratings.get(each),
            )
            for each, feed in self.telemetry.feeds.items()
        )
        status = SiteStatus(
            site=self.name,
            mode=decision.mode,
            reason="; ".join([decision.reason, *clamps]),
            degraded=bool(snapshot.problems),
            demand_kw=snapshot.conditions.demand_kw if snapshot.conditions else None,
            devices=tuple(devices),
            alarms=tuple(self._alarms(snapshot)),
            plan_id=decision.plan_id,
            usages=self.usages,
            imported_kwh=self.meters[Commodity.POWER].totals_kwh[0],
            exported_kwh=self.meters[Commodity.POWER].totals_kwh[1],
            forecast_errors={n: f.error for n, f in self.forecasts.forecasters.items()},
            savings=savings_of(self.planner.latest, snapshot, firm),
            grid=self._supervision.limits.status(
                snapshot.time, self.telemetry.usage_meters[METER].usage, self._timing.zone
            ),
        )
        log_changes(self.status, status)
        self.status = status

    @property
    def _hold_hours(self) -> float:
        """How long a setpoint holds before the readings can lead to another."""
        return max(in_hours(self._timing.dispatch_every), self.telemetry.buses.blind_s / 3600)

    def _follow(self, plan: SitePlan, step: int, snapshot: Snapshot, now: Conditions) -> Setpoints:
        hours = max(in_hours(plan.horizon.start_of(step + 1) - snapshot.time), self._hold_hours)
        return dispatch_by_value(snapshot.site, plan.policy, step, now, hours, self._hold_hours)

    def _starting(self, snapshot: Snapshot) -> bool:
        """Just after a start, readings and plans are on their way rather than missing."""
        patience = self._timing.stale_after
        return self._started_at is None or snapshot.time - self._started_at < patience

    def _held(self) -> dict[Device, float]:
        """What each device says it is told under this controller's lease, maybe from a past run."""
        controls = self.telemetry.controls.items()
        return {device: c.commanded_kw for device, c in controls if self.commander.holds(c)}

    def _released(self, snapshot: Snapshot) -> dict[Device, float | None]:
        return {} if self._starting(snapshot) else dict.fromkeys(self._awake(snapshot))

    def _awake(self, snapshot: Snapshot) -> list[Device]:
        return [device for device in self.controllable if device not in snapshot.asleep]

    def _wanted(self, snapshot: Snapshot, setpoints: Setpoints) -> dict[Device, float | None]:
        wanted_kw = self._released(snapshot)
        for device in (each for each in snapshot.usable if each in self.controllable):
            inverter = self.telemetry.inverters.get(device)
            wanted_kw[device] = min(
                setpoints.told_kw[device], inverter.rated_kw if inverter else inf
            )
        return wanted_kw

    def _grid_targets(
        self, wanted_kw: Mapping[Device, float | None], setpoints: Setpoints
    ) -> dict[Device, float]:
        holding = (device for device, rating in self._ratings.items() if rating.grid_target)
        return {
            device: round(setpoints.net_kw[device] - power_kw, 6) + 0.0
            for device in holding
            if (power_kw := wanted_kw.get(device)) is not None
        }

    def _alarms(self, snapshot: Snapshot) -> list[Alarm]:
        alarms = list(self._reading_alarms(snapshot))
        tripped = snapshot.conditions.state.tripped if snapshot.conditions else ()
        for unit in (each for each in self.site.units if tripped and each.unit in tripped):
            alarms.append(Alarm(AlarmKind.TRIPPED, f"{unit.label} has tripped"))
        alarms += self._missed_deadlines(snapshot)
        if self.planner.failure:
            alarms.append(Alarm(AlarmKind.PLANNING, f"no new plan: {self.planner.failure}"))
        if (plan := self.planner.latest) and plan.price_basis(snapshot.time) == Basis.ESTIMATED:
            detail = "no price is published for this step, so it is estimated, and billed later"
            alarms.append(Alarm(AlarmKind.PRICES, detail))
        for device, alarm in self.commander.alarms.items():
            inverter = self.telemetry.inverters.get(device)
            if not (inverter and inverter.may_sleep(snapshot.time)):
                alarms.append(alarm)
        faults = (
            c.fault for d, c in self.telemetry.controls.items() if c.fault and d in snapshot.usable
        )
        alarms += [Alarm(AlarmKind.COMMAND, fault) for fault in dict.fromkeys(faults)]
        return [*alarms, *self._supervision.alarms(snapshot.time)]

    def _missed_deadlines(self, snapshot: Snapshot) -> Iterator[Alarm]:
        plan, now = self.planner.latest, snapshot.conditions
        for device in (each for each in self.controllable if each.asset.missed):
            if now and device in snapshot.usable:
                step = plan.horizon.step_at(snapshot.time) if plan else None
                guide = plan.policy.guide(step) if plan and step is not None else None
                if detail := device.unit_in(snapshot.site, Controlled).will_miss(now, guide):
                    yield Alarm(AlarmKind.DEADLINE, detail)

    def _reading_alarms(self, snapshot: Snapshot) -> Iterator[Alarm]:
        distrusted = self._supervision.following.distrusted(snapshot.time)
        for device, feed in self.telemetry.feeds.items():
            problem = feed.doubt if device in snapshot.readings else None
            if device not in distrusted and (feed.fault or not self._starting(snapshot)):
                problem = snapshot.problems.get(device, problem)
            if problem and device not in snapshot.asleep:
                yield Alarm(AlarmKind.READING, f"{device}: {problem}")
            if fault := self.telemetry.usage_meters[device].fault:
                yield Alarm(AlarmKind.READING, fault)
