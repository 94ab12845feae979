"""The meters' state and their waiting totals, as rows of the store."""

from collections.abc import Hashable

from controller.ledger.records import MeterTotal
from controller.store.database import Statement
from controller.telemetry.step_meter import MeterState
from solver.inputs import Commodity


def meter_record(site: str, commodity: Commodity, state: MeterState) -> Statement:
    counters_kwh = state.counters_kwh or (None, None)
    row = (site, commodity, *state.step, state.time_s, state.power_kw, *counters_kwh)
    return f"INSERT OR REPLACE INTO meters VALUES ({', '.join('?' * len(row))})", row


def total_record(total: MeterTotal, *, sent: bool) -> tuple[Hashable, Statement]:
    """What the statement is about, and the statement."""
    key = (total.start.timestamp(), total.site, total.commodity)
    if sent:
        return key, ("DELETE FROM unsent_totals WHERE (start, site, commodity) = (?, ?, ?)", key)
    row = (*key, *total.metered, total.estimated)
    return key, (f"INSERT OR REPLACE INTO unsent_totals VALUES ({', '.join('?' * len(row))})", row)
