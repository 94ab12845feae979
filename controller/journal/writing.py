"""A journal that writes to the store."""

import asyncio
import json
from collections.abc import Sequence
from dataclasses import asdict
from datetime import datetime, timedelta

from controller.clock import iso
from controller.devices.readings import Reading
from controller.devices.setpoints import Outcome
from controller.forecast.history import HISTORY
from controller.journal.metering import meter_record, total_record
from controller.ledger.records import MeterTotal
from controller.loop.commander import Command
from controller.loop.journal import Journal, PushedSeries
from controller.loop.orders import Order
from controller.loop.planner import SitePlan
from controller.loop.site_loop import Decision
from controller.scenario.tables import ControllerTable
from controller.store.database import Database, Statement, StoreError
from controller.telemetry.snapshot import Snapshot
from controller.telemetry.step_meter import MeterState
from controller.telemetry.usage import Usage
from solver.inputs import Commodity

_STREAMED_READING_EVERY_S = 60
_MOST_WAITING = 200_000
_PRUNE_EVERY = timedelta(minutes=1)
_PRUNE_AT_ONCE_S = 600


class StoredJournal(Journal):
    def __init__(self, database: Database, settings: ControllerTable) -> None:
        self._database, self._retention = database, settings.retention
        self._patience_s = settings.lease.total_seconds() / 8
        self._waiting: dict[object, Statement] = {}
        """By what each is about, so that a newer note of the same thing replaces the older."""
        self._writing: asyncio.Task[StoreError | None] | None = None
        self._usage: dict[str, Usage] = {}
        self._read_s: dict[tuple[str, str], float] = {}
        self._pruned_at: datetime | None = None

    def note_reading(self, site: str, reading: Reading) -> None:
        key, time_s = (site, reading.device), reading.time.timestamp()
        if abs(time_s - self._read_s.get(key, 0)) >= _STREAMED_READING_EVERY_S:
            self._read_s[key] = time_s
            self._waiting[*key, time_s] = _reading_row(site, reading)

    def note_plan(self, plan: SitePlan) -> None:
        result, state = plan.policy.plan, plan.policy.inputs.state
        document = {
            "start": iso(plan.horizon.start),
            "step_s": plan.horizon.step.total_seconds(),
            "objective": result.objective,
            "gap": result.gap,
            "flags": plan.flags,
            "state": asdict(state) | {"orc_since": state.orc_since.total_seconds()},
            "columns": {name: values.round(5).tolist() for name, values in plan.columns.items()},
        }
        row = (plan.id, plan.horizon.now.timestamp(), plan.site.name, _json(document))
        self._waiting[plan.id] = _insert("plans", row)

    def note_command(self, command: Command, decision: Decision, snapshot: Snapshot) -> None:
        setpoint = command.setpoint
        inputs = {
            device: {"time": iso(reading.time), **reading.measurements()}
            for device, reading in snapshot.readings.items()
        }
        what = (setpoint.id, setpoint.issued_at.timestamp(), command.site, command.device)
        why = (decision.mode, decision.reason, decision.plan_id or None, _json(inputs))
        row = (*what, setpoint.power_kw, *why, None, None, None)
        self._waiting[setpoint.id] = _insert("commands", row)

    def note_outcome(self, command: Command, outcome: Outcome | str) -> None:
        answer: tuple[object, ...] = (outcome, None, None)
        if isinstance(outcome, Outcome):
            answer = (outcome.verdict, outcome.reason or None, outcome.target_kw)
        self._waiting["outcome", command.setpoint.id] = (
            "UPDATE commands SET outcome = ?, outcome_reason = ?, target_kw = ? WHERE id = ?",
            (*answer, command.setpoint.id),
        )

    def note_usage(self, site: str, usage: Usage) -> None:
        if self._usage.get(site) is not usage:
            self._usage[site] = usage
            row = vars(usage) | {"orc_switched_at": _seconds(usage.orc_switched_at)}
            self._waiting["usage", site] = _insert("usage", (site, *row.values()))

    def note_history(self, site: str, quantity: str, slot_s: float, mean: float) -> None:
        self._waiting[site, quantity, slot_s] = _insert("history", (slot_s, site, quantity, mean))

    def note_meter(self, site: str, commodity: Commodity, state: MeterState | None) -> None:
        if state:
            self._waiting["meter", site, commodity] = meter_record(site, commodity, state)

    def note_total(self, total: MeterTotal, *, sent: bool) -> None:
        key, statement = total_record(total, sent=sent)
        self._waiting["total", key] = statement

    async def commit(self, now: datetime) -> None:
        """Waits only briefly, and once, so that a stalled disk cannot make leases lapse."""
        if self._writing is None or self._writing.done():
            self._prune(now)
            self._writing = asyncio.create_task(self._write())
            await asyncio.wait([self._writing], timeout=self._patience_s)
        if len(self._waiting) > _MOST_WAITING:
            self._waiting = dict(list(self._waiting.items())[-_MOST_WAITING // 2 :])
        if not self._writing.done():
            raise StoreError(f"{self._database.path} is slow to write; records are kept waiting")
        if failure := self._writing.result():
            raise failure

    async def close(self) -> None:
        """Write what is still waiting."""
        if self._writing:
            await self._writing
        if failure := await self._write():
            raise failure

    async def keep_readings(self, site: str, readings: Sequence[Reading]) -> None:
        await self._database.write([_reading_row(site, reading) for reading in readings])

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
            [("DELETE FROM pushed_series WHERE quantity GLOB '*_per_kwh'", ())]
        )

    async def keep_order(self, order: Order) -> None:
        row = vars(order) | {"time": order.time.timestamp(), "until": _seconds(order.until)}
        await self._database.write([_insert("orders", tuple(row.values()))])

    async def _write(self) -> StoreError | None:
        batch, self._waiting = self._waiting, {}
        try:
            await self._database.write(list(batch.values()))
        except StoreError as failure:
            self._waiting = batch | self._waiting
            return failure
        return None

    def _prune(self, now: datetime) -> None:
        """A little at a time, so that no write is long and a wrong clock cannot wipe the store."""
        if self._pruned_at and abs(now - self._pruned_at) < _PRUNE_EVERY:
            return
        self._pruned_at = now
        # A command's plan is made up to a horizon before it, and must last as long.
        for table, column, keep, at_once_s in (
            ("readings", "time", self._retention, _PRUNE_AT_ONCE_S),
            ("commands", "time", self._retention, _PRUNE_AT_ONCE_S),
            ("plans", "time", self._retention + timedelta(days=2), _PRUNE_AT_ONCE_S),
            ("history", "time", HISTORY, 1),
            ("pushed_series", "end", timedelta(days=8), 1),
        ):
            self._waiting["prune", table] = (
                f"DELETE FROM {table} "
                f"WHERE {column} < min(?, (SELECT min({column}) FROM {table}) + ?)",
                ((now - keep).timestamp(), at_once_s),
            )


def _insert(table: str, row: Sequence[object]) -> Statement:
    return f"INSERT OR REPLACE INTO {table} VALUES ({', '.join('?' * len(row))})", row


def _reading_row(site: str, reading: Reading) -> Statement:
    row = (reading.time.timestamp(), site, reading.device, _json(reading.measurements()))
    return "INSERT OR IGNORE INTO readings VALUES (?, ?, ?, ?)", row


def _seconds(moment: datetime | None) -> float | None:
    return moment.timestamp() if moment else None


def _json(document: object) -> str:
    return json.dumps(document, separators=(",", ":"))
