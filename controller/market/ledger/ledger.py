"""Keeps agreements and meter totals, and settles each step whenever its totals change."""

import asyncio
import logging
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from functools import partial
from typing import Self

from controller.inputs.scenario import Scenario
from controller.market.ledger.additions import Additions
from controller.market.ledger.entries import shares_of
from controller.market.ledger.intake import take_totals
from controller.market.ledger.meter_data import MeterData, Outcome
from controller.market.ledger.rates import rates_of
from controller.market.ledger.rebooking import rebooking_of
from controller.market.ledger.records import MeterTotal, Statement, Tariff
from controller.market.ledger.settling import is_due, settlements_of
from controller.market.ledger.statement import statement_of
from controller.market.ledger.step_records import TRADE, StepRecord, add_rates, records_of, trade_of
from controller.market.ledger.steps import Step, StepTerms, put_on_record, steps_within
from controller.runtime.errors import InputError, ServiceError
from controller.runtime.store.connection import Connection
from controller.runtime.store.database import Database, write_to
from controller.runtime.workers import Workers
from solver.inputs import Commodity
from solver.market import Trade
from solver.market.bids import Agreement

_log = logging.getLogger(__name__)

_SETTLE_WITHIN = timedelta(seconds=60)
_TRIES = 3

Writes = list[tuple[str, Sequence[object]]]


