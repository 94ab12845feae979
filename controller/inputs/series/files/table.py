"""Finds the header and the rows of data among titles, totals and notes."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, groupby, pairwise, zip_longest

from controller.inputs.series.files import words
from controller.inputs.series.files.numbers import is_gap, is_number
from controller.inputs.series.files.sheet import Sheet, check_size
from controller.inputs.series.files.stamps import is_dated, parse_clocks, parse_serial
from controller.inputs.series.files.units import unit_in
from controller.runtime.errors import InputError

_SEARCHED_ROWS = 200
_SEARCHED_COLUMNS = 200
_CHANNEL_KINDS = {"analog", "counter", "status"}
"""Some loggers put a row of these between the names and the units."""
_ANOTHER_TIME = words.Words(r"utc gmt local lokal\w* cet updat\w* creat\w* modif\w* publi\w*")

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
    facts: Mapping[str, str]
    """What the title states by name, with the names folded."""
    blocks: tuple[int, ...]
    """The first column of each table, where several stand side by side with their own times."""

    def cells(self, column: int, most: int | None = None) -> list[str]:
        return [_cell(row, column) for row in self.rows[:most]]

    def rows_by_cell(self, column: int) -> Mapping[str, list[int]]:
        """Worked out once, since a file of many meters is asked for each of them."""
        if column not in self._indices:
            index = self._indices[column] = defaultdict(list)
            for number, cell in enumerate(self.cells(column)):
                index[cell].append(number)
        return self._indices[column]

    @cached_property
    def _indices(self) -> dict[int, dict[str, list[int]]]:
        return {}

    def with_rows(self, indices: Iterable[int]) -> "Table":
        kept = list(indices)
        return replace(self, rows=[self.rows[i] for i in kept], lines=[self.lines[i] for i in kept])

    def block(self, start: int) -> "Table":
        """One of the tables that stand side by side. Its columns keep their numbers."""
        end = next((each for each in self.blocks if each > start), len(self.header))
        blank = [""] * (start if start > self.blocks[0] else 0)
        rows = [blank + row[len(blank) : end] for row in self.rows]
        table = replace(self, rows=rows, date_column=start, blocks=())
        return table.with_rows(
            i for i, row in enumerate(rows) if _starts_as_date(_cell(row, start))
        )


def find_table(sheet: Sheet) -> Table:
    rows = sheet.rows
    if not rows:
        raise InputError("is empty; export it again")
    check_size(len(rows), 0, max(map(len, rows)))
    column, first = _first_dated(rows, is_dated) or _first_serial(rows) or _first_listed(rows)
    heading, notes = _without_notes(rows[:first]) if column is not None else (rows[:first], [])
    title, header = _split_heading(heading)
    title += [*notes, sheet.facts.get("unit", "")]
    if column is not None and len(header) <= max(column, 1):  # A title, and no header.
        title, header = title + header, []
    blocks = _blocks(header, rows[first:])
    dated = blocks or (() if column is None else (column,))
    last = len(rows)
    while dated and not any(_starts_as_date(_cell(rows[last - 1], n)) for n in dated):
        last -= 1
    kept = [i for i in range(first, last) if not _is_aside(rows[i], column, rows[:first])]
    if column is not None and any(
        ":" in (c := _cell(row, column + 1)) and parse_clocks(c) for row in rows[first : first + 2]
    ):
        totals = set(filter(words.TOTAL.within, {_cell(rows[i], column + 1) for i in kept}))
        kept = [i for i in kept if _cell(rows[i], column + 1) not in totals]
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
        facts={words.folded(k): v for k, v in (*_facts(heading[:-1]), *sheet.facts.items())},
        blocks=blocks,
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

    def is_header(row: Row) -> bool:
        return not any(is_number(cell := _cell(row, n)) or is_gap(cell) for n in numeric)

    # Figures above the header, such as a place's latitude, belong to the title.
    names = max((index for index in range(run[0]) if is_header(top[index])), default=0)

    def is_data(index: int) -> bool:
        """Rows with a broken date must stay in the table, to be reported."""
        row = top[index]
        filled = bool(numeric) and all(is_number(_cell(row, n)) for n in numeric)
        begun = column in marks[index] or (index > names and _cell(row, column)[:1].isdecimal())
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


def _without_notes(rows: list[Row]) -> tuple[list[Row], list[str]]:
    """Sets aside any lines of a single cell between the header and the data."""
    end = len(rows)
    while end and not "".join(rows[end - 1][1:]).strip():
        end -= 1
    names = [cell for cell in rows[end - 1] if cell.strip()] if end else []
    if len(names) < 2 or any(is_number(name) or is_dated(name) for name in names):
        return rows, []
    return rows[:end], [row[0] for row in rows[end:]]


def _split_heading(rows: list[Row]) -> tuple[list[str], Row]:
    """The title's cells, and the names. Rows of units and of groups add to the names."""
    rows = [[" ".join(cell.split()) for cell in row] for row in rows]
    if not rows:
        return [], []

    def has_row_above() -> bool:
        return bool(rows) and sum(map(bool, rows[-1])) > 1

    header, units = rows.pop(), []
    if has_row_above() and _are_units([name for name in header if name]):
        header, units = rows.pop(), header
        if rows and {name.lower() for name in header if name} <= _CHANNEL_KINDS:
            header = _grouped(rows.pop(), header)
    header = [
        f"{name} ({unit.strip('()[]')})" if name and not is_gap(unit) else name or unit
        for name, unit in zip_longest(header, units, fillvalue="")
    ]
    for level in range(3):
        named = [name for name in header if name]
        if not has_row_above() or len(set(named)) == len(named):
            break
        grouped = _grouped(rows[-1], header)
        if level and len(set(grouped)) == len(set(header)):
            break
        header = grouped
        rows.pop()
    return [cell for row in rows for cell in row], header


