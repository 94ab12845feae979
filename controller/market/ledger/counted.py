"""What a member's meter counted in a step, out of all the totals that were sent for it."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from controller.market.ledger.records import Source
from solver.market.settlement import Metered

_ROUNDING_S = 0.01


class Row(NamedTuple):
    """A total, or the part of one that lies in one step, as the store has it."""

    since: float
    until: float
    lap: int
    revision: int
    source: int
    import_kwh: float
    export_kwh: float
    buy_per_kwh: float
    sell_per_kwh: float
    estimated: bool

    @property
    def rank(self) -> tuple[bool, int]:
        """Corrections and the grid operator's readings are above any revision of the others."""
        return self.source >= Source.OPERATOR and self.revision > 1, self.revision

    @property
    def tariff(self) -> tuple[float, float]:
        return self.buy_per_kwh, self.sell_per_kwh


ROW = ", ".join(Row._fields)


class Counted(NamedTuple):
    metered: Metered
    measured_s: float
    """How much of the step was measured, and not estimated."""
    covered_s: float

    def is_final(self, step_s: float) -> bool:
        return self.measured_s >= step_s - _ROUNDING_S

    def covers(self, step_s: float) -> bool:
        return self.covered_s >= step_s - _ROUNDING_S


def counted(rows: Sequence[Row]) -> Counted:
    """`rows` are those of one step, site and commodity, oldest first.

    Only the highest rank counts. Within a lap each moment counts once: a measurement before an
    estimate, a controller's before the site's own, the first measurement, the last estimate.
    """
    rank = max(row.rank for row in rows)
    rows = [row for row in rows if row.rank == rank]
    if len(rows) == 1:
        row, seconds = rows[0], rows[0].until - rows[0].since
        metered = Metered(row.import_kwh, row.export_kwh, *row.tariff)
        return Counted(metered, 0.0 if row.estimated else seconds, seconds)
    if any(row.source != Source.SITE and not row.estimated for row in rows):
        rows = [row for row in rows if row.source != Source.SITE]
    measured = [row for row in rows if not row.estimated]
    estimates = [row for row in reversed(rows) if row.estimated]
    taken = defaultdict[int, list[Row]](list)
    import_kwh = export_kwh = import_cost = export_cost = 0.0
    for row in (*measured, *sorted(estimates, key=lambda row: row.source == Source.SITE)):
        new_s = _seconds([*taken[row.lap], row]) - _seconds(taken[row.lap])
        share = 1.0 if new_s >= row.until - row.since - 1e-6 else new_s / (row.until - row.since)
        taken[row.lap].append(row)
        import_kwh += share * row.import_kwh
        export_kwh += share * row.export_kwh
        import_cost += share * row.import_kwh * row.buy_per_kwh
        export_cost += share * row.export_kwh * row.sell_per_kwh
    first = (measured or estimates)[0]
    buy, sell = first.tariff
    if len(rows) > 1:
        buy = import_cost / import_kwh if import_kwh else buy
        sell = export_cost / export_kwh if export_kwh else sell
    return Counted(Metered(import_kwh, export_kwh, buy, sell), _seconds(measured), _seconds(rows))


def changes(before: Counted | None, after: Counted) -> bool:
    if before is None:
        return True
    old, new = ((*each.metered, each.measured_s, each.covered_s) for each in (before, after))
    return any(abs(one - other) > 1e-9 for one, other in zip(old, new, strict=True))


def _seconds(rows: Iterable[Row]) -> float:
    """The time that at least one of them covers."""
    seconds, reached = 0.0, float("-inf")
    for since, until in sorted((row.since, row.until) for row in rows):
        seconds += max(until - max(since, reached), 0.0)
        reached = max(reached, until)
    return seconds
