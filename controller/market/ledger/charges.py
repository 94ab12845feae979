"""What a month's bill has besides energy: its peak, the standing charge, and a capped credit."""

from collections.abc import Iterable, Iterator
from decimal import Decimal
from typing import NamedTuple
from zoneinfo import ZoneInfo

from controller.inputs.series.months import month_around
from controller.market.ledger.records import millionths, money
from controller.market.ledger.steps import Charges, Step


class Supplied(NamedTuple):
    """What the supplier asks for imports, and pays for exports, in millionths."""

    cost: int = 0
    credit: int = 0


class Charged(NamedTuple):
    step: Step
    import_kwh: float
    supplied: Supplied
    charges: Charges


def charges_by_step(
    steps: Iterable[Charged], zone: ZoneInfo
) -> Iterator[tuple[float, dict[str, Decimal]]]:
    """A step pays for as much as it raises its month's peak, so `steps` must begin with a month.

    Each amount is the difference of two rounded totals, so that a month's add up exactly. So an
    import wins back credit that an earlier step of its month has lost.
    """
    month_ends_s = peak_kw = credit = most_credit = 0.0
    for step, import_kwh, supplied, (per_kw, floor_kw, per_day, cap) in steps:
        if step.start >= month_ends_s:
            month_ends_s = month_around(step.start, zone)[1].timestamp()
            peak_kw = credit = most_credit = 0.0
        before_kw, peak_kw = peak_kw, max(peak_kw, floor_kw, import_kwh * 3600 / step.seconds)
        peak = millionths(per_kw * peak_kw) - millionths(per_kw * before_kw)
        days = ((time_s - month_ends_s) / 86_400 for time_s in step[:2])
        before, after = (millionths(per_day * each) for each in days)
        amounts = {"peak": money(peak), "standing": money(after - before)}
        if cap is not None:
            lost_before = _lost(credit, most_credit)
            credit, most_credit = credit + supplied.credit, most_credit + cap * supplied.cost
            amounts["lost_credit"] = money(_lost(credit, most_credit) - lost_before)
        yield step.start, amounts


def _lost(credit: float, most_credit: float) -> int:
    """Either may be below 0, as prices can be."""
    return round(max(credit - max(most_credit, 0), 0))
