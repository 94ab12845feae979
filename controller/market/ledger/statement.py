"""Members' lines of the ledger."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from datetime import UTC, datetime
from decimal import Decimal
from math import fsum
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from controller.inputs.series.months import month_around
from controller.market.ledger.charges import Charged, Supplied, charges_by_step
from controller.market.ledger.counted import ROW, Row, counted
from controller.market.ledger.entries import account_of
from controller.market.ledger.records import (
    EVERY_LINES_KINDS,
    Statement,
    StatementLine,
    millionths,
    money,
)
from controller.market.ledger.steps import Charges, StepTerms, steps_within, terms_of
from controller.runtime.clock import iso
from controller.runtime.errors import InputError
from controller.runtime.store.connection import Connection
from solver.inputs import Commodity
from solver.market.settlement import Kind

_UNREAD: Any = (None,) * 4
_WITHIN = "start >= :start AND start < :end"
_SETTLEMENTS = f"SELECT start, commodity, final FROM settlements WHERE {_WITHIN} ORDER BY number"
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

_Key = tuple[float, str]
"""A step's start, and a commodity."""
_Sums = defaultdict[_Key, Counter[str]]
"""By kind of entry, in millionths."""
_Charges = dict[float, dict[str, Decimal]]
"""By the start of each step."""


class _Period(NamedTuple):
    """What is the same for all members."""

    span_s: dict[str, float]
    is_final: dict[_Key, bool]
    """Of those that are settled."""
    terms: dict[float, StepTerms | None]
    of_version_1: set[float]
    currency: str


def statement_of(
    store: Connection, site: str, start: datetime, end: datetime, currency: str
) -> Statement:
    return statements_of(store, [site], start, end, currency)[site]


def statements_of(
    store: Connection, sites: Iterable[str], start: datetime, end: datetime, currency: str
) -> dict[str, Statement]:
    """`currency` is that of steps that do not say. Raises `InputError` if it changed meanwhile."""
    span_s = {"start": start.timestamp(), "end": end.timestamp()}
    with store:
        store.execute("BEGIN")  # One view of the store, while the market goes on writing.
        waiting = {
            s for (s,) in store.execute(f"SELECT start FROM unsettled WHERE {_WITHIN}", span_s)
        }
        is_final = {
            (start_s, commodity): bool(final) and start_s not in waiting
            for start_s, commodity, final in store.execute(_SETTLEMENTS, span_s)
        }
        steps = steps_within(store, *span_s.values())
        kept = {number: terms_of(store, number) for number in {step.terms for step in steps}}
        terms = {step.start: kept[step.terms] for step in steps}
        old = {step.start for step in steps if not step.terms}
        period = _Period(span_s, is_final, terms, old, currency)
        return {site: _statement(store, site, period) for site in sites}


def _statement(store: Connection, site: str, period: _Period) -> Statement:
    values = {"site": site, "account": account_of(site), **period.span_s}
    agreed = defaultdict[_Key, list[float]](list)
    for start_s, commodity, kwh in store.execute(_AGREED, values):
        agreed[start_s, commodity].append(kwh)
    totals, (paid, taken) = _totals(store, values), _entries(store, values)
    charged = _charges(store, site, values, [each for each in period.terms.values() if each])

    def line(step: _Key) -> StatementLine:
        bought, sold, buy, sell = counted(totals[step]).metered if step in totals else _UNREAD
        charges, without = (
            each.get(step[0], {}) if step[1] == Commodity.POWER else {} for each in charged
        )
        alone = None
        if step in totals and step in period.is_final:
            alone = sum(without.values(), money(millionths(bought * buy) - millionths(sold * sell)))
        return StatementLine(
            start=datetime.fromtimestamp(step[0], UTC),
            commodity=Commodity(step[1]),
            provisional=not period.is_final.get(step),
            import_kwh=bought,
            export_kwh=sold,
            agreed_kwh=fsum(agreed.get(step, ())),
            traded_kwh=(taken[step][Kind.AGREED] + taken[step][Kind.SPOT]) / 1e6,
            amounts={kind: money(paid[step][kind]) for kind in _kinds(step, period)},
            alone=alone,
            charges=charges,
            shared_import_kwh=taken[step][Kind.SHARED_IMPORT] / 1e6,
            shared_export_kwh=-taken[step][Kind.SHARED_EXPORT] / 1e6,
            feed_in=money(paid[step]["feed_in"]),
        )

    def is_member(start_s: float) -> bool:
        kept = None if start_s in period.of_version_1 else period.terms[start_s]
        return not kept or (Commodity.POWER, site) in kept.members

    everyones = {s for s in period.is_final if s[1] == Commodity.POWER and is_member(s[0])}
    own = sorted({*everyones, *totals, *agreed})
    return Statement([line(step) for step in own], _currency(own, period))


