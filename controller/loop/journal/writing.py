"""A journal that writes to the store: at once what must be, and the rest along with that."""

import asyncio
import json
import zlib
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from datetime import datetime, timedelta
from time import monotonic

from controller.devices.device import Device, Reading, Usage
from controller.devices.setpoints import Outcome
from controller.inputs.scenario.tables import ControllerTable
from controller.loop.commander import Command
from controller.loop.journal.metering import meter_record, total_record
from controller.loop.journal.pruning import prune
from controller.loop.journal.records import Kind, Record, rounded
from controller.loop.journal.streams import Streams
from controller.loop.orders import Order
from controller.loop.planner import SitePlan
from controller.loop.recorder import PushedSeries, Recorder, TrackedStep
from controller.loop.site_loop import Decision
from controller.loop.telemetry.snapshot import Snapshot
from controller.loop.telemetry.step_meter import MeterState
from controller.market.ledger.records import MeterTotal
from controller.runtime.clock import iso
from controller.runtime.store.database import Database, Statement, StoreError
from solver.inputs import Commodity

_STREAMED_READING_EVERY_S = 60
_STATE_EVERY = timedelta(minutes=1)
_PRUNE_EVERY_S = 600
_MOST_WAITING_BYTES = 50_000_000
_MOST_WAITING_PLANS = 20_000
_CLOSE_WITHIN_S = 30


