"""Takes meter totals into the ledger's steps."""

from collections.abc import Sequence

from controller.inputs.scenario import Scenario
from controller.market.ledger.counted import ROW, Row, changes, counted
from controller.market.ledger.records import MeterTotal, Tariff
from controller.market.ledger.steps import Step, steps_covering
from controller.runtime.clock import iso
from controller.runtime.errors import InputError
from controller.runtime.store.connection import Connection

_KEY = "start = ? AND site = ? AND commodity = ?"


def take_totals(
    store: Connection, scenario: Scenario, totals: Sequence[MeterTotal], now_s: float
) -> list[bool]:
    """Whether each changed anything. Call this inside a transaction."""
    changed, found = [], dict[tuple[float, float], list[Step]]()
    for index, total in enumerate(totals):
        start_s = total.start.timestamp()
        span_s = start_s, total.end.timestamp() if total.end else start_s + 1e-3
        try:
            if total.revision is None:
                _check_correction(store, start_s + scenario.step.total_seconds())
            if span_s not in found:
                found[span_s] = list(steps_covering(store, scenario, *span_s))
            if total.end is None and found[span_s][-1].end > now_s:
                raise InputError("start: that step is not over; check the clocks")
            changed.append(sum(_take(store, scenario, total, step) for step in found[span_s]) > 0)
        except InputError as error:
            raise InputError(f"totals[{index}].{error}") from None
    return changed


def check_energy(
    place: str, energies_kwh: Sequence[float], most_kw: Sequence[float], hours: float
) -> None:
    """Each is a pair of import and export."""
    for way, kwh, limit_kw in zip(("import", "export"), energies_kwh, most_kw, strict=True):
        if kwh > limit_kw * hours + 1e-6:
            raise InputError(
                f"{place}: {kwh:g} kWh is beyond the {limit_kw * hours:.4g} that the market's "
                f"scenario allows; check its unit, or the member's {way}_limit_kw there"
            )


def _check_correction(store: Connection, end_s: float) -> None:
    """A mistyped year would add a step that stays for good."""
    query = "SELECT coalesce(min(start), (SELECT min(since) FROM terms)) FROM steps"
    if end_s < (first_s := store.execute(query).fetchone()[0]):
        raise InputError(f"start: the ledger begins at {iso(first_s)}; check the date")


def _take(store: Connection, scenario: Scenario, total: MeterTotal, step: Step) -> bool:
    key = (step.start, total.site, total.commodity)
    query = f"SELECT number, {ROW} FROM meter_totals WHERE {_KEY} ORDER BY number"
    kept = store.execute(query, key).fetchall()
    rows = [Row(*row[1:]) for row in kept]
    row = _part(total, step, total.tariff or _tariff(store, scenario, total, step, rows))
    if total.revision is None:
        row = row._replace(revision=max([1, *(each.revision for each in rows)]) + 1)
    after = counted([*rows, row])
    is_news = changes(counted(rows) if rows else None, after)
    if is_news and total.most_kw:
        check_energy(
            "import_kwh, export_kwh", after.metered[:2], total.most_kw, step.seconds / 3600
        )
    # A correction to the same figures is kept too, or a later total could still overturn them.
    if is_news or row.rank > max(each.rank for each in rows):
        values = (*key, kept[-1][0] + 1 if kept else 1, *row)
        store.execute(f"INSERT INTO meter_totals VALUES ({', '.join('?' * len(values))})", values)
        store.execute("INSERT OR IGNORE INTO unsettled VALUES (?)", (step.start,))
    return is_news


def _part(total: MeterTotal, step: Step, tariff: Tariff) -> Row:
    """A total that lies in several steps is shared out by time, which is an estimate."""
    since_s, until_s, share = step.start, step.end, 1.0
    if total.end:
        start_s, end_s = total.start.timestamp(), total.end.timestamp()
        since_s, until_s = max(start_s, step.start), min(end_s, step.end)
        share = (until_s - since_s) / (end_s - start_s)
    elif total.start.timestamp() != step.start:
        raise InputError(
            f"start: must be the start of one of the market's steps, such as {iso(step.start)}"
        )
    energies = (share * total.import_kwh, share * total.export_kwh)
    sender = (total.lap, total.revision or 0, total.source)
    return Row(since_s, until_s, *sender, *energies, *tariff, total.estimated or share < 1)


def _tariff(
    store: Connection, scenario: Scenario, total: MeterTotal, step: Step, rows: list[Row]
) -> Tariff:
    """For a total without one: as billed so far, as bid, as published, or as last billed."""
    if rows:
        return counted(rows).metered[2:]
    key = (step.start, total.site, total.commodity)
    found = store.execute(f"SELECT buy_per_kwh, sell_per_kwh FROM tariffs WHERE {_KEY}", key)
    if tariff := found.fetchone():
        return tariff[0], tariff[1]
    member = next((each for each in scenario.members if each.name == total.site), None)
    if member and (published := member.tariff(total.commodity, step.start, step.end)):
        return published
    query = """
        SELECT buy_per_kwh, sell_per_kwh FROM meter_totals
        WHERE start < ? AND site = ? AND commodity = ? ORDER BY start DESC, number DESC LIMIT 1
    """
    if member is None and (tariff := store.execute(query, key).fetchone()):
        return tariff[0], tariff[1]
    raise InputError(
        f"buy_per_kwh: is needed, as the market knows no {total.commodity} tariff of "
        f"{total.site!r} for that step"
    )
