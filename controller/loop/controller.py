"""The loop. Each tick is a function of the time that it is given, so any clock can drive it."""

import asyncio
import logging
from datetime import datetime
from itertools import count

from controller.devices.readings import Device, Reading
from controller.devices.setpoints import Control, Outcome
from controller.errors import InputError, ServiceError
from controller.horizon import Horizon
from controller.loop.commander import Command
from controller.loop.metrics import Metrics
from controller.loop.planner import SitePlan
from controller.loop.site_loop import SiteLoop
from controller.loop.status import Alarm, AlarmKind, Status
from controller.market.exchange import Clearing, Market, Submission
from controller.scenario import Scenario
from controller.telemetry.telemetry import Snapshot
from controller.workers import Workers

_log = logging.getLogger(__name__)


class Controller:
    def __init__(
        self,
        scenario: Scenario,
        workers: Workers,
        market: Market,
        *,
        controller_id: str,
        shadow: bool = False,
    ) -> None:
        self.scenario = scenario
        self.sites = {
            member.name: SiteLoop(member, scenario, controller_id) for member in scenario.members
        }
        self.clearing: Clearing | None = None
        self.metrics = Metrics(self.status)
        self._workers, self._market = workers, market
        self._controller_id, self._shadow = controller_id, shadow
        self._numbers = count(1)
        self._planning = asyncio.Lock()
        self._planned_at: datetime | None = None
        self._dispatched_at: datetime | None = None
        self._alarms: dict[AlarmKind, Alarm] = {}

    def take(self, site: str, reading: Reading, control: Control | None, now: datetime) -> bool:
        """Take in a reading. False if it is passed over."""
        taken = self.sites[site].telemetry.take(reading, control, now)
        self.metrics.readings.labels(reading.device, "taken" if taken else "passed_over").inc()
        return taken

    async def plan(self, now: datetime) -> None:
        """Plan each site that is due, and trade what the plans leave at the meters."""
        async with self._planning:
            horizon = self.scenario.horizon(now)
            snapshots = ((site, site.snapshot(now)) for site in self.sites.values())
            due = [(site, seen) for site, seen in snapshots if site.planner.due(horizon, seen)]
            if not due:
                return
            with self.metrics.plan_seconds.time():
                plans = await asyncio.gather(*(self._plan(*each, horizon) for each in due))
                await self._trade([plan for plan in plans if plan], horizon)
            self._planned_at = now

    async def dispatch(self, now: datetime) -> None:
        """Answer the latest readings with setpoints. Never waits for a solve."""
        with self.metrics.dispatch_seconds.time():
            await asyncio.gather(*(self._dispatch(site, now) for site in self.sites.values()))
        self._dispatched_at = now

    def status(self) -> Status:
        return Status(
            self._controller_id,
            self._shadow,
            self._planned_at,
            self._dispatched_at,
            tuple(site.status for site in self.sites.values()),
            tuple(self._alarms.values()),
        )

    async def _plan(self, site: SiteLoop, snapshot: Snapshot, horizon: Horizon) -> SitePlan | None:
        assert snapshot.conditions
        plan_id = f"plan-{next(self._numbers)}"
        plan = await site.planner.plan(
            plan_id, horizon, snapshot.site, snapshot.conditions, self._workers
        )
        self.metrics.plans.labels(plan.policy.plan.status if plan else "failed").inc()
        return plan

    async def _trade(self, plans: list[SitePlan], horizon: Horizon) -> None:
        if not plans or self.scenario.market.mode == "off":
            return
        revision = int(horizon.now.timestamp() * 1e6)
        try:
            await self._market.submit(
                [Submission(plan.position, horizon.start, revision) for plan in plans]
            )
            self.clearing = await self._market.clear(horizon.start, horizon.steps)
        except (ServiceError, InputError) as error:
            self.clearing = None
            self._raise_alarm(AlarmKind.MARKET, f"the sites run alone, without trading: {error}")
        else:
            self._clear_alarm(AlarmKind.MARKET)
        self.metrics.clearings.labels("cleared" if self.clearing else "failed").inc()

    async def _dispatch(self, site: SiteLoop, now: datetime) -> None:
        snapshot = site.snapshot(now)
        site.learn(snapshot)
        decision = site.decide(snapshot)
        if site.commander.link and not self._shadow:
            commands = site.commander.due(
                decision.wanted_kw, site.telemetry.controls, now, self._numbers.__next__
            )
            await asyncio.gather(*(self._send(site, command) for command in commands))
        site.report(snapshot, decision)

    async def _send(self, site: SiteLoop, command: Command) -> None:
        if command.device == Device.ORC:
            setpoint = command.setpoint
            site.telemetry.usage_meter.note_orc_setpoint(setpoint.power_kw or 0, setpoint.issued_at)
        outcome = await site.commander.send(command)
        result = outcome.verdict if isinstance(outcome, Outcome) else "unanswered"
        self.metrics.setpoints.labels(command.device, result).inc()

    def _raise_alarm(self, kind: AlarmKind, detail: str) -> None:
        if kind not in self._alarms:
            _log.warning("%s", detail)
        self._alarms = self._alarms | {kind: Alarm(kind, detail)}

    def _clear_alarm(self, kind: AlarmKind) -> None:
        if kind in self._alarms:
            _log.info("the %s alarm has cleared", kind)
            self._alarms = {other: a for other, a in self._alarms.items() if other != kind}