class Ledger:
    """Each change is one transaction, and a step is marked unsettled by the one that changes it."""

    def __init__(self, database: Database, scenario: Scenario, workers: Workers) -> None:
        self.members: set[str] = set()
        """Also those that have left."""
        self._database, self._scenario, self._workers = database, scenario, workers
        self._terms = StepTerms.of(scenario)
        self._booking, self._rebooking = asyncio.Lock(), asyncio.Lock()
        self._said_to_wait: set[float] = set()

    @classmethod
    async def open(
        cls, database: Database, scenario: Scenario, workers: Workers, now: datetime
    ) -> Self:
        """Puts the scenario's terms on record, if they have changed."""
        ledger, additions = cls(database, scenario, workers), Additions()
        await database.look(lambda store: put_on_record(store, scenario, now, additions))
        if additions.rows:
            await ledger._add(additions)
        ledger.members = {site for (site,) in await database.read("SELECT site FROM members")}
        return ledger

    async def agreed(self, start: datetime, now: datetime) -> tuple[float, list[Trade]] | None:
        """The hours that the step's trades were for, and the trades. None until it is agreed.

        A step that overlaps one of another length is never agreed. What holds now goes on.
        """
        start_s, end_s = start.timestamp(), (start + self._scenario.step).timestamp()
        steps = await self._database.look(lambda store: steps_within(store, start_s, end_s))
        fits = all(step[:2] == (start_s, end_s) for step in steps)
        if not fits:
            start_s = next((s.start for s in steps if s.start <= now.timestamp() < s.end), -1.0)
        query = "SELECT first_hours FROM auctions WHERE start = ?"
        if found := await self._database.read(query, start_s):
            return found[0][0], await self._trades(start_s)
        return None if fits else (self._scenario.step.total_seconds() / 3600, [])

    async def keep_agreement(
        self,
        start: datetime,
        first_hours: float,
        agreement: Agreement,
        steps: int,
        tariffs: Mapping[tuple[str, Commodity], Tariff],
    ) -> None:
        """`tariffs` are those that the members bid with."""
        start_s, end_s = start.timestamp(), (start + self._scenario.step).timestamp()
        rows: dict[str, list[Sequence[object]]] = {
            "auctions": [(first_hours,)],
            "trades": [trade[1:] for trade in agreement.trades if trade.step == 0],
            "shares": list(shares_of(agreement.transfers, steps).items()),
            "tariffs": [(*key, *tariff) for key, tariff in tariffs.items()],
        }
        writes: Writes = [
            ("INSERT OR IGNORE INTO steps SELECT ?, ?, max(number) FROM terms", (start_s, end_s)),
            ("INSERT OR IGNORE INTO unsettled VALUES (?)", (start_s,)),
        ]
        if self._terms.scheme:
            with suppress(InputError):  # Those that are not published yet are kept when it settles.
                (rates,) = rates_of(self._scenario, [Step(start_s, end_s, None)])
                query = "INSERT OR IGNORE INTO rates VALUES (?, ?)"
                writes.append((query, (start_s, rates.to_json())))
        for table, own in rows.items():
            writes += [
                (f"INSERT INTO {table} VALUES (?{', ?' * len(r)})", (start_s, *r)) for r in own
            ]
        async with self._booking:
            # Unlike `write`, this does not wait out a commit that is in doubt, so no plan does.
            # The next bid finds out from the store whether the step is agreed.
            await self._database.look(lambda store: write_to(store, writes))

    async def take_totals(self, totals: Sequence[MeterTotal], now: datetime) -> list[bool]:
        """Whether each changed anything. All are taken, or none and `InputError` is raised."""

        def take(store: Connection) -> list[bool]:
            with store:
                store.execute("BEGIN IMMEDIATE")
                return take_totals(store, self._scenario, totals, now.timestamp())

        async with self._booking:
            changed = await self._database.look(take)
        await self.settle_due(now)
        return changed

    async def take_meter_data(self, data: MeterData, now: datetime, *, book: bool) -> Outcome:
        """All is booked, or nothing. The market goes on while it is worked out."""
        run = partial(self._workers.run, _SETTLE_WITHIN)
        async with self._rebooking:
            for _ in range(_TRIES):
                rebooking = await rebooking_of(data, self._scenario, now, self._database.look, run)
                if not (book and rebooking.outcome.changes):
                    return rebooking.outcome
                async with self._booking:
                    if await self._database.look(rebooking.write):
                        return rebooking.outcome
        raise ServiceError("totals for that period keep coming in; try again, or end it earlier")

    async def settle_due(self, now: datetime) -> None:
        """A step is due when all its totals are in, or when those that are missing are late."""
        query = """
            SELECT start, "end", terms FROM unsettled JOIN steps USING (start)
            WHERE "end" <= ? ORDER BY start
        """
        async with self._booking:
            for step in map(Step._make, await self._database.read(query, now.timestamp())):
                await self._settle(step, now)

    async def statement(self, site: str, start: datetime, end: datetime) -> Statement:
        currency = self._scenario.currency
        return await self._database.look(lambda s: statement_of(s, site, start, end, currency))

    async def _settle(self, step: Step, now: datetime) -> None:
        now_s = now.timestamp()

        def period(store: Connection) -> list[StepRecord]:
            (own,) = records_of(store, [step], self._terms)
            if not (own.is_unsettled and is_due(own, now_s)):
                return []
            if not own.terms.is_hourly:
                return [own]
            records = records_of(store, steps_within(store, *own.period_s), self._terms)
            near = (record for record in records if record.period_s[0] == own.period_s[0])
            return [record for record in near if record.last or is_due(record, now_s)]

        records = await self._database.look(period)
        try:
            add_rates(records, self._scenario)
        except InputError as error:
            if step.start not in self._said_to_wait:
                _log.warning("a step waits to be settled: %s", error)
            self._said_to_wait.add(step.start)
            return
        if records:
            await self._add(await self._workers.run(_SETTLE_WITHIN, settlements_of, records, now_s))

    async def _add(self, additions: Additions) -> None:
        def write(store: Connection) -> None:
            with store:
                store.execute("BEGIN IMMEDIATE")
                additions.write(store)

        await self._database.look(write)

    async def _trades(self, start_s: float) -> list[Trade]:
        query = f"SELECT {TRADE} FROM trades WHERE start = ? ORDER BY rowid"
        return list(map(trade_of, await self._database.read(query, start_s)))
