"""What a member owes the grid besides energy: for the month's peak, and for being connected."""

from collections.abc import Iterable, Iterator
from decimal import Decimal
from typing import NamedTuple
from zoneinfo import ZoneInfo

from controller.inputs.series.months import month_around
from controller.market.ledger.records import millionths, money
from controller.market.ledger.steps import Charges, Step


class Charged(NamedTuple):
    step: Step
    import_kwh: float
    charges: Charges


def charges_by_step(
    steps: Iterable[Charged], zone: ZoneInfo
) -> Iterator[tuple[float, dict[str, Decimal]]]:
    """A step pays for as much as it raises its month's peak, so `steps` must begin with a month.

    Each amount is the difference of two rounded totals, so that a month's add up exactly.
    """
    month_ends_s = peak_kw = 0.0
    for step, import_kwh, (per_kw, floor_kw, per_day) in steps:
        if step.start >= month_ends_s:
            month_ends_s, peak_kw = month_around(step.start, zone)[1].timestamp(), 0.0
        before_kw, peak_kw = peak_kw, max(peak_kw, floor_kw, import_kwh * 3600 / step.seconds)
        peak = millionths(per_kw * peak_kw) - millionths(per_kw * before_kw)
        days = ((time_s - month_ends_s) / 86_400 for time_s in step[:2])
        before, after = (millionths(per_day * each) for each in days)
        yield step.start, {"peak": money(peak), "standing": money(after - before)}