def _totals(store: Connection, values: dict[str, Any]) -> dict[_Key, list[Row]]:
    totals = defaultdict[_Key, list[Row]](list)
    for start_s, commodity, *row in store.execute(_TOTALS, values):
        totals[start_s, commodity].append(Row(*row))
    return totals


def _entries(store: Connection, values: dict[str, Any]) -> tuple[_Sums, _Sums]:
    """The money that a member paid, and the energy that it took."""
    paid, taken = _Sums(Counter), _Sums(Counter)
    for start_s, commodity, kind, sign, micro_kwh, micros in store.execute(_ENTRIES, values):
        paid[start_s, commodity][kind] += sign * micros
        paid[start_s, commodity]["feed_in"] -= micros * (kind == Kind.GRID and sign < 0)
        taken[start_s, commodity][kind] += sign * micro_kwh
    return paid, taken


def _kinds(step: _Key, period: _Period) -> tuple[Kind, ...]:
    terms = None if step[0] in period.of_version_1 else period.terms[step[0]]
    if not (terms and terms.scheme and step[1] == Commodity.POWER):
        return EVERY_LINES_KINDS
    if terms.scheme.kind == "premium":
        return (*EVERY_LINES_KINDS, Kind.PREMIUM)
    return (*EVERY_LINES_KINDS, Kind.SHARED_IMPORT, Kind.SHARED_EXPORT)


def _currency(steps: list[_Key], period: _Period) -> str:
    currencies = [kept.currency if (kept := period.terms[s]) else period.currency for s, _ in steps]
    for (start_s, _), its in zip(steps, currencies, strict=True):
        if its != currencies[0]:
            raise InputError(
                f"the currency changed from {currencies[0]} to {its} at {iso(start_s)}; "
                "ask for the time before and the time after apart"
            )
    return currencies[0] if steps else period.currency


def _charges(
    store: Connection, site: str, values: dict[str, Any], terms: list[StepTerms]
) -> tuple[_Charges, _Charges]:
    """As billed, and with no community. They follow from the ledger, and so from a correction."""
    if not (charging := [each for each in terms if site in each.charges]):
        return {}, {}
    zone = ZoneInfo(charging[0].zone)
    (first_s,) = store.execute(f"SELECT min(start) FROM steps WHERE {_WITHIN}", values).fetchone()
    values = values | {"start": month_around(first_s or values["start"], zone)[0].timestamp()}
    totals, (paid, _) = _totals(store, values), _entries(store, values)
    steps = steps_within(store, values["start"], values["end"])
    kept = {number: terms_of(store, number) for number in {step.terms for step in steps}}
    charges = {n: each.charges.get(site) for n, each in kept.items() if n and each}
    billed, alone = [], []
    for step in steps:
        key, own = (step.start, Commodity.POWER), charges.get(step.terms or 0) or Charges()
        bought, sold, buy, sell = counted(totals[key]).metered if key in totals else (0.0,) * 4
        supplied = without = Supplied()
        if amounts := paid.get(key):
            supplied = Supplied(amounts[Kind.GRID] - amounts["feed_in"], -amounts["feed_in"])
            without = Supplied(millionths(bought * buy), millionths(sold * sell))
        billed.append(Charged(step, bought, supplied, own))
        alone.append(Charged(step, bought, without, own))
    return dict(charges_by_step(billed, zone)), dict(charges_by_step(alone, zone))
