"""Works out the entries that bring steps up to date with their totals. It touches no store."""

from collections.abc import Collection, Mapping, Sequence

from controller.market.ledger.additions import Additions
from controller.market.ledger.counted import Counted, counted
from controller.market.ledger.entries import Entry, adjustments, entries_of
from controller.market.ledger.step_records import LastSettlement, Meter, StepRecord
from solver.inputs import Commodity
from solver.market.settlement import settle

_PATIENCE_S = 300.0

Counts = Mapping[Meter, Counted]


def is_due(record: StepRecord, now_s: float) -> bool:
    """When all its totals are in, or when those that are missing are late."""
    step = record.step
    if now_s >= step.end + min(step.seconds, _PATIENCE_S):
        return True
    complete = {meter for meter, count in _counts(record).items() if count.covers(step.seconds)}
    return now_s >= step.end and complete >= record.terms.members | record.rows.keys()


def settlements_of(records: Sequence[StepRecord], now_s: float) -> Additions:
    """`records` are steps that are settled together. Their entries are brought up to date too."""
    additions = Additions()
    for record in records:
        counts = _counts(record)
        for commodity in sorted({commodity for commodity, _ in _awaited(record)}):
            due = _traded(record, counts, commodity)
            _adjust(additions, record, commodity, due, now_s, _is_final(record, counts, commodity))
        additions.settled.append(record.step.start)
    return additions


def _counts(record: StepRecord) -> Counts:
    return {meter: counted(rows) for meter, rows in record.rows.items()}


def _awaited(record: StepRecord) -> Collection[Meter]:
    """Who was a member of a step from version 1 shows only in its totals."""
    known = record.step.terms or not record.rows
    return record.rows.keys() | (record.terms.members if known else ())


def _is_final(record: StepRecord, counts: Counts, commodity: Commodity) -> bool:
    own = (counts.get(meter) for meter in _awaited(record) if meter[0] == commodity)
    return all(count and count.is_final(record.step.seconds) for count in own)


def _traded(record: StepRecord, counts: Counts, commodity: Commodity) -> list[Entry]:
    """Between members, a site's tariff is the one that it bid with, or else first sent."""
    meters = {site: count.metered for (its, site), count in counts.items() if its == commodity}
    tariffs = {
        site: record.bid_tariffs.get((commodity, site)) or record.rows[commodity, site][0].tariff
        for site in meters
    }
    agreed = [trade for trade in record.trades if trade.commodity == commodity]
    network = None if record.terms.mode == "off" else record.terms.network
    settlement = settle(agreed, meters, network, record.step.seconds / 3600, commodity, tariffs)
    return entries_of(settlement.payments, record.shares if commodity == Commodity.POWER else {})


def _adjust(
    additions: Additions,
    record: StepRecord,
    commodity: Commodity,
    due: Sequence[Entry],
    now_s: float,
    final: bool,
) -> None:
    entries = adjustments(due, record.entries[commodity])
    last = record.last.get(commodity, LastSettlement())
    if entries or last.final != final:
        key = (record.step.start, str(commodity), last.number + 1)
        additions.rows["settlements"].append((*key, now_s, int(final)))
        additions.rows["entries"] += [(*key, *entry) for entry in entries]
        record.entries[commodity] += entries
