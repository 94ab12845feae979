"""What a study finds: tables of plain values, and how to chart them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from controller.analysis.report.blocks import Style

Cell: TypeAlias = str | float | None


class Column(NamedTuple):
    key: str
    """Its name in JSON and CSV."""
    heading: str
    digits: int | None = None
    """None for text."""


@dataclass(frozen=True)
class Chart:
    """By the keys of columns. It has a trace for each of `y` and each set of values of `by`."""

    x: Sequence[str]
    y: Sequence[str]
    unit: str
    style: Style = "bars"
    by: Sequence[str] = ()


@dataclass(frozen=True)
class Table:
    name: str
    title: str
    columns: Sequence[Column]
    rows: Sequence[Sequence[Cell]]
    chart: Chart | None = None

    @property
    def records(self) -> list[dict[str, Cell]]:
        keys = [column.key for column in self.columns]
        return [dict(zip(keys, row, strict=True)) for row in self.rows]


@dataclass(frozen=True)
class Findings:
    tables: Sequence[Table]
    notes: Sequence[str]
    """The period, and what was assumed."""


def percent(part: float, whole: float) -> float | None:
    return 100 * part / whole if whole > 0 else None
