"""One member's lines of the ledger."""

import sqlite3
from collections import Counter, defaultdict
from datetime import UTC, datetime
from typing import Any

from controller.ledger.entries import account_of
from controller.ledger.records import StatementLine, millionths, money
from solver.inputs import Commodity
from solver.market.settlement import Kind

_WITHIN = "start >= :start AND start < :end"
_STEPS = f"""
    SELECT start, commodity, final AND start NOT IN unsettled, max(number)
    FROM settlements WHERE {_WITHIN} GROUP BY 1, 2
"""
_METERS = f"""
    SELECT start, commodity, import_kwh, export_kwh, buy_per_kwh, sell_per_kwh, max(revision)
    FROM meter_totals WHERE {_WITHIN} AND site = :site GROUP BY 1, 2
"""
_AGREED = f"""
    SELECT start, commodity, sum(iif(buyer = :site, kwh, -kwh))
    FROM trades WHERE {_WITHIN} AND :site IN (seller, buyer) GROUP BY 1, 2
"""
_ENTRIES = f"""
    SELECT start, commodity, kind, iif(payer = :account, 1, -1), micro_kwh, micros
    FROM entries WHERE {_WITHIN} AND :account IN (payer, payee)
"""


def statement_lines(
    store: sqlite3.Connection, site: str, start: datetime, end: datetime
) -> list[StatementLine]:
    values = {
        "site": site,
        "account": account_of(site),
        "start": start.timestamp(),
        "end": end.timestamp(),
    }

    def by_step(query: str) -> dict[tuple[float, str], Any]:
        return {(row[0], row[1]): tuple(row)[2:] for row in store.execute(query, values)}

    store.execute("BEGIN")  # One view of the store, while the market goes on writing.
    try:
        settled, meters, agreed = map(by_step, (_STEPS, _METERS, _AGREED))
        booked = defaultdict[tuple[float, str], Counter[str]](Counter)
        for start_s, commodity, kind, sign, micro_kwh, micros in store.execute(_ENTRIES, values):
            booked[start_s, commodity][kind] += sign * micros
            booked[start_s, commodity]["traded"] += (
                sign * micro_kwh * (kind in (Kind.AGREED, Kind.SPOT))
            )
    finally:
        store.execute("ROLLBACK")

    def line(step: tuple[float, str]) -> StatementLine:
        bought, sold, buy, sell, _ = meters.get(step, (None,) * 5)
        return StatementLine(
            start=datetime.fromtimestamp(step[0], UTC),
            commodity=Commodity(step[1]),
            provisional=not settled.get(step, (False,))[0],
            import_kwh=bought,
            export_kwh=sold,
            agreed_kwh=agreed.get(step, (0.0,))[0],
            traded_kwh=booked[step]["traded"] / 1e6,
            amounts={kind: money(booked[step][kind]) for kind in Kind},
            alone=money(millionths(bought * buy) - millionths(sold * sell))
            if step in meters and step in settled
            else None,
        )

    everyones = {step for step in settled if step[1] == Commodity.POWER}
    return [line(step) for step in sorted({*everyones, *meters, *agreed})]
