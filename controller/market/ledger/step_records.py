"""All that the store has of a step, read at once so that it can be settled elsewhere."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from controller.inputs.scenario import Scenario
from controller.market.ledger.counted import ROW, Row
from controller.market.ledger.entries import Entry
from controller.market.ledger.rates import HOUR_S, StepRates, hour_start, rates_of
from controller.market.ledger.records import Tariff
from controller.market.ledger.steps import Step, StepTerms, terms_of
from controller.runtime.store.connection import Connection
from solver.inputs import Commodity
from solver.market import Trade

Meter = tuple[Commodity, str]
TRADE = "seller, buyer, kwh, price_per_kwh, wheeling_per_kwh, commodity"
_AS_BOOKED = "ORDER BY start, commodity, settlement, kind, payer, payee"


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
    rates: StepRates | None = None
    has_kept_rates: bool = False

    @property
    def period_s(self) -> tuple[float, float]:
        """The time that is netted together with this step."""
        if not self.terms.is_hourly:
            return self.step[:2]
        first_s = hour_start(self.step.start, ZoneInfo(self.terms.zone))
        return first_s, max(first_s + HOUR_S, self.step.end)


def records_of(store: Connection, steps: Sequence[Step], unrecorded: StepTerms) -> list[StepRecord]:
    """`steps` are in order. `unrecorded` are the terms of those that have none in the store yet."""
    terms = {number: terms_of(store, number) or unrecorded for number in {s.terms for s in steps}}
    if None in terms:  # Version 1 had no schemes.
        terms[None] = replace(terms[None], scheme=None)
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
    for record, row in select(TRADE, "trades", "ORDER BY start, commodity, seller, buyer"):
        record.trades.append(trade_of(row))
    for record, (site, micros) in select("site, micros", "shares", "ORDER BY start, site"):
        record.shares[site] = micros
    for record, row in select(f"commodity, {', '.join(Entry._fields)}", "entries", _AS_BOOKED):
        record.entries[Commodity(row[0])].append(Entry._make(row[1:]))
    for record, row in select("commodity, number, final", "settlements", "ORDER BY number"):
        record.last[Commodity(row[0])] = LastSettlement(row[1], bool(row[2]))
    for record, (text,) in select("rates_json", "rates"):
        record.rates, record.has_kept_rates = StepRates.from_json(text), True
    return list(records.values())


def add_rates(records: Iterable[StepRecord], scenario: Scenario) -> None:
    """To those that lack them, unless their scheme has been given up. Raises `InputError`."""
    kind = scenario.scheme and scenario.scheme.kind
    lacking = [r for r in records if not r.rates and r.terms.scheme and r.terms.scheme.kind == kind]
    if lacking:
        steps = [record.step for record in lacking]
        for record, rates in zip(lacking, rates_of(scenario, steps), strict=True):
            record.rates = rates


def trade_of(row: Sequence[Any]) -> Trade:
    """From the columns in `TRADE`."""
    return Trade._make([0, *row[:-1], Commodity(row[-1])])
