"""Members' statements as JSON, CSV and a table."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from functools import cached_property
from itertools import groupby
from zoneinfo import ZoneInfo

from controller.analysis.report.figures import number
from controller.analysis.report.member_summary import Summary, cents, unbooked_days
from controller.analysis.report.spreadsheet import to_csv
from controller.cli.output import print_table
from controller.market.ledger.records import CHARGES, EVERY_LINES_KINDS, StatementLine, money
from controller.runtime.clock import iso
from controller.runtime.logs import printable
from solver.inputs import Commodity
from solver.market.settlement import Kind

_ENERGIES = ("import_kwh", "export_kwh", "agreed_kwh", "traded_kwh")
_SHARED = ("shared_import_kwh", "shared_export_kwh")
_HEADINGS = (
    *("Member", "Import kWh", "Shared", "Export kWh", "Shared"),
    *("To the community", "To others", "Total", "Saving", "Provisional steps"),
)
_OF_THE_SAVING = (
    "The saving is against the same use with no community. It leaves no demand unserved."
)
_OF_TRADES = (Kind.AGREED, Kind.SPOT, Kind.WHEELING, Kind.SHORTFALL, Kind.SHARING)


@dataclass(frozen=True)
class Statement:
    site: str
    start: datetime
    end: datetime
    zone: ZoneInfo
    currency: str
    lines: Sequence[StatementLine]
    extras: Collection[str]
    """The columns besides those that every statement has."""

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
        lines = [exact(self.row(line)) for line in self.lines]
        return (
            head
            | {name: round(kwh, 6) for name, kwh in self._shared_kwh.items()}
            | exact({**self._sums(self.lines)})
            | {"provisional_steps": provisional, "lines": lines}
        )

    def print(self) -> None:
        print(f"{printable(self.site)}, {self.period}. What it pays, in {self.currency}.")
        days = groupby(self.lines, lambda line: str(line.start.astimezone(self.zone).date()))
        headings = ["Day", *(_heading(key) for key in self._shown), "Provisional steps"]
        rows = [self._printed(day, list(lines)) for day, lines in days]
        print_table(headings, rows, total=self._printed("Total", self.lines))
        print(_OF_THE_SAVING)
        _print_unbooked_days(self, self.lines)
        if unread := sum(line.alone is None for line in self.lines):
            print(f"{unread:,} steps have no settled reading: their grid cost is still to come.")

    @cached_property
    def amounts(self) -> tuple[str, ...]:
        """The columns of money."""
        own = (key for key in (*Kind, *CHARGES) if key in EVERY_LINES_KINDS or key in self.extras)
        return (*own, "total", "alone", "saving")

    @cached_property
    def _shown(self) -> list[str]:
        """Under a scheme, a table leaves out the columns of trading that are empty."""
        idle = (k for k in _OF_TRADES if not any(line.amounts[k] for line in self.lines))
        hidden = set(idle) if self._shared_kwh else set()
        return [key for key in self.amounts if key not in hidden]

    @cached_property
    def _shared_kwh(self) -> dict[str, float]:
        names = (name for name in _SHARED if name in self.extras)
        return {name: sum(getattr(line, name) for line in self.lines) for name in names}

    @cached_property
    def columns(self) -> tuple[str, ...]:
        """Those before the money."""
        return ("start", "commodity", "provisional", *_ENERGIES, *self._shared_kwh)

    @property
    def period(self) -> str:
        times = (f"{each.astimezone(self.zone):%Y-%m-%d %H:%M}" for each in (self.start, self.end))
        return " to ".join(times)

    def row(self, line: StatementLine) -> dict[str, object]:
        energies = (getattr(line, name) for name in self.columns[3:])
        values = (iso(line.start), line.commodity, line.provisional, *energies)
        saving = None if line.alone is None else line.alone - line.total
        amounts = {str(kind): amount for kind, amount in line.amounts.items()} | {**line.charges}
        sums = {"total": line.total, "alone": line.alone, "saving": saving}
        shown = {key: sums.get(key, amounts.get(key, money(0))) for key in self.amounts}
        return dict(zip(self.columns, values, strict=True)) | shown

    def _sums(self, lines: Sequence[StatementLine]) -> dict[str, Decimal]:
        """What going alone would cost, and the saving, are over the steps that have a reading."""
        rows = [self.row(line) for line in lines]
        return {
            key: sum((value for row in rows if isinstance(value := row[key], Decimal)), money(0))
            for key in self.amounts
        }

    def _printed(self, label: str, lines: Sequence[StatementLine]) -> list[str]:
        sums, provisional = self._sums(lines), sum(line.provisional for line in lines)
        return [label, *(number(float(cents(sums[key]))) for key in self._shown), str(provisional)]


def extras_of(lines: Iterable[StatementLine]) -> set[str]:
    """A column is there only where it is needed: for charges, or for a scheme."""
    found = {key for line in lines for key in (*line.amounts, *line.charges)} - {*EVERY_LINES_KINDS}
    return found | {*_SHARED} if found - {*CHARGES} else found


def csv_of(statements: Sequence[Statement]) -> str:
    """They have the same `extras`."""
    rows = ([each.site, *each.row(line).values()] for each in statements for line in each.lines)
    return to_csv(["site", *statements[0].columns, *statements[0].amounts], rows)


def print_all(statements: Sequence[Statement]) -> None:
    """A row for each member, of its electricity and all its money."""

    def row(label: str, own: Summary) -> list[str]:
        power = own.flows[Commodity.POWER]
        energies = power.import_kwh, power.taken_kwh, power.export_kwh, power.given_kwh
        figures = (number(float(each)) for each in (*energies, *own.balance))
        return [label, *figures, f"{own.provisional:,}"]

    first = statements[0]
    print(f"{first.period}. What each pays, in {printable(first.currency)}.")
    rows = [row(each.site, Summary.of(each.lines)) for each in statements]
    lines = [line for each in statements for line in each.lines]
    print_table(_HEADINGS, rows, total=row("Total", Summary.of(lines)))
    print(_OF_THE_SAVING)
    _print_unbooked_days(first, lines)


def _print_unbooked_days(period: Statement, lines: Iterable[StatementLine]) -> None:
    if warning := unbooked_days((period.start, period.end), period.zone, lines):
        print(warning)


def _heading(key: str) -> str:
    return key.replace("_", " ").capitalize()
