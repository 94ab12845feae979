"""Keeps agreements and meter totals, and settles each step whenever its totals change."""

import asyncio
import sqlite3
from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from typing import Self

from controller.inputs.scenario import Scenario
from controller.market.ledger.counted import ROW, Row, counted
from controller.market.ledger.entries import Entry, adjustments, entries_of, shares_of
from controller.market.ledger.intake import take_totals
from controller.market.ledger.records import MeterTotal, Statement, Tariff
from controller.market.ledger.statement import statement_of
from controller.market.ledger.steps import Step, StepTerms, steps_within, terms_of
from controller.runtime.store.database import Database
from controller.runtime.workers import Workers
from solver.inputs import Commodity
from solver.market import Trade
from solver.market.bids import Agreement
from solver.market.settlement import Settlement, settle

_PATIENCE_S = 300.0
_SETTLE_WITHIN = timedelta(seconds=60)

Rows = Mapping[tuple[Commodity, str], Sequence[Row]]
Writes = list[tuple[str, Sequence[object]]]


class Ledger:
    """Each change is one transaction, and a step is marked unsettled by the one that changes it."""

    def __init__(self, database: Database, scenario: Scenario, workers: Workers) -> None:
        self.members: set[str] = set()
        """Also those that have left."""
        self._database, self._scenario, self._workers = database, scenario, workers
        self._booking = asyncio.Lock()

    @classmethod
    async def open(
        cls, database: Database, scenario: Scenario, workers: Workers, now: datetime
    ) -> Self:
        """Puts the scenario's terms on record, if they have changed."""
        ledger, terms = cls(database, scenario, workers), StepTerms.of(scenario).to_json()
        last = await database.read("SELECT terms_json FROM terms ORDER BY number DESC LIMIT 1")
        if [terms] != [text for (text,) in last]:
            row = (now.timestamp(), scenario.currency, terms)
            joining = "INSERT OR IGNORE INTO members VALUES (?)"
            await database.write(
                [
                    ("INSERT INTO terms (since, currency, terms_json) VALUES (?, ?, ?)", row),
                    *((joining, (member.name,)) for member in scenario.members),
                ]
            )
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
        for table, own in rows.items():
            writes += [
                (f"INSERT INTO {table} VALUES (?{', ?' * len(r)})", (start_s, *r)) for r in own
            ]
        async with self._booking:
            await self._database.write(writes)

    async def take_totals(self, totals: Sequence[MeterTotal], now: datetime) -> list[bool]:
        """Whether each changed anything. All are taken, or none and `InputError` is raised."""

        def take(store: sqlite3.Connection) -> list[bool]:
            with store:
                store.execute("BEGIN IMMEDIATE")
                return take_totals(store, self._scenario, totals, now.timestamp())

        async with self._booking:
            changed = await self._database.look(take)
        await self.settle_due(now)
        return changed

    async def settle_due(self, now: datetime) -> None:
        """A step is due when all its totals are in, or when those that are missing are late."""
        query = """
            SELECT start, end, terms FROM unsettled JOIN steps USING (start)
            WHERE end <= ? ORDER BY start
        """
        async with self._booking:
            for step in map(Step._make, await self._database.read(query, now.timestamp())):
                await self._settle(step, now)

    async def statement(self, site: str, start: datetime, end: datetime) -> Statement:
        currency = self._scenario.currency
        return await self._database.look(lambda s: statement_of(s, site, start, end, currency))

    async def _settle(self, step: Step, now: datetime) -> None:
        rows = defaultdict[tuple[Commodity, str], list[Row]](list)
        query = f"SELECT commodity, site, {ROW} FROM meter_totals WHERE start = ? ORDER BY number"
        for commodity, site, *row in await self._database.read(query, step.start):
            rows[Commodity(commodity), site].append(Row(*row))
        terms = await self._database.look(lambda store: terms_of(store, step.terms))
        assert terms
        counts = {key: counted(own) for key, own in rows.items()}
        # Who was a member of a step from version 1 shows only in its totals.
        awaited = counts.keys() | (terms.members if step.terms or not counts else ())
        complete = {key for key, count in counts.items() if count.covers(step.seconds)}
        late = now.timestamp() >= step.end + min(step.seconds, _PATIENCE_S)
        if not late and (terms.members | awaited) - complete:
            return
        writes: Writes = []
        for commodity in sorted({commodity for commodity, _ in awaited}):
            due = await self._due(step, commodity, terms, rows)
            own = [counts.get(key) for key in awaited if key[0] == commodity]
            final = all(count and count.is_final(step.seconds) for count in own)
            writes += await self._adjusting((step.start, commodity), due, now, final=final)
        writes.append(("DELETE FROM unsettled WHERE start = ?", (step.start,)))
        await self._database.write(writes)

    async def _due(
        self, step: Step, commodity: Commodity, terms: StepTerms, rows: Rows
    ) -> list[Entry]:
        """Between members, a site's tariff is the one that it bid with, or else first sent."""
        own = {site: each for (its, site), each in rows.items() if its == commodity}
        meters = {site: counted(each).metered for site, each in own.items()}
        tariffs = {site: counted(each[:1]).metered[2:] for site, each in own.items()}
        query = (
            "SELECT site, buy_per_kwh, sell_per_kwh FROM tariffs WHERE start = ? AND commodity = ?"
        )
        tariffs |= {
            r[0]: (r[1], r[2]) for r in await self._database.read(query, step.start, commodity)
        }
        agreed = [trade for trade in await self._trades(step.start) if trade.commodity == commodity]
        network = None if terms.mode == "off" else terms.network
        arguments = (agreed, meters, network, step.seconds / 3600, commodity, tariffs)
        settlement: Settlement = await self._workers.run(_SETTLE_WITHIN, settle, *arguments)
        query = "SELECT site, micros FROM shares WHERE start = ?"
        shares = await self._database.read(query, step.start)
        return entries_of(settlement.payments, dict(shares) if commodity == Commodity.POWER else {})

    async def _adjusting(
        self, step: tuple[float, Commodity], due: list[Entry], now: datetime, *, final: bool
    ) -> Writes:
        where = "WHERE start = ? AND commodity = ?"
        query = f"SELECT kind, payer, payee, micro_kwh, micros FROM entries {where}"
        entries = adjustments(due, map(Entry._make, await self._database.read(query, *step)))
        query = f"SELECT max(number), final FROM settlements {where}"
        ((last, was_final),) = await self._database.read(query, *step)
        if not entries and was_final == final:
            return []
        key = (*step, (last or 0) + 1)
        return [
            ("INSERT INTO settlements VALUES (?, ?, ?, ?, ?)", (*key, now.timestamp(), final)),
            *(("INSERT INTO entries VALUES (?, ?, ?, ?, ?, ?, ?, ?)", (*key, *e)) for e in entries),
        ]

    async def _trades(self, start_s: float) -> list[Trade]:
        rows = await self._database.read(
            "SELECT * FROM trades WHERE start = ? ORDER BY rowid", start_s
        )
        return [Trade._make([0, *row[1:-1], Commodity(row[-1])]) for row in rows]
