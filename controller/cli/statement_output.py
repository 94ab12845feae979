"""A member's statement as JSON, CSV and a table."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from functools import cached_property
from itertools import groupby
from zoneinfo import ZoneInfo

from controller.analysis.report.figures import number
from controller.analysis.report.spreadsheet import to_csv
from controller.cli.output import print_table
from controller.market.ledger.records import CHARGES, StatementLine, money
from controller.runtime.clock import iso
from controller.runtime.logs import printable
from solver.market.settlement import Kind

_ENERGIES = ("import_kwh", "export_kwh", "agreed_kwh", "traded_kwh")
_COLUMNS = ("start", "commodity", "provisional", *_ENERGIES)


@dataclass(frozen=True)
class Statement:
    site: str
    start: datetime
    end: datetime
    zone: ZoneInfo
    currency: str
    lines: Sequence[StatementLine]

    def document(self) -> dict[str, object]:
        """Money is text, so that it stays exact."""

        def exact(row: dict[str, object]) -> dict[str, object]:
            return {key: f"{v:f}" if isinstance(v, Decimal) else v for key, v in row.items()}

        head = {
            "site": self.site,
            "from": iso(self.start),
            "to": iso(self.end),
            "currency": self.currency,
        }
        provisional = sum(line.provisional for line in self.lines)
        lines = [exact(self._row(line)) for line in self.lines]
        return (
            head
            | exact({**self._sums(self.lines)})
            | {"provisional_steps": provisional, "lines": lines}
        )

    def to_csv(self) -> str:
        rows = ([self.site, *self._row(line).values()] for line in self.lines)
        return to_csv(["site", *_COLUMNS, *self._amounts], rows)

    def print(self) -> None:
        first, last = (
            f"{each.astimezone(self.zone):%Y-%m-%d %H:%M}" for each in (self.start, self.end)
        )
        print(f"{printable(self.site)}, {first} to {last}. What it pays, in {self.currency}.")
        days = groupby(self.lines, lambda line: str(line.start.astimezone(self.zone).date()))
        headings = ["Day", *(key.capitalize() for key in self._amounts), "Provisional steps"]
        rows = [self._printed(day, list(lines)) for day, lines in days]
        print_table(headings, rows, total=self._printed("Total", self.lines))
        if unread := sum(line.alone is None for line in self.lines):
            print(f"{unread:,} steps have no settled reading: their grid cost is still to come.")

    @cached_property
    def _amounts(self) -> tuple[str, ...]:
        """The columns of money. Only a member that has charges is shown any."""
        charges = CHARGES if any(line.charges for line in self.lines) else ()
        return (*Kind, *charges, "total", "alone", "saving")

    def _row(self, line: StatementLine) -> dict[str, object]:
        energies = (getattr(line, name) for name in _ENERGIES)
        values = (iso(line.start), line.commodity, line.provisional, *energies)
        saving = None if line.alone is None else line.alone - line.total
        amounts = {str(kind): amount for kind, amount in line.amounts.items()} | {**line.charges}
        sums = {"total": line.total, "alone": line.alone, "saving": saving}
        shown = {key: sums.get(key, amounts.get(key, money(0))) for key in self._amounts}
        return dict(zip(_COLUMNS, values, strict=True)) | shown

    def _sums(self, lines: Sequence[StatementLine]) -> dict[str, Decimal]:
        """What going alone would cost, and the saving, are over the steps that have a reading."""
        rows = [self._row(line) for line in lines]
        return {
            key: sum((value for row in rows if isinstance(value := row[key], Decimal)), money(0))
            for key in self._amounts
        }

    def _printed(self, label: str, lines: Sequence[StatementLine]) -> list[str]:
        sums = (number(float(amount)) for amount in self._sums(lines).values())
        return [label, *sums, str(sum(line.provisional for line in lines))]