class StoredJournal(Recorder):
    def __init__(self, database: Database, settings: ControllerTable) -> None:
        self._database, self._settings = database, settings
        self._patience_s = settings.lease.total_seconds() / 8
        self._streams = database.look_at_start(Streams)
        self._plans: dict[object, Statement] = {}
        self._state: dict[object, Statement] = {}
        """By what each is about, so that a newer note of the same thing replaces the older."""
        self._urgent = self._state_due = False
        self._decided: dict[str, Snapshot] = {}
        """What the commands since the last commit were decided on."""
        self._awaited = Counter[str]()
        """By site, the commands that have no outcome yet."""
        self._writing: asyncio.Task[StoreError | None] | None = None
        self._patient_until_s = 0.0
        self._in_order = asyncio.Lock()
        self._usage: dict[str, Mapping[Device, Usage]] = {}
        self._found_usage: dict[str, str] = database.look_at_start(
            lambda store: dict(store.execute("SELECT site, devices FROM usage").fetchall())
        )
        self._absent_usage: dict[str, dict[str, object]] = {}
        self._read_s: dict[tuple[str, str], float] = {}
        self._committed_at: datetime | None = None
        self._state_at: datetime | None = None
        self._prune_at_s = 0.0
        self._tidying_failure: StoreError | None = None

    def note_reading(self, site: str, reading: Reading) -> None:
        key, time_s = (site, reading.device), reading.time.timestamp()
        if abs(time_s - self._read_s.get(key, 0)) >= _STREAMED_READING_EVERY_S:
            self._read_s[key] = time_s
            self._streams.note(site, _in_brief(Kind.READING, reading))

    def note_plan(self, plan: SitePlan) -> None:
        result, state = plan.policy.plan, plan.policy.inputs.state
        document = {
            "start": iso(plan.horizon.start),
            "step_s": plan.horizon.step.total_seconds(),
            "objective": result.objective,
            "gap": result.gap,
            "flags": plan.flags,
            "state": state.as_document(),
            "columns": {name: values.round(5).tolist() for name, values in plan.columns.items()},
        }
        what = (plan.id, plan.horizon.now.timestamp(), plan.site.name)
        row = (*what, zlib.compress(_json(document).encode()), int(self._streams.uptime_s))
        self._plans[plan.id], self._urgent = _insert("plans", row), True

    def note_command(self, command: Command, decision: Decision, snapshot: Snapshot) -> None:
        site, setpoint = command.site, command.setpoint
        if self._decided.get(site) is not snapshot:
            self._decided[site] = snapshot
            why = {
                "time": int(setpoint.issued_at.timestamp()),
                "mode": decision.mode,
                "reason": decision.reason,
                "plan_id": decision.plan_id or None,
            }
            inputs = (_in_brief(Kind.INPUT, reading) for reading in snapshot.readings.values())
            self._streams.note(site, Record(Kind.DECISION, "", why), *inputs)
        run, number = _run_and_number(command)
        what = {"run": run, "number": number, "power_kw": setpoint.power_kw}
        self._streams.note(site, Record(Kind.COMMAND, command.device, rounded(what)))
        self._awaited[site] += 1
        self._urgent = True

    def note_outcome(self, command: Command, outcome: Outcome | str) -> None:
        answer = {"outcome": outcome, "reason": None, "target_kw": None}
        fields: dict[str, object] = {"of": _run_and_number(command)[1], **answer}
        if isinstance(outcome, Outcome):
            fields |= {"outcome": outcome.verdict, "reason": outcome.reason or None}
            fields["target_kw"] = outcome.target_kw
        if fields["target_kw"] == command.setpoint.power_kw:
            del fields["target_kw"]
        self._streams.note(command.site, Record(Kind.OUTCOME, command.device, rounded(fields)))
        self._awaited[command.site] -= 1

    def note_usage(self, site: str, usages: Mapping[Device, Usage]) -> None:
        """That of a device which has left the scenario is kept, in case it comes back."""
        before, self._usage[site] = self._usage.get(site), usages
        if before != usages:
            present = {str(device): vars(each) for device, each in usages.items() if vars(each)}
            if before is None:
                found = json.loads(self._found_usage.pop(site, "{}"))
                self._absent_usage[site] = {name: found[name] for name in found.keys() - present}
            document = _json(self._absent_usage[site] | present)
            self._state["usage", site] = _insert("usage", (site, document))
            self._state_due |= before is None or any(
                before[device].urgent != usage.urgent for device, usage in usages.items()
            )

    def note_history(self, site: str, quantity: str, slot_s: float, mean: float) -> None:
        self._state[site, quantity, slot_s] = _insert("history", (slot_s, site, quantity, mean))

    def note_track(self, step: TrackedStep) -> None:
        self._state["track", step.place, step.site] = _insert("tracks", step)

    def note_meter(self, site: str, commodity: Commodity, state: MeterState | None) -> None:
        if state:
            self._state["meter", site, commodity] = meter_record(site, commodity, state)

    def note_total(self, total: MeterTotal, *, sent: bool) -> None:
        key, statement = total_record(total, sent=sent)
        self._state["total", key], self._state_due = statement, True

    async def commit(self, now: datetime) -> None:
        """Waits only briefly, and once, so that a stalled disk cannot make leases lapse."""
        self._pass_time(now)
        commands_wait, self._decided = bool(self._decided), {}
        if not commands_wait:
            self._streams.end_batch_if_due(+self._awaited)
        earlier = self._writing
        await self._wait_for_writing()  # It may be for other sites, and lack these commands.
        if self._writing is None or (self._writing is earlier and earlier.done()):
            self._writing = asyncio.create_task(self._commit(now, tidy=not commands_wait))
            self._patient_until_s = monotonic() + self._patience_s
        await self._wait_for_writing()
        if self._writing.done() and not self._writing.result():
            return
        self._limit_waiting()
        slow = StoreError(f"{self._database.path} is slow to write; records are kept waiting")
        raise (self._writing.done() and self._writing.result()) or slow

    async def close(self) -> None:
        """Write what is still waiting."""
        try:
            async with asyncio.timeout(_CLOSE_WITHIN_S):
                if self._writing:
                    await self._writing
                self._state_due = True
                await self._write()
        except TimeoutError:
            raise StoreError(f"{self._database.path} has not confirmed the last records") from None

    async def keep_readings(self, site: str, readings: Sequence[Reading]) -> None:
        for reading in readings:
            fields = {"time": reading.time.timestamp(), **reading.measurements()}
            self._streams.note(site, Record(Kind.READING, reading.device, fields))
        await asyncio.shield(self._write(("meter", site, Commodity.POWER)))

    async def keep_series(self, series: Sequence[PushedSeries]) -> None:
        rows = [
            (
                s.time.timestamp(),
                s.site,
                s.quantity,
                *s.timeline.span_s,
                _json(s.timeline.values.tolist()),
            )
            for s in series
        ]
        await self._database.write([_insert("pushed_series", row) for row in rows])

    async def forget_prices(self) -> None:
        await self._database.write(
            [("DELETE FROM pushed_series WHERE quantity LIKE '%!_per!_kwh' ESCAPE '!'", ())]
        )

    async def keep_order(self, order: Order) -> None:
        row = vars(order) | {"time": order.time.timestamp(), "until": _seconds(order.until)}
        await self._database.write([_insert("orders", tuple(row.values()))])

    async def _wait_for_writing(self) -> None:
        if (writing := self._writing) and not writing.done():
            await asyncio.wait([writing], timeout=max(self._patient_until_s - monotonic(), 0))

    def _pass_time(self, now: datetime) -> None:
        """A gap of more than a lease is a jump of the clock, or a time when nothing was kept."""
        passed = now - (self._committed_at or now)
        if -self._settings.dispatch_every < passed < timedelta():
            return  # The end of a dispatch that began before the last.
        self._committed_at = now
        self._streams.uptime_s += min(
            max(passed, timedelta()), self._settings.lease
        ).total_seconds()
        next_commit = now + self._settings.dispatch_every
        if not self._state_at or not self._state_at <= next_commit <= self._state_at + _STATE_EVERY:
            self._state_at, self._state_due = now, True

    def _limit_waiting(self) -> None:
        """State is never given up: bills and machines' minimum times depend on it."""
        self._streams.compress()
        self._streams.drop_beyond(_MOST_WAITING_BYTES)
        if len(self._plans) > _MOST_WAITING_PLANS:
            self._plans = dict(list(self._plans.items())[-_MOST_WAITING_PLANS:])

    async def _commit(self, now: datetime, *, tidy: bool) -> StoreError | None:
        failure = None
        try:
            # A push's write may have taken the commands along, and not be done.
            if self._urgent or self._state_due or self._in_order.locked():
                await self._write()
        except StoreError as error:
            failure = error
        if tidy:  # Also after a failure, since pruning is what cures a full disk.
            try:
                await self._tidy(now)
            except StoreError as error:
                self._tidying_failure = error
            else:
                self._tidying_failure = None
        return failure or self._tidying_failure

    async def _write(self, urgent: Hashable = None) -> None:
        """One transaction. What it fails to write waits for the next.

        `urgent` is the key of a piece of state that cannot wait until the rest is due.
        """
        async with self._in_order:
            self._streams.compress()
            plans, self._plans, state = self._plans, {}, {}
            if self._state_due:
                state, self._state = self._state, {}
            elif urgent in self._state:
                state = {urgent: self._state.pop(urgent)}
            self._urgent = self._state_due = False
            try:
                with self._streams.writing() as rows:
                    if statements := [*rows, *plans.values(), *state.values()]:
                        await self._database.write(statements)
            except StoreError:
                self._plans, self._state = plans | self._plans, state | self._state
                self._urgent = self._state_due = True
                raise

    async def _tidy(self, now: datetime) -> None:
        streams, retention = self._streams, self._settings.retention
        if streams.uptime_s >= self._prune_at_s:
            more = await self._database.look(lambda s: prune(s, retention, streams.uptime_s, now))
            self._prune_at_s = streams.uptime_s + (0 if more else _PRUNE_EVERY_S)
        if not streams.ended:
            return
        async with self._in_order:  # No stream is then half way to the disk.
            due = list(streams.next_to_pack())
        if due:
            clearing = streams.clearing(len(due))
            rows = await asyncio.to_thread(lambda: [row for each in due for row in each.packed()])
            await self._database.write([*rows, *clearing])
            del streams.ended[: len(due)]


def _insert(table: str, row: Sequence[object]) -> Statement:
    return f"INSERT OR REPLACE INTO {table} VALUES ({', '.join('?' * len(row))})", row


def _in_brief(kind: Kind, reading: Reading) -> Record:
    fields = {"time": int(reading.time.timestamp()), **rounded(reading.measurements())}
    return Record(kind, reading.device, fields)


def _run_and_number(command: Command) -> tuple[int, int]:
    run, number = command.setpoint.id.split("-")
    return int(run), int(number)


def _seconds(time: datetime | timedelta | None) -> float | None:
    if isinstance(time, timedelta):
        return time.total_seconds()
    return time.timestamp() if time else None


def _plain(value: object) -> object:
    return _seconds(value) if isinstance(value, datetime | timedelta) else vars(value)


def _json(document: object) -> str:
    return json.dumps(document, separators=(",", ":"), default=_plain)
