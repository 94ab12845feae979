"""Tables that hold several series in one column, with a label in each row to tell them apart."""

from collections.abc import Collection, Mapping

import numpy as np

from controller.inputs.series.files import words
from controller.inputs.series.files.columns import matching, only, short_name
from controller.inputs.series.files.numbers import is_number
from controller.inputs.series.files.table import Table
from controller.runtime.errors import InputError
from controller.runtime.series_keys import option
from solver.inputs import Floats

_MOST_LABELS = 1000
_SEARCHED_COLUMNS = 50


def rows_where(table: Table, where: str) -> Table:
    """`where` is LABEL or COLUMN=LABEL, or several of them joined by " & "."""
    for condition in where.split(" & "):
        name, _, label = (part.strip() for part in condition.rpartition("="))
        columns = matching(name, table.header) if name else label_columns(table)
        labels = {n: table.rows_by_cell(n) for n in columns}
        found = _labelled(label, labels)
        if not found:
            seen = _listed([each for cells in labels.values() for each in cells])
            cure = f"choose from {seen}" if seen else "leave out where"
            raise InputError(f"no row is labelled {label!r}; {cure}")
        if len(found) > 1 and name:
            only(list(found), table.header, name)
        column = next(iter(found))
        rows = {n: sorted(i for cell in found[n] for i in labels[n][cell]) for n in found}
        if any(each != rows[column] for each in rows.values()):
            cure = option("where", f"{short_name(column, table.header)}={label}")
            raise InputError(f"{label!r} is in {len(found)} columns; name one, like {cure}")
        table = table.with_rows(rows[column])
    return table


def is_label(table: Table, text: str) -> bool:
    return bool(_labelled(text, {n: table.rows_by_cell(n) for n in label_columns(table)}))


def label_columns(table: Table) -> list[int]:
    """Those of words or codes, and those of numbers that stand for something."""
    found = []
    for column in range(min(len(table.header), _SEARCHED_COLUMNS)):
        cells = set(table.cells(column, 5 * _MOST_LABELS)) - {""}
        timed = column == table.date_column or all(
            ":" in c and c[0].isdecimal() and "." not in c[-3:] for c in cells
        )
        worded = not any(is_number(cell) and cell.count(".") < 2 for cell in cells)
        if len(cells) <= _MOST_LABELS and not timed and (worded or is_identity(table, column)):
            found.append(column)
    return found


def is_identity(table: Table, column: int) -> bool:
    """A meter's or a customer's number, or a code."""
    cells = set(table.cells(column, 5 * _MOST_LABELS)) - {""}
    if all(cell.count(".") == 2 and len(cell.rpartition(".")[2]) < 3 for cell in cells):
        return True  # An OBIS code, such as 1.8.0.
    few = len(cells) <= max(1, len(table.rows) // 2) and words.IDENTITY.within(table.header[column])
    return all(map(str.isdecimal, cells)) and (few or (len(cells) == 1 and len(min(cells)) > 6))


def check_one_series(
    table: Table, times_s: Floats, values: Floats, where: str | None, taken: Collection[int]
) -> None:
    """Refuses rows that share their times and differ in a label outside the `taken` columns."""
    order = np.argsort(times_s, kind="stable")
    again = np.flatnonzero(np.diff(times_s[order]) == 0)
    earlier, later = order[again], order[again + 1]
    if 3 * len(again) < len(times_s) and not (abs(values[earlier] - values[later]) > 0).any():
        return
    cells = {
        n: np.array(table.cells(n), dtype=object) for n in label_columns(table) if n not in taken
    }
    differing = {n: int((each[earlier] != each[later]).sum()) for n, each in cells.items()}
    column = max(
        differing,
        key=lambda n: (differing[n], not words.UNIT.within(table.header[n])),
        default=None,
    )
    if column is None or 2 * differing[column] < len(again):
        return
    labels = [label for label in dict.fromkeys(cells[column]) if label]
    label = labels[0]
    # "Offtake" takes in "Offtake Day" and "Offtake Night", which never share a time.
    if word := words.folded(label) and label.split()[0]:
        chosen = _labelled(word, {column: labels}).get(column, set())
        rows = np.array([cell in chosen for cell in cells[column]])
        if (rows[earlier] & rows[later]).sum() <= len(again) / 100 and label in chosen:
            label = word
    condition = f"{short_name(column, table.header)}={label}"
    raise InputError(
        f"holds several series, which {table.header[column]!r} labels {_listed(labels)}; choose "
        f"one, like {option('where', f'{where} & {condition}' if where else condition)}"
    )


def _labelled(text: str, labels: Mapping[int, Collection[str]]) -> dict[int, set[str]]:
    """In each column the cells that are the text, or failing any, that hold it as whole words."""
    part = words.folded(text)
    for fits in (
        lambda cell: cell.casefold() == text.casefold(),
        lambda cell: part and f" {part} " in f" {words.folded(cell)} ",
    ):
        found = {n: set(filter(fits, cells)) for n, cells in labels.items()}
        if any(found.values()):
            return {n: cells for n, cells in found.items() if cells}
    return {}


def _listed(labels: list[str]) -> str:
    return ", ".join(f"{each!r:.50}" for each in labels[:12] if each) + (
        ", ..." if labels[12:] else ""
    )
