"""One member's lines of the ledger."""

from collections import Counter, defaultdict
from datetime import UTC, datetime
from decimal import Decimal
from math import fsum
from typing import Any
from zoneinfo import ZoneInfo

from controller.inputs.series.months import month_around
from controller.market.ledger.charges import Charged, charges_by_step
from controller.market.ledger.counted import ROW, Row, counted
from controller.market.ledger.entries import account_of
from controller.market.ledger.records import Statement, StatementLine, millionths, money
from controller.market.ledger.steps import Charges, StepTerms, steps_within, terms_of
from controller.runtime.clock import iso
from controller.runtime.errors import InputError
from controller.runtime.store.connection import Connection
from solver.inputs import Commodity
from solver.market.settlement import Kind

_UNREAD: Any = (None,) * 4
_WITHIN = "start >= :start AND start < :end"
_STEPS = f"""
    SELECT start, commodity, final <> 0 AND start NOT IN (SELECT start FROM unsettled)
    FROM settlements WHERE {_WITHIN} ORDER BY start, commodity, number
"""
_TOTALS = f"""
    SELECT start, commodity, {ROW} FROM meter_totals
    WHERE {_WITHIN} AND site = :site ORDER BY number
"""
_AGREED = f"""
    SELECT start, commodity, CASE WHEN buyer = :site THEN kwh ELSE -kwh END
    FROM trades WHERE {_WITHIN} AND :site IN (seller, buyer)
"""
_ENTRIES = f"""
    SELECT start, commodity, kind, CASE WHEN payer = :account THEN 1 ELSE -1 END, micro_kwh, micros
    FROM entries WHERE {_WITHIN} AND :account IN (payer, payee)
"""


def statement_of(
    store: Connection, site: str, start: datetime, end: datetime, currency: str
) -> Statement:
    """`currency` is that of steps that do not say. Raises `InputError` if it changed meanwhile."""
    values = {
        "site": site,
        "account": account_of(site),
        "start": start.timestamp(),
        "end": end.timestamp(),
    }

    def by_step(query: str) -> dict[tuple[float, str], list[Any]]:
        found = defaultdict(list)
        for start_s, commodity, value in store.execute(query, values):
            found[start_s, commodity].append(value)
        return dict(found)

    store.execute("BEGIN")  # One view of the store, while the market goes on writing.
    try:
        settled, agreed = map(by_step, (_STEPS, _AGREED))
        totals = defaultdict[tuple[float, str], list[Row]](list)
        for start_s, commodity, *row in store.execute(_TOTALS, values):
            totals[start_s, commodity].append(Row(*row))
        steps = {s.start: s.terms for s in steps_within(store, start.timestamp(), end.timestamp())}
        terms = {number: terms_of(store, number) for number in set(steps.values())}
        booked = defaultdict[tuple[float, str], Counter[str]](Counter)
        for start_s, commodity, kind, sign, micro_kwh, micros in store.execute(_ENTRIES, values):
            booked[start_s, commodity][kind] += sign * micros
            booked[start_s, commodity]["traded"] += (
                sign * micro_kwh * (kind in (Kind.AGREED, Kind.SPOT))
            )
        charged = _charges(store, site, values, [each for each in terms.values() if each])
    finally:
        store.execute("ROLLBACK")

    def line(step: tuple[float, str]) -> StatementLine:
        bought, sold, buy, sell = counted(totals[step]).metered if step in totals else _UNREAD
        charges = charged.get(step[0], {}) if step[1] == Commodity.POWER else {}
        alone = (
            money(millionths(bought * buy) - millionths(sold * sell))
            if step in totals
            else money(0)
        )
        return StatementLine(
            start=datetime.fromtimestamp(step[0], UTC),
            commodity=Commodity(step[1]),
            provisional=not settled.get(step, [False])[-1],
            import_kwh=bought,
            export_kwh=sold,
            agreed_kwh=fsum(agreed.get(step, ())),
            traded_kwh=booked[step]["traded"] / 1e6,
            amounts={kind: money(booked[step][kind]) for kind in Kind},
            alone=sum(charges.values(), alone) if step in totals and step in settled else None,
            charges=charges,
        )

    def is_member(start_s: float) -> bool:
        kept = steps[start_s] and terms[steps[start_s]]
        return not kept or (Commodity.POWER, site) in kept.members

    everyones = {step for step in settled if step[1] == Commodity.POWER and is_member(step[0])}
    own = sorted({*everyones, *totals, *agreed})
    currencies = [kept.currency if (kept := terms[steps[s]]) else currency for s, _ in own]
    for (start_s, _), its in zip(own, currencies, strict=True):
        if its != currencies[0]:
            raise InputError(
                f"the currency changed from {currencies[0]} to {its} at {iso(start_s)}; "
                "ask for the time before and the time after apart"
            )
    return Statement([line(step) for step in own], currencies[0] if own else currency)


def _charges(
    store: Connection, site: str, values: dict[str, Any], terms: list[StepTerms]
) -> dict[float, dict[str, Decimal]]:
    """By the start of each step. They follow from the totals, so a correction corrects them too."""
    if not (charging := [each for each in terms if site in each.charges]):
        return {}
    zone = ZoneInfo(charging[0].zone)
    (first_s,) = store.execute(f"SELECT min(start) FROM steps WHERE {_WITHIN}", values).fetchone()
    since_s = month_around(first_s or values["start"], zone)[0].timestamp()
    totals = defaultdict[float, list[Row]](list)
    for start_s, commodity, *row in store.execute(_TOTALS, values | {"start": since_s}):
        if commodity == Commodity.POWER:
            totals[start_s].append(Row(*row))
    steps = steps_within(store, since_s, values["end"])
    kept = {number: terms_of(store, number) for number in {step.terms for step in steps}}
    charges = {n: each.charges.get(site) for n, each in kept.items() if n and each}
    metered_kwh = {start_s: counted(rows).metered.import_kwh for start_s, rows in totals.items()}
    charged = (
        Charged(step, metered_kwh.get(step.start, 0.0), charges.get(step.terms or 0) or Charges())
        for step in steps
    )
    return dict(charges_by_step(charged, zone))
