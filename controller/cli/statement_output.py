"""A member's statement as JSON, CSV and a table."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from itertools import groupby
from zoneinfo import ZoneInfo

from controller.analysis.report.figures import number
from controller.analysis.report.spreadsheet import to_csv
from controller.cli.output import print_table
from controller.market.ledger.records import StatementLine, money
from controller.runtime.clock import iso
from controller.runtime.logs import printable
from solver.market.settlement import Kind

_ENERGIES = ("import_kwh", "export_kwh", "agreed_kwh", "traded_kwh")
_COLUMNS = ("start", "commodity", "provisional", *_ENERGIES, *Kind, "total", "alone", "saving")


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
        lines = [exact(_row(line)) for line in self.lines]
        return (
            head | exact({**_sums(self.lines)}) | {"provisional_steps": provisional, "lines": lines}
        )

    def to_csv(self) -> str:
        rows = ([self.site, *_row(line).values()] for line in self.lines)
        return to_csv(["site", *_COLUMNS], rows)

    def print(self) -> None:
        first, last = (
            f"{each.astimezone(self.zone):%Y-%m-%d %H:%M}" for each in (self.start, self.end)
        )
        print(f"{printable(self.site)}, {first} to {last}. What it pays, in {self.currency}.")
        days = groupby(self.lines, lambda line: str(line.start.astimezone(self.zone).date()))
        headings = ["Day", *(key.capitalize() for key in _sums(())), "Provisional steps"]
        rows = [_printed(day, list(lines)) for day, lines in days]
        print_table(headings, rows, total=_printed("Total", self.lines))
        if unread := sum(line.alone is None for line in self.lines):
            print(f"{unread:,} steps have no settled reading: their grid cost is still to come.")


def _row(line: StatementLine) -> dict[str, object]:
    energies = (getattr(line, name) for name in _ENERGIES)
    saving = None if line.alone is None else line.alone - line.total
    amounts = (*(line.amounts[kind] for kind in Kind), line.total, line.alone, saving)
    values = (iso(line.start), line.commodity, line.provisional, *energies, *amounts)
    return dict(zip(_COLUMNS, values, strict=True))


def _sums(lines: Sequence[StatementLine]) -> dict[str, Decimal]:
    """What going alone would cost, and the saving, are over the steps that have a reading."""
    rows = [_row(line) for line in lines]
    return {
        key: sum((value for row in rows if isinstance(value := row[key], Decimal)), money(0))
        for key in _COLUMNS[_COLUMNS.index(Kind.AGREED) :]
    }


def _printed(label: str, lines: Sequence[StatementLine]) -> list[str]:
    sums = (number(float(amount)) for amount in _sums(lines).values())
    return [label, *sums, str(sum(line.provisional for line in lines))]
