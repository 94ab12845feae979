"""What goes into the ledger and what comes out."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from decimal import Decimal
from enum import IntEnum
from typing import NamedTuple

from solver.inputs import Commodity
from solver.market.settlement import Kind

Tariff = tuple[float, float]
"""The buying and the selling price of a kWh."""
CHARGES = ("peak", "standing", "lost_credit")
"""What the grid bills besides energy."""
EVERY_LINES_KINDS = (Kind.AGREED, Kind.SPOT, Kind.WHEELING, Kind.SHORTFALL, Kind.SHARING, Kind.GRID)
"""A line under a scheme has that scheme's besides."""


def millionths(amount: float) -> int:
    """Money and energy are booked in whole millionths, so sums are exact."""
    return round(amount * 1_000_000)


def money(booked: int) -> Decimal:
    return Decimal(booked).scaleb(-6)


class Source(IntEnum):
    """Who sent a total. The store keeps these numbers."""

    SITE = 0
    CONTROLLER = 1
    OPERATOR = 2
    GRID_OPERATOR = 3


@dataclass(frozen=True)
class MeterTotal:
    """What one meter counted from `start` to `end`, or without an end in the step from `start`."""

    site: str
    commodity: Commodity
    start: datetime
    end: datetime | None
    import_kwh: float
    export_kwh: float
    tariff: Tariff | None = None
    estimated: bool = False
    lap: int = 0
    revision: int | None = 1
    """None: above all so far."""
    source: Source = Source.CONTROLLER
    most_kw: tuple[float, float] | None = None
    """The mean import and export that its sender may bring the whole step up to."""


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
    charges: Mapping[str, Decimal] = field(default_factory=dict)
    """By the names in `CHARGES`, for a member that has any."""
    shared_import_kwh: float = 0.0
    shared_export_kwh: float = 0.0
    feed_in: Decimal = Decimal(0)

    @property
    def total(self) -> Decimal:
        return sum((*self.amounts.values(), *self.charges.values()), money(0))


class Statement(NamedTuple):
    lines: list[StatementLine]
    currency: str
