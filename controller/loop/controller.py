"""The loop. Each tick is a function of the time that it is given, so any clock can drive it."""

import asyncio
import logging
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from datetime import datetime

from controller.devices.device import Reading
from controller.devices.setpoints import Control, Outcome
from controller.inputs.horizon import Horizon
from controller.inputs.scenario import Scenario
from controller.loop.alarms import Alarms
from controller.loop.billing import Billing, total_of
from controller.loop.commander import Command
from controller.loop.identity import Identity
from controller.loop.metrics import Metrics
from controller.loop.orders import Order
from controller.loop.planner import Planner
from controller.loop.recorder import PushedSeries, Recorder
from controller.loop.site_loop import Decision, SiteLoop
from controller.loop.status import Alarm, AlarmKind, Status
from controller.loop.telemetry.snapshot import Snapshot
from controller.loop.trader import Trader
from controller.market.messages import Market
from controller.runtime.clock import Clock, Jumps
from controller.runtime.errors import InputError, ServiceError
from controller.runtime.workers import Workers

_log = logging.getLogger(__name__)


class Controller:
    """All sites' loops and their market. Call `plan` and `dispatch` on any clock."""

    def __init__(
        self,
        scenario: Scenario,
        identity: Identity,
        workers: Workers,
        market: Market,
        journal: Recorder | None = None,
        *,
        shadow: bool = False,
        clock: Clock | None = None,
    ) -> None:
        """`clock` is only watched for jumps."""
        self._jumps = Jumps(clock) if clock else None
        self.scenario, self.journal = scenario, journal or Recorder()
        self.sites = {each.name: SiteLoop(each, scenario, identity) for each in scenario.members}
        self.trader = Trader(market, identity, workers, premium=scenario.market.scheme == "premium")
        site_forecasts = {name: site.forecasts for name, site in self.sites.items()}
        self.billing = Billing(market, self.journal, site_forecasts)
        self.metrics = Metrics()
        self.after_dispatch: list[Callable[[datetime, Sequence[SiteLoop]], None]] = []
        self._identity, self._workers = identity, workers
        self.shadow = shadow
        self.alarms = Alarms()
        self._planning = asyncio.Lock()
        self._planned_at: datetime | None = None
        self._dispatched_at: datetime | None = None

    async def plan(self, now: datetime) -> None:
        """Plan each site that is due, and once in each step trade what the plans leave."""
        async with self._planning:
            horizon = self.scenario.horizon(now)
            snapshots = ((site, site.snapshot(now)) for site in self.sites.values())
            due = [(site, seen) for site, seen in snapshots if site.planner.due(horizon, seen)]
            with self.metrics.plan_seconds.time() if due else nullcontext():
                await self._workers.keep_busy(self._plan(*each, horizon) for each in due)
                await self._trade(horizon)
            self._planned_at = now if due else self._planned_at

    async def dispatch(self, now: datetime, names: Sequence[str] = ()) -> None:
        """Answer the latest readings of these sites, or of all. Never waits for a solve."""
        sites = [self.sites[name] for name in names or self.sites]
        with self.metrics.dispatch_seconds.time():
            self._allow_for_jumps()
            horizon = self.scenario.horizon(now)
            commands = [c for site in sites for c in self._decide(site, horizon)]
            await self._commit(now)  # A command is on record before it is sent.
            await asyncio.gather(*map(self._send, commands))
        await self._commit(now)
        self._dispatched_at = now
        for observer in self.after_dispatch:
            observer(now, sites)

    def before_stopping(self) -> None:
        """The next run could not know of a jump of the clock since the last tick."""
        self._allow_for_jumps()
        for site in self.sites.values():
            self.journal.note_usage(site.name, site.usages)

    def take(self, site: str, reading: Reading, control: Control | None, now: datetime) -> bool:
        """Take in a reading. False if it is passed over."""
        if taken := self._take(site, reading, control, now):
            self.journal.note_reading(site, reading)
        return taken

    async def take_pushed(
        self, site: str, readings: Sequence[Reading], now: datetime
    ) -> list[bool]:
        """As `take`. On return they are in the store, with the energy that they show."""
        taken = [self._take(site, reading, None, now) for reading in readings]
        self._note_metering(self.sites[site])
        await self.journal.keep_readings(site, readings)
        return taken

    def take_series(self, pushed: PushedSeries) -> None:
        for site in self._named(pushed.site):
            if pushed.site or pushed.quantity not in site.own_prices:
                site.take_series(pushed.quantity, pushed.timeline, pushed.time)

    def withdraw_prices(self) -> None:
        for site in self.sites.values():
            site.withdraw_prices()

    def take_order(self, order: Order) -> None:
        for site in self._named(order.site):
            site.take_order(order)

    def status(self) -> Status:
        problem = self._workers.cluster and self._workers.cluster.problem
        return Status(
            self._identity.controller_id,
            self.shadow,
            self._planned_at,
            self._dispatched_at,
            tuple(site.status for site in self.sites.values()),
            (*self.alarms.raised, *([Alarm(AlarmKind.RAY, problem)] if problem else [])),
            self.billing.unbilled_kwh(),
        )

    def _take(self, site: str, reading: Reading, control: Control | None, now: datetime) -> bool:
        self._allow_for_jumps()
        taken = self.sites[site].take_reading(reading, control, now)
        self.metrics.readings.labels(reading.kind, "taken" if taken else "passed_over").inc()
        return taken

    def _allow_for_jumps(self) -> None:
        if jump := self._jumps and self._jumps.since_last_look():
            _log.warning("the clock has jumped by %+.0f s", jump.total_seconds())
            for site in self.sites.values():
                site.skip(jump)

    def _named(self, name: str) -> Sequence[SiteLoop]:
        """All sites for no name, and none for one that has left the scenario."""
        if name:
            return [self.sites[name]] if name in self.sites else []
        return list(self.sites.values())

    async def _plan(self, site: SiteLoop, snapshot: Snapshot, horizon: Horizon) -> None:
        plan, result = await site.planner.plan(
            self._identity.next_plan(), horizon, snapshot, self._workers
        )
        self.metrics.plans.labels(result).inc()
        if plan:
            self.journal.note_plan(plan)

    async def _trade(self, horizon: Horizon) -> None:
        planners = {name: site.planner for name, site in self.sites.items()}
        trading = self.scenario.market.mode != "off" and self.trader.is_due(horizon)
        failures = []
        try:
            if trading and await self.trader.trade(planners, horizon):
                self._note_agreement(planners)
        except (ServiceError, InputError) as error:
            failures.append(f"the sites run alone, without trading: {error}")
            self.metrics.clearings.labels("failed").inc()
        try:
            if not self.shadow:
                await self.billing.report(horizon.now)
        except ServiceError as error:
            failures.append(f"the meter totals wait for the market: {error}")
        self.alarms.set(AlarmKind.MARKET, next(iter(failures), None))
        self.alarms.set(AlarmKind.UNBILLED, self.billing.overdue(horizon.now))

    def _note_agreement(self, planners: Mapping[str, Planner]) -> None:
        assert self.trader.clearing
        self.metrics.clearings.labels("cleared").inc()
        for name in self.trader.clearing.agreement.room:
            if plan := planners[name].latest:
                self.journal.note_plan(plan)

    def _decide(self, site: SiteLoop, horizon: Horizon) -> list[Command]:
        snapshot = site.snapshot(horizon.now)
        for quantity, slot_s, mean in site.learn(snapshot):
            self.journal.note_history(site.name, quantity, slot_s, mean)
        self._note_metering(site)
        try:
            decision = site.decide(snapshot)
        except Exception as error:  # Whatever is wrong with one site must not stop the others.
            _log.exception("%s: dispatch failed", site.name)
            decision = Decision.safe(f"dispatch failed: {error!r}", site.controllable)
        commands = site.commands(decision, horizon.now)
        for command in commands:
            self.journal.note_command(command, decision, snapshot)
        if self.shadow:
            decision = replace(decision, reason=f"if it were live: {decision.reason}")
        else:
            site.note_commands(commands)
        self.journal.note_usage(site.name, site.usages)
        site.report(snapshot, decision, self.trader.firm(site.name, horizon))
        return commands

    def _note_metering(self, site: SiteLoop) -> None:
        totals = [total_of(site.name, *each) for each in site.metered()]
        if totals:  # A step's peak goes on record along with its total.
            self.journal.note_usage(site.name, site.usages)
        if self.shadow and site.name not in self.billing.metered_before:
            return
        for total in totals:
            self.billing.queue(total)
        for commodity, meter in site.meters.items():
            self.journal.note_meter(site.name, commodity, meter.state)

    async def _send(self, command: Command) -> None:
        outcome = "shadow" if self.shadow else await self.sites[command.site].send(command)
        self.journal.note_outcome(command, outcome)
        result = outcome.verdict if isinstance(outcome, Outcome) else outcome
        self.metrics.setpoints.labels(command.device.kind, result).inc()

    async def _commit(self, now: datetime) -> None:
        """A store that fails is an alarm. Letting the plants go for it would do more harm."""
        try:
            await self.journal.commit(now)
        except ServiceError as error:
            self.alarms.ring(AlarmKind.STORE, str(error))
        else:
            self.alarms.clear(AlarmKind.STORE)
