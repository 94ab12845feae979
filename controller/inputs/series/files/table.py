"""Finds the header and the rows of data among titles, totals and notes."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from itertools import groupby, pairwise, zip_longest

from controller.inputs.series.files import words
from controller.inputs.series.files.numbers import is_gap, is_number
from controller.inputs.series.files.sheet import Sheet, check_size
from controller.inputs.series.files.stamps import is_dated, parse_serial
from controller.inputs.series.files.units import unit_in
from controller.runtime.errors import InputError

_SEARCHED_ROWS = 200
_SEARCHED_COLUMNS = 200

Row = list[str]


@dataclass(frozen=True)
class Table:
    title: list[str]
    """The worksheet's name and the cells above the header."""
    header: list[str]
    rows: list[Row]
    lines: list[int]
    separator: str
    date_column: int | None
    """None in a bare list of values."""

    def cells(self, column: int, most: int | None = None) -> list[str]:
        return [_cell(row, column) for row in self.rows[:most]]


def find_table(sheet: Sheet) -> Table:
    rows = sheet.rows
    if not rows:
        raise InputError("is empty; export it again")
    check_size(len(rows), 0, max(map(len, rows)))
    column, first = _first_dated(rows, is_dated) or _first_serial(rows) or _first_listed(rows)
    title, header = _split_heading(rows[:first])
    if column is not None and len(header) <= max(column, 1):  # A title, and no header.
        title, header = title + header, []
    last = len(rows)
    while column is not None and not _starts_as_date(_cell(rows[last - 1], column)):
        last -= 1
    kept = [i for i in range(first, last) if not _is_aside(rows[i], column, rows[:first])]
    width = len(header) or max(len(rows[index]) for index in kept)
    if sheet.separator == ",":
        _check_widths(sheet, kept, width)
    # A legend below the data, such as "P: power (W)", says more about a column.
    legend = {row[0].partition(":")[0]: row[0] for row in rows[last:] if ": " in row[0]}
    names = [name or f"column {n + 1}" for n, name in zip_longest(range(width), header)]
    return Table(
        title=[cell.strip() for cell in (sheet.name, *title) if cell.strip()],
        header=[legend.get(name, name) for name in names],
        rows=[rows[index] for index in kept],
        lines=[sheet.lines[index] for index in kept],
        separator=sheet.separator,
        date_column=column,
    )


def _cell(row: Row, column: int) -> str:
    return row[column].strip() if column < len(row) else ""


def _starts_as_date(cell: str) -> bool:
    return cell[:1].isdecimal() or is_dated(cell)


def _first_dated(rows: list[Row], dated: Callable[[str], object]) -> tuple[int, int] | None:
    """The column of dates and the first row of data. A title may hold dates too."""
    top = rows[:_SEARCHED_ROWS]
    marks = [{n for n, cell in enumerate(row[:_SEARCHED_COLUMNS]) if dated(cell)} for row in top]
    counts = Counter(column for columns in marks for column in columns)
    if not counts:
        return None
    column = min(n for n, count in counts.items() if count >= 0.8 * max(counts.values()))
    groups = groupby(range(len(top)), lambda index: column in marks[index])
    run = max(reversed([list(indices) for is_run, indices in groups if is_run]), key=len)
    numeric = {n for i in run[:5] for n, cell in enumerate(top[i]) if is_number(cell)} - {column}
    if not numeric and len(run) < 2 and len(top) - run[-1] > 3:
        return None

    def is_data(index: int) -> bool:
        """Rows with a broken date must stay in the table, to be reported."""
        row = top[index]
        filled = bool(numeric) and all(is_number(_cell(row, n)) for n in numeric)
        begun = column in marks[index] or (index > 0 and _cell(row, column)[:1].isdecimal())
        return filled and begun

    return column, next(filter(is_data, range(run[0])), run[0])


def _first_serial(rows: list[Row]) -> tuple[int, int] | None:
    """Plain numbers are times only under a header that says so."""
    for index, (names, row) in enumerate(pairwise(rows[:_SEARCHED_ROWS])):
        for column, (name, cell) in enumerate(zip(names[:_SEARCHED_COLUMNS], row, strict=False)):
            if parse_serial(cell) and any(
                kind.within(name) for kind in (words.TIME, words.START, words.END)
            ):
                return column, index + 1
    return None


def _first_listed(rows: list[Row]) -> tuple[None, int]:
    for index, row in enumerate(rows[:_SEARCHED_ROWS]):
        if any(map(is_number, row)) or all(map(is_gap, row)):
            return None, index
    raise InputError("has no rows of data; it needs a column of times and a column of numbers")


def _split_heading(rows: list[Row]) -> tuple[list[str], Row]:
    """The title's cells, and the names. A row of units or of groups adds to the names."""
    rows = [[" ".join(cell.split()) for cell in row] for row in rows]
    if not rows:
        return [], []
    header = rows.pop()
    if rows and sum(map(bool, rows[-1])) > 1:
        named = [name for name in header if name]
        if _are_units(named):
            header = [
                f"{name} ({unit.strip('()[]')})" if name and not is_gap(unit) else name or unit
                for name, unit in zip_longest(rows.pop(), header, fillvalue="")
            ]
        elif len(set(named)) < len(named):
            groups, group = rows.pop(), ""
            for column, name in enumerate(header):
                group = _cell(groups, column) or group
                header[column] = f"{group} {name}".strip()
    return [cell for row in rows for cell in row], header


def _are_units(cells: Row) -> bool:
    def is_unit(cell: str) -> bool:
        return cell[0] in "([€$£" or (not re.search("[ _]", cell) and bool(unit_in(f"({cell})")))

    others = [cell for cell in cells if not is_unit(cell) and not is_gap(cell)]
    formats = all(re.search("yy|hh", cell, re.IGNORECASE) for cell in others)
    return formats and len(others) < len(cells)


def _is_aside(row: Row, column: int | None, heading: list[Row]) -> bool:
    """A subtotal, or the header again where exports were joined."""
    if column is None or _cell(row, column)[:1].isdecimal():
        return False
    return row in heading or words.TOTAL.within(f"{row[0]} {_cell(row, column)}")


def _check_widths(sheet: Sheet, kept: list[int], width: int) -> None:
    for index in kept:
        row = sheet.rows[index]
        if len(row) > width and row[width].strip().isdecimal():
            raise InputError(
                f"row {sheet.lines[index]}: has more cells than the header; if its commas are "
                "decimal marks, save the file with semicolons between the cells"
            )
