"""What goes into the ledger and what comes out."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal

from solver.inputs import Commodity
from solver.market.settlement import Kind, Metered


def millionths(amount: float) -> int:
    """Money and energy are booked in whole millionths, so sums are exact."""
    return round(amount * 1_000_000)


def money(booked: int) -> Decimal:
    return Decimal(booked).scaleb(-6)


@dataclass(frozen=True)
class MeterTotal:
    site: str
    start: datetime
    commodity: Commodity
    metered: Metered
    estimated: bool = False
    revision: int = 1


@dataclass(frozen=True)
class StatementLine:
    """The protos describe each field."""

    start: datetime
    commodity: Commodity
    provisional: bool
    import_kwh: float | None
    export_kwh: float | None
    agreed_kwh: float
    traded_kwh: float
    amounts: Mapping[Kind, Decimal]
    alone: Decimal | None

    @property
    def total(self) -> Decimal:
        return sum(self.amounts.values(), money(0))
