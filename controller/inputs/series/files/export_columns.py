"""Which column of an export is meant, and the numbers in it."""

from collections.abc import Collection
from itertools import chain

from controller.inputs.series.files import numbers
from controller.inputs.series.files.columns import matching, only
from controller.inputs.series.files.labels import is_identity
from controller.inputs.series.files.table import Table
from controller.inputs.series.files.units import quantity_named, unit_in
from controller.runtime.errors import InputError
from controller.runtime.quantities import POWER, Quantity
from controller.runtime.series_keys import FileSeries
from solver.inputs import Floats

_MOST_ADDED = 4


def chosen_column(
    table: Table, name: str | None, wanted: Quantity | None, timed: Collection[int]
) -> int:
    header = table.header
    columns = matching(name, header) if name else list(range(len(header)))
    columns = [column for column in columns if column not in timed] or columns
    if len(columns) > 1 or not name:
        filled = [n for n in columns if numbers.holds_numbers(table.cells(n))]
        columns = [column for column in filled if column not in timed]
    if not columns:
        raise InputError(f"has no column of numbers among {', '.join(header):.300}")
    if len(columns) > 1:
        columns = [n for n in columns if unit_in(header[n]) or not is_identity(table, n)] or columns
        fits = [_fit(header[column], wanted) for column in columns]
        # Without a name, a column of unknown kind is a rival unless it never changes.
        rivals = [n for n, fit in zip(columns, fits, strict=True) if fit is not False]
        best = [n for n, fit in zip(columns, fits, strict=True) if fit]
        if best and (wanted not in (None, POWER) or not name):
            unknown = (n for n in rivals if n not in best and wanted in (None, POWER))
            rivals = sorted([*best, *(n for n in unknown if _is_measured(table, n))])
        columns = rivals or columns
    return only(columns, header, name, addable=_take_turns(table, columns))


def _is_measured(table: Table, column: int) -> bool:
    """As opposed to a meter's number, a status code or a count of rows."""
    cells = set(table.cells(column))
    return len(cells) > 1 and not all(cell.isdecimal() for cell in cells if cell)


def _take_turns(table: Table, columns: list[int]) -> bool:
    """Whether each row fills one of them, as with the registers of a tariff."""
    if not 1 < len(columns) <= _MOST_ADDED or table.blocks:
        return False
    rows = zip(*map(table.cells, columns), strict=True)
    return all(sum(not numbers.is_gap(cell) for cell in row) <= 1 for row in rows)


def _fit(name: str, wanted: Quantity | None) -> bool | None:
    """Whether a column holds the wanted quantity, or None if its name does not tell."""
    unit = unit_in(name)
    quantity = unit.quantity if unit else quantity_named(name)
    if not unit and not quantity:
        return None
    return quantity is not None and wanted in (None, quantity)


def numbers_in(
    table: Table, columns: tuple[int, ...], name: str, keys: FileSeries
) -> tuple[Floats, str]:
    cells = list(chain.from_iterable(zip(*map(table.cells, columns), strict=True)))
    if keys.decimal:
        mark = "," if keys.decimal == "comma" else "."
    else:
        mark = (
            numbers.decimal_mark(cells)
            or numbers.decimal_mark(chain.from_iterable(table.rows[:200]))
            or numbers.likely_mark(cells, table.separator)
        )
    try:
        values, beside = numbers.parse_numbers(cells, mark)
    except numbers.NotANumberError as error:
        index = error.index
    else:
        if not beside or unit_in(f"({beside})") or quantity_named(beside):
            return values, beside
        index = next(index for index, cell in enumerate(cells) if beside in cell)
    raise InputError(
        f"row {table.lines[index // len(columns)]}: {name!r} needs a number like 1{mark}5, not "
        f"{cells[index]!r:.60}; correct it, or leave the cell empty"
    )