def _grouped(groups: Row, names: Row) -> Row:
    """A group's name stands for the empty cells after it too."""
    cells = [_cell(groups, column) for column in range(len(names))]
    spread: Iterable[str] = accumulate(cells, lambda before, cell: cell or before)
    return [f"{group} {name}".strip() for group, name in zip(spread, names, strict=True)]


def _facts(title: list[Row]) -> Iterable[tuple[str, str]]:
    """A value stands under its name in a wide row, and otherwise after it."""
    for row, below in pairwise([*title, []]):
        cells = [cell.strip() for cell in row if cell.strip()]
        if len(cells) > 2:
            yield from zip(row, map(str.strip, below), strict=False)
        elif len(pair := cells if cells[1:] else cells[0].split(": ", 1)) == 2:
            yield pair[0], pair[1]


def _blocks(header: Row, rows: list[Row]) -> tuple[int, ...]:
    """Another table begins where times follow values again, and are set apart or named alike."""
    kinds = "".join(
        "t" if is_dated(cell) and not cell.isdecimal() else "n" if is_number(cell) else "-"
        for cell in (_cell(rows[0], n) for n in range(min(len(header), _SEARCHED_COLUMNS)))
    )
    found = [match.start() for match in re.finditer("t[t-]*n", kinds)]

    def is_table(start: int) -> bool:
        names = header[found[0]], header[start]
        if names[0] != names[1] and (
            any(map(_ANOTHER_TIME.within, names)) or words.END.within(names[1])
        ):
            return False
        shared = set(words.folded(names[0]).split()) & set(words.folded(names[1]).split())
        ends = ({_cell(row, n)[:1].isdecimal() for n in (found[0], start)} for row in rows[-5:])
        return bool(shared) or not header[start - 1] or any(len(each) > 1 for each in ends)

    later = tuple(filter(is_table, found[1:]))
    return (found[0], *later) if later else ()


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
