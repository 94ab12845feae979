"""Keeps agreements and meter totals, and settles each step whenever its totals change."""

import asyncio
from collections.abc import Sequence
from datetime import datetime, timedelta

from controller.ledger.entries import Entry, adjustments, entries_of, shares_of
from controller.ledger.records import MeterTotal, StatementLine
from controller.ledger.statement import statement_lines
from controller.scenario import Scenario
from controller.store.database import Database, Statement
from controller.workers import Workers
from solver.inputs import Commodity
from solver.market import Trade
from solver.market.bids import Agreement
from solver.market.settlement import Metered, Settlement, settle
from solver.parameters import in_hours

_PATIENCE = timedelta(minutes=5)
_SETTLE_WITHIN = timedelta(seconds=60)
_UNSETTLED = "INSERT OR IGNORE INTO unsettled VALUES (?)"


class Ledger:
    """Each change is one transaction, and a step is marked unsettled by the one that changes it."""

    def __init__(self, database: Database, scenario: Scenario, workers: Workers) -> None:
        self._database, self._scenario, self._workers = database, scenario, workers
        self._booking = asyncio.Lock()

    async def agreed(self, start: datetime) -> tuple[float, list[Trade]] | None:
        """The hours that the step's trades were for, and the trades. None if it is not agreed."""
        start_s = start.timestamp()
        found = await self._database.read(
            "SELECT first_hours FROM auctions WHERE start = ?", start_s
        )
        return (found[0][0], await self._trades(start_s)) if found else None

    async def keep_agreement(
        self, start: datetime, first_hours: float, agreement: Agreement, steps: int
    ) -> None:
        start_s = start.timestamp()
        shares = shares_of(agreement.transfers, steps)
        firm = (trade for trade in agreement.trades if trade.step == 0)
        await self._database.write(
            [
                ("INSERT INTO auctions VALUES (?, ?)", (start_s, first_hours)),
                *(
                    ("INSERT INTO trades VALUES (?, ?, ?, ?, ?, ?, ?)", (start_s, *t[1:]))
                    for t in firm
                ),
                *(("INSERT INTO shares VALUES (?, ?, ?)", (start_s, *s)) for s in shares.items()),
                (_UNSETTLED, (start_s,)),
            ]
        )

    async def take_totals(self, totals: Sequence[MeterTotal], now: datetime) -> None:
        keeping = "INSERT OR IGNORE INTO meter_totals VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)"
        rows = [
            (t.start.timestamp(), t.site, t.commodity, t.revision, *t.metered, t.estimated)
            for t in totals
        ]
        async with self._booking:
            marks = [(_UNSETTLED, (start_s,)) for start_s in {row[0] for row in rows}]
            await self._database.write([*((keeping, row) for row in rows), *marks])
        await self.settle_due(now)

    async def settle_due(self, now: datetime) -> None:
        """A step is due when all its totals are in, or when those that are missing are late."""
        step = self._scenario.step
        async with self._booking:
            query = "SELECT start FROM unsettled WHERE start <= ? ORDER BY start"
            for (start_s,) in await self._database.read(query, now.timestamp()):
                late = start_s <= (now - step - min(step, _PATIENCE)).timestamp()
                await self._settle(start_s, now, late=late)

    async def statement(self, site: str, start: datetime, end: datetime) -> list[StatementLine]:
        return await self._database.look(lambda store: statement_lines(store, site, start, end))

    async def _settle(self, start_s: float, now: datetime, *, late: bool) -> None:
        rows = await self._database.read(
            "SELECT commodity, site, import_kwh, export_kwh, buy_per_kwh, sell_per_kwh, estimated, "
            "max(revision) FROM meter_totals WHERE start = ? GROUP BY commodity, site",
            start_s,
        )
        awaited = {(c, m.name) for m in self._scenario.members for c in m.site.connections}
        missing = awaited - {row[:2] for row in rows}
        if missing and not late:
            return
        trades, statements = await self._trades(start_s), list[Statement]()
        for commodity in sorted({commodity for commodity, _ in awaited}):
            own = [row for row in rows if row[0] == commodity]
            meters = {row[1]: Metered(*row[2:6]) for row in own}
            agreed = [trade for trade in trades if trade.commodity == commodity]
            due = await self._due(start_s, commodity, agreed, meters)
            final = not any(row[6] for row in own) and all(c != commodity for c, _ in missing)
            statements += await self._adjusting((start_s, commodity), due, now, final=final)
        await self._database.write(
            [*statements, ("DELETE FROM unsettled WHERE start = ?", (start_s,))]
        )

    async def _due(
        self, start_s: float, commodity: Commodity, agreed: list[Trade], meters: dict[str, Metered]
    ) -> list[Entry]:
        scenario = self._scenario
        terms = None if scenario.market.mode == "off" else scenario.terms
        arguments = (agreed, meters, terms, in_hours(scenario.step), commodity)
        settlement: Settlement = await self._workers.run(_SETTLE_WITHIN, settle, *arguments)
        shares = await self._database.read(
            "SELECT site, micros FROM shares WHERE start = ?", start_s
        )
        return entries_of(settlement.payments, dict(shares) if commodity == Commodity.POWER else {})

    async def _adjusting(
        self, step: tuple[float, Commodity], due: list[Entry], now: datetime, *, final: bool
    ) -> list[Statement]:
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
