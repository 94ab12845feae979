"""Works out the entries that bring steps up to date with their totals. It touches no store."""

from collections.abc import Collection, Mapping, Sequence
from itertools import groupby

from controller.market.ledger.additions import Additions
from controller.market.ledger.allocating import allocated
from controller.market.ledger.counted import Counted, counted
from controller.market.ledger.entries import Entry, adjustments, entries_of
from controller.market.ledger.step_records import LastSettlement, Meter, StepRecord
from solver.inputs import Commodity
from solver.market.settlement import Metered, settle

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
    """`records` are in order, with all steps of their periods. Their entries are updated too.

    An unsettled step changes what the others of its period shared, so they are settled again.
    """
    additions = Additions()
    for _, same in groupby(records, lambda r: (r.period_s[0], r.terms.scheme, r.rates is None)):
        period = [record for record in same if record.is_unsettled or record.last]
        if any(record.is_unsettled for record in period):
            _settle_period(additions, period, now_s)
    return additions


def _settle_period(additions: Additions, period: Sequence[StepRecord], now_s: float) -> None:
    counts = [_counts(record) for record in period]
    shared = _shared(period, counts)
    first_s, last_s = period[0].period_s
    is_whole = sum(record.step.seconds for record in period) >= last_s - first_s and all(
        _is_final(record, own, Commodity.POWER) for record, own in zip(period, counts, strict=True)
    )
    for index, (record, own) in enumerate(zip(period, counts, strict=True)):
        for commodity in sorted({commodity for commodity, _ in _awaited(record)}):
            if shared and commodity == Commodity.POWER:
                due, final = shared[index] + entries_of((), record.shares), is_whole
            else:
                due, final = _traded(record, own, commodity), _is_final(record, own, commodity)
            _adjust(additions, record, commodity, due, now_s, final)
        if record.rates and not record.has_kept_rates:
            additions.rows["rates"].append((record.step.start, record.rates.to_json()))
        additions.settled.append(record.step.start)


def _shared(period: Sequence[StepRecord], counts: Sequence[Counts]) -> list[list[Entry]]:
    """Each step's entries for electricity, or no steps where no scheme allocates it."""
    scheme, rates = period[0].terms.scheme, [record.rates for record in period if record.rates]
    if not (scheme and rates):
        return []
    sites = {
        site for r in period for commodity, site in _awaited(r) if commodity == Commodity.POWER
    }
    return allocated(
        scheme, sorted(sites), [_meters(own, Commodity.POWER) for own in counts], rates
    )


def _meters(counts: Counts, commodity: Commodity) -> dict[str, Metered]:
    return {site: count.metered for (its, site), count in counts.items() if its == commodity}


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
    meters = _meters(counts, commodity)
    tariffs = {
        site: record.bid_tariffs.get((commodity, site)) or record.rows[commodity, site][0].tariff
        for site in meters
    }
    agreed = [trade for trade in record.trades if trade.commodity == commodity]
    is_off = record.terms.mode == "off" or (record.terms.scheme and commodity == Commodity.POWER)
    network = None if is_off else record.terms.network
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
