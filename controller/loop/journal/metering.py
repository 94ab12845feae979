"""The meters' state and their waiting totals, to and from the store."""

from collections.abc import Hashable
from datetime import UTC, datetime

from controller.loop.billing import total_of
from controller.loop.controller import Controller
from controller.loop.telemetry.step_meter import Interval, MeterState, ended_early
from controller.market.ledger.records import MeterTotal
from controller.runtime.store.database import Database, Statement
from solver.inputs import Commodity


def meter_record(site: str, commodity: Commodity, state: MeterState) -> Statement:
    counters_kwh = (*(state.counters_kwh or (None, None)), *state.ahead_kwh)
    row = (site, commodity, *state.interval, state.time_s, state.power_kw, *counters_kwh)
    return f"INSERT OR REPLACE INTO meters VALUES ({', '.join('?' * len(row))})", row


def total_record(total: MeterTotal, *, sent: bool) -> tuple[Hashable, Statement]:
    """What the statement is about, and the statement."""
    key = (total.start.timestamp(), total.site, total.commodity, total.lap)
    if sent:
        where = "(start, site, commodity, lap) = (?, ?, ?, ?)"
        return key, (f"DELETE FROM unsent_totals WHERE {where}", key)
    end_s, energies = total.end and total.end.timestamp(), (total.import_kwh, total.export_kwh)
    row = (*key, end_s, *energies, *(total.tariff or (None, None)), total.estimated)
    return key, (f"INSERT OR REPLACE INTO unsent_totals VALUES ({', '.join('?' * len(row))})", row)


async def resume_metering(controller: Controller, database: Database) -> None:
    """A shadow run goes on with the metering of a live one, but begins none."""
    billing = controller.billing
    for name, commodity, start_s, end_s, *row in await database.read(
        "SELECT * FROM meters ORDER BY site, commodity"
    ):
        site = controller.sites.get(name)
        meter, time_s = site and site.meters.get(commodity), row[4]
        if end_s is None:  # From version 1.
            end_s = meter.end_of_step(time_s) if meter else time_s + 1
        interval = Interval(start_s, end_s, row[0], row[1], row[2], bool(row[3]))
        if meter:
            counters_kwh = None if row[6] is None else (row[6], row[7])
            meter.resume(MeterState(interval, time_s, row[5], counters_kwh, (row[8], row[9])))
            billing.metered_before.add(name)
        elif not controller.shadow:
            await _close(database, name, Commodity(commodity), ended_early(interval, time_s))
    for start_s, name, commodity, lap, end_s, *row in await database.read(
        "SELECT * FROM unsent_totals ORDER BY start, site, commodity, lap"
    ):
        start, end = (s and datetime.fromtimestamp(s, UTC) for s in (start_s, end_s))
        tariff = None if row[2] is None else (row[2], row[3])
        billing.wait_with(
            MeterTotal(
                name, Commodity(commodity), start, end, row[0], row[1], tariff, bool(row[4]), lap
            )
        )


async def _close(
    database: Database, site: str, commodity: Commodity, last: Interval | None
) -> None:
    """The meter has left the scenario. What it counted last is billed like the rest."""
    writes: list[Statement] = [
        ("DELETE FROM meters WHERE site = ? AND commodity = ?", (site, commodity))
    ]
    if last:
        writes.append(total_record(total_of(site, commodity, last), sent=False)[1])
    await database.write(writes)
