"""All that the store has of a step, read at once so that it can be settled elsewhere."""

import sqlite3
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from controller.market.ledger.counted import ROW, Row
from controller.market.ledger.entries import Entry
from controller.market.ledger.records import Tariff
from controller.market.ledger.steps import Step, StepTerms, terms_of
from solver.inputs import Commodity
from solver.market import Trade

Meter = tuple[Commodity, str]
TRADE = "seller, buyer, kwh, price_per_kwh, wheeling_per_kwh, commodity"


class LastSettlement(NamedTuple):
    number: int = 0
    final: bool | None = None


@dataclass
class StepRecord:
    step: Step
    terms: StepTerms
    is_unsettled: bool = False
    rows: dict[Meter, list[Row]] = field(default_factory=lambda: defaultdict(list))
    """Oldest first."""
    last_row: dict[Meter, int] = field(default_factory=dict)
    """The number of each meter's newest row."""
    bid_tariffs: dict[Meter, Tariff] = field(default_factory=dict)
    trades: list[Trade] = field(default_factory=list)
    shares: dict[str, int] = field(default_factory=dict)
    entries: dict[Commodity, list[Entry]] = field(default_factory=lambda: defaultdict(list))
    last: dict[Commodity, LastSettlement] = field(default_factory=dict)


def records_of(
    store: sqlite3.Connection, steps: Sequence[Step], unrecorded: StepTerms
) -> list[StepRecord]:
    """`steps` are in order. `unrecorded` are the terms of those that have none in the store yet."""
    terms = {number: terms_of(store, number) or unrecorded for number in {s.terms for s in steps}}
    records = {step.start: StepRecord(step, terms[step.terms]) for step in steps}

    def select(columns: str, table: str, order: str = "") -> Iterator[tuple[StepRecord, Any]]:
        query = f"SELECT start, {columns} FROM {table} WHERE start BETWEEN ? AND ? {order}"
        found: Iterable[Any] = store.execute(query, (steps[0].start, steps[-1].start))
        return ((records[row[0]], row[1:]) for row in found if row[0] in records)

    for record, _ in select("1", "unsettled"):
        record.is_unsettled = True
    for record, row in select(f"commodity, site, number, {ROW}", "meter_totals", "ORDER BY number"):
        meter = Commodity(row[0]), row[1]
        record.rows[meter].append(Row._make(row[3:]))
        record.last_row[meter] = row[2]
    for record, row in select("commodity, site, buy_per_kwh, sell_per_kwh", "tariffs"):
        record.bid_tariffs[Commodity(row[0]), row[1]] = row[2:]
    for record, row in select(TRADE, "trades"):
        record.trades.append(trade_of(row))
    for record, (site, micros) in select("site, micros", "shares"):
        record.shares[site] = micros
    for record, row in select(f"commodity, {', '.join(Entry._fields)}", "entries"):
        record.entries[Commodity(row[0])].append(Entry._make(row[1:]))
    for record, row in select("commodity, number, final", "settlements", "ORDER BY number"):
        record.last[Commodity(row[0])] = LastSettlement(row[1], bool(row[2]))
    return list(records.values())


def trade_of(row: Sequence[Any]) -> Trade:
    """From the columns in `TRADE`."""
    return Trade._make([0, *row[:-1], Commodity(row[-1])])
