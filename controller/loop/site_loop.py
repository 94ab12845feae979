"""One site's part of the loop, and its fallback ladder."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime

from controller.clock import iso
from controller.devices.readings import CONTROLLABLE, THERMAL, Device
from controller.devices.setpoints import Outcome
from controller.forecast.prices import Basis
from controller.ledger.records import MeterTotal
from controller.loop.commander import Command, Commander
from controller.loop.following import Following
from controller.loop.identity import Identity
from controller.loop.orders import Action, Order, Orders
from controller.loop.planner import Planner, SitePlan
from controller.loop.reporting import device_status, log_changes
from controller.loop.status import Alarm, AlarmKind, Mode, SiteStatus
from controller.loop.takings import takings_of
from controller.scenario import Member, Scenario
from controller.telemetry.telemetry import Snapshot, Telemetry
from solver.dispatch.by_rule import dispatch_by_rule
from solver.dispatch.by_value import dispatch_by_value
from solver.dispatch.conditions import Conditions, Overrides, Setpoints
from solver.inputs import Commodity, Peers
from solver.market.settlement import Metered
from solver.parameters import LARGEST, in_hours

_MEASURED_BY = {
    "demand_kw": tuple(d for d in Device if d not in (*THERMAL, Device.WEATHER)),
    "irradiance_w_m2": (Device.WEATHER,),
    "pv_available_kw": (Device.PV,),
    "air_c": (Device.WEATHER,),
    "heat_demand_kw": (*THERMAL, Device.PHASE_CHANGE, Device.WATER_HEATER),
    "hot_water_l_h": (Device.HOT_WATER, Device.WATER_HEATER),
}


@dataclass(frozen=True)
class Decision:
    mode: Mode
    reason: str
    wanted_kw: Mapping[Device, float | None] = field(default_factory=dict)
    """None releases a device. One that is left out keeps whatever lease it has."""
    plan_id: str = ""

    @classmethod
    def safe(cls, reason: str, devices: Iterable[Device], mode: Mode = Mode.SAFE) -> "Decision":
        return cls(mode, reason, dict.fromkeys(devices))


class SiteLoop:
    def __init__(self, member: Member, scenario: Scenario, identity: Identity) -> None:
        self.name, self.site = member.name, member.site
        self.own_prices = member.own_prices
        self.telemetry = Telemetry(member.site, scenario)
        self.planner = Planner(member, scenario)
        self.commander = Commander(member.name, identity, scenario.controller.lease)
        self.status = SiteStatus(member.name, Mode.SAFE, "waiting for readings")
        self.controllable = [device for device in CONTROLLABLE if device in self.telemetry.feeds]
        self.most_pv_kw = LARGEST
        self._step_s = scenario.step.total_seconds()
        self._zone = scenario.zone
        self._settings = settings = scenario.controller
        self._orders = Orders()
        self._following = Following(settings.readings_last, distrust_for=10 * settings.lease)
        self._started_at: datetime | None = None
        self._previous: Setpoints | None = None

    def snapshot(self, now: datetime) -> Snapshot:
        self._started_at = min(self._started_at or now, now)
        return self.telemetry.snapshot(now, self._following.distrusted(now))

    @property
    def is_paused(self) -> bool:
        return self._orders.pause is not None

    def take_order(self, order: Order) -> None:
        self._orders.take(order)
        if order.action == Action.RESUME:
            self._following.forgive()

    def learn(self, snapshot: Snapshot) -> Iterator[tuple[str, float, float]]:
        """Feed the forecasters what was really measured, and yield the slots that changed."""
        if snapshot.conditions is None:
            return
        lost = self.telemetry.feeds.keys() - snapshot.readings.keys()
        for name in self.planner.outlook.forecasters:
            if lost.isdisjoint(_MEASURED_BY[name]):
                value = getattr(snapshot.conditions, name)
                yield name, *self.planner.outlook.observe(snapshot.time, name, value)

    def meter_totals(self) -> Iterator[MeterTotal]:
        """The steps that have ended since the last call, if their prices are known."""
        for commodity, meter in self.telemetry.meters.items():
            while meter.finished:
                start_s, bought, sold, estimated, _ = meter.finished.pop(0)
                if commodity == Commodity.HEAT:
                    months = (
                        f"{datetime.fromtimestamp(start_s + s, self._zone):%Y-%m}"
                        for s in (0, self._step_s)
                    )
                    self.telemetry.usage_meter.take_heat_import(
                        bought * 3600 / self._step_s, *months
                    )
                if tariff := self.planner.outlook.tariff(
                    commodity, start_s, start_s + self._step_s
                ):
                    start = datetime.fromtimestamp(start_s, UTC)
                    metered = Metered(bought, sold, *tariff)
                    yield MeterTotal(self.name, start, commodity, metered, estimated)

    def decide(self, snapshot: Snapshot) -> Decision:
        """The newest plan, else the last good one while it lasts, else the rule, else safety."""
        now, plan = snapshot.conditions, self.planner.latest
        if pause := self._orders.pause:
            reason = f"paused by {pause.operator or 'an operator'} at {iso(pause.time)}"
            return Decision.safe(reason, self.controllable, Mode.PAUSED)
        if now is None:
            reason = f"meter: {snapshot.problems[Device.METER]}"
            return Decision(Mode.SAFE, reason, self._released(snapshot))
        if self.planner.tried is None and self._starting(snapshot):
            return Decision(Mode.RULE, "holding still until the first plan", self._held())
        orders = self._orders.overrides(snapshot.time)
        overrides = Overrides(
            **{f"{device}_kw": order.power_kw for device, order in orders.items()}
        )
        now = replace(now, previous=self._previous, overrides=overrides)
        step = plan.horizon.step_at(snapshot.time) if plan else None
        if plan is None or step is None:
            mode, plan_id = Mode.RULE, ""
            setpoints = dispatch_by_rule(snapshot.site, now, self._hold_hours)
        else:
            mode, plan_id = Mode.LAST_PLAN if self.planner.failure else Mode.PLAN, plan.id
            setpoints = self._follow(plan, step, snapshot, now)
        self._previous = setpoints
        notes = [f"an override asks {o.power_kw:g} kW of the {o.device}" for o in orders.values()]
        if plan and plan.price_basis(snapshot.time) == Basis.PUSHED:
            notes.append("the price was pushed")
        reason = "; ".join([setpoints.reason, *notes])
        return Decision(mode, reason, self._wanted(snapshot, setpoints), plan_id)

    async def send(self, command: Command) -> Outcome | str:
        setpoint = command.setpoint
        if command.device == Device.ORC:
            self.telemetry.usage_meter.note_orc_setpoint(setpoint.power_kw or 0, setpoint.issued_at)
        return await self.commander.send(command)

    def report(
        self, snapshot: Snapshot, decision: Decision, firm: Mapping[Commodity, Peers]
    ) -> None:
        """Publish the site's status, and log what has changed in it."""
        self._following.check(snapshot, self._held())
        clamps = [f"{device}: {why}" for device, why in self.commander.clamps.items() if why]
        wanted_kw = decision.wanted_kw
        overrides = self._orders.overrides(snapshot.time)
        devices = (
            device_status(each, snapshot, feed.newest, wanted_kw.get(each), overrides.get(each))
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
            usage=self.telemetry.usage_meter.usage,
            imported_kwh=self.telemetry.meters[Commodity.POWER].totals_kwh[0],
            exported_kwh=self.telemetry.meters[Commodity.POWER].totals_kwh[1],
            forecast_errors={n: f.error for n, f in self.planner.outlook.forecasters.items()},
            takings=takings_of(self.planner.latest, snapshot, firm),
        )
        log_changes(self.status, status)
        self.status = status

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

    def _held(self) -> dict[Device, float]:
        """What each device says it is told under this controller's lease, maybe from a past run."""
        controls = self.telemetry.controls.items()
        return {device: c.commanded_kw for device, c in controls if self.commander.holds(c)}

    def _released(self, snapshot: Snapshot) -> dict[Device, float | None]:
        return {} if self._starting(snapshot) else dict.fromkeys(self.controllable)

    def _wanted(self, snapshot: Snapshot, setpoints: Setpoints) -> dict[Device, float | None]:
        powers_kw = vars(setpoints) | {"pv_kw": min(setpoints.pv_limit_kw, self.most_pv_kw)}
        readable = {d: powers_kw[f"{d}_kw"] for d in self.controllable if getattr(snapshot.site, d)}
        return self._released(snapshot) | readable

    def _alarms(self, snapshot: Snapshot) -> list[Alarm]:
        alarms = [
            Alarm(AlarmKind.READING, f"{device}: {problem}")
            for device, problem in snapshot.problems.items()
            if self.telemetry.feeds[device].problem(snapshot.time)
            and (self.telemetry.feeds[device].fault or not self._starting(snapshot))
        ]
        if fault := self.telemetry.usage_meter.health_fault:
            alarms.append(Alarm(AlarmKind.READING, fault))
        if snapshot.conditions and snapshot.conditions.state.orc_tripped:
            alarms.append(Alarm(AlarmKind.TRIPPED, "the ORC has tripped"))
        if self.planner.failure:
            alarms.append(Alarm(AlarmKind.PLANNING, f"no new plan: {self.planner.failure}"))
        if (plan := self.planner.latest) and plan.price_basis(snapshot.time) == Basis.ESTIMATED:
            detail = "no price is published for this step, so it is estimated and not billed"
            alarms.append(Alarm(AlarmKind.PRICES, detail))
        return [*alarms, *self.commander.alarms, *self._following.alarms]
