"""A member's lines of the ledger, added up in the terms that a member thinks in."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from decimal import ROUND_HALF_UP, Decimal
from typing import NamedTuple, Self
from zoneinfo import ZoneInfo

from controller.market.ledger.records import CHARGES, StatementLine
from solver.inputs import Commodity
from solver.market.settlement import Kind

_NOTHING = Decimal(0)


@dataclass
class Flow:
    """Of one commodity. Money is positive when the member pays."""

    import_kwh: float = 0.0
    export_kwh: float = 0.0
    taken_kwh: float = 0.0
    """The part of the import that was shared or traded."""
    given_kwh: float = 0.0
    from_members_kwh: float = 0.0
    """The part of that which is off the supplier's bill: all, except under a premium."""
    to_members_kwh: float = 0.0
    from_members: Decimal = _NOTHING
    to_members: Decimal = _NOTHING
    from_supplier: Decimal = _NOTHING
    to_supplier: Decimal = _NOTHING

    def add(self, line: StatementLine) -> None:
        amounts, traded = line.amounts, line.amounts[Kind.AGREED] + line.amounts[Kind.SPOT]
        taken_kwh = line.shared_import_kwh + max(line.traded_kwh, 0.0)
        given_kwh = line.shared_export_kwh - min(line.traded_kwh, 0.0)
        self.import_kwh += line.import_kwh or 0.0
        self.export_kwh += line.export_kwh or 0.0
        self.taken_kwh += taken_kwh
        self.given_kwh += given_kwh
        if Kind.PREMIUM not in amounts:
            self.from_members_kwh += taken_kwh
            self.to_members_kwh += given_kwh
        self.from_members += amounts.get(Kind.SHARED_IMPORT, 0) + traded * (line.traded_kwh > 0)
        self.to_members += amounts.get(Kind.SHARED_EXPORT, 0) + traded * (line.traded_kwh <= 0)
        self.from_supplier += amounts[Kind.GRID] - line.feed_in
        self.to_supplier += line.feed_in


class Balance(NamedTuple):
    """In whole cents, of which the first two add up to the third."""

    to_community: Decimal
    to_others: Decimal
    """To its supplier and the network."""
    total: Decimal
    saving: Decimal


@dataclass
class Summary:
    flows: dict[Commodity, Flow] = field(default_factory=lambda: defaultdict(Flow))
    amounts: dict[str, Decimal] = field(default_factory=lambda: defaultdict(Decimal))
    """By kind of entry, or name of charge."""
    total: Decimal = _NOTHING
    saving: Decimal = _NOTHING
    """Over the steps that have a settled reading."""
    provisional: int = 0
    unread: int = 0

    @classmethod
    def of(cls, lines: Sequence[StatementLine]) -> Self:
        summary = cls()
        for line in lines:
            summary.flows[line.commodity].add(line)
            for key, amount in (*line.amounts.items(), *line.charges.items()):
                summary.amounts[key] += amount
            summary.total += (total := line.total)
            summary.saving += 0 if line.alone is None else line.alone - total
            summary.provisional += line.provisional
            summary.unread += line.alone is None
        return summary

    @property
    def balance(self) -> Balance:
        keys = (Kind.GRID, Kind.WHEELING, *CHARGES)
        to_others = sum((self.amounts.get(key, _NOTHING) for key in keys), _NOTHING)
        to_community, total = cents(self.total - to_others), cents(self.total)
        return Balance(to_community, total - to_community, total, cents(self.saving))


def cents(amount: Decimal) -> Decimal:
    return amount.quantize(Decimal("0.01"), ROUND_HALF_UP)


def unbooked_days(
    period: tuple[datetime, datetime], zone: ZoneInfo, lines: Iterable[StatementLine]
) -> str:
    """A warning, or nothing. Without it, a month whose files stop early would pass for whole."""
    booked = {line.start.astimezone(zone).date() for line in lines}
    first = period[0].astimezone(zone).date()
    count = ((period[1] - timedelta.resolution).astimezone(zone).date() - first).days + 1
    days = (first + timedelta(days=offset) for offset in range(count))
    if gap := next((day for day in days if day not in booked), None):
        return (
            f"Days with nothing booked: {count - len(booked):,} of {count:,}, the first on {gap}."
        )
    return ""
