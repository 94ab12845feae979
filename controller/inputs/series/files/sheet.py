"""The cells of a text file or a worksheet, before anything is known about them."""

import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from controller.runtime.errors import InputError, suggestion
from controller.runtime.series_keys import option

MOST_ROWS = 2_000_000
MOST_CELLS = 20_000_000
MOST_COLUMNS = 25_000


@dataclass(frozen=True)
class Sheet:
    rows: list[list[str]]
    """Only those that hold something."""
    lines: list[int]
    """The number of each row, as an editor shows it."""
    separator: str = ""
    name: str = ""
    facts: Mapping[str, str] = field(default_factory=dict)
    """What the file says outside its cells, such as its unit or zone."""


def cell_text(value: object) -> str:
    if isinstance(value, float) and len(repr(value).partition(".")[2]) == 3:
        return f"{value!r}0"  # So that the point cannot be taken for a mark between thousands.
    return "" if value is None else unicodedata.normalize("NFKC", str(value))


def sheet_named(name: str, names: Sequence[str]) -> int:
    for index, each in enumerate(names):
        if each.casefold() == name.casefold():
            return index
    raise InputError(f"has no sheet {name!r}; {suggestion(name, names)}")


def only_sheet(sheets: Sequence[Sheet]) -> Sheet:
    if len(sheets) > 1:
        names = ", ".join(repr(each.name) for each in sheets[:20])
        raise InputError(f"has data in {names}; choose one, like {option('sheet', sheets[0].name)}")
    return sheets[0]


def check_size(rows: int, cells: int, columns: int = 0) -> None:
    for count, most, what in (
        (rows, MOST_ROWS, "rows"),
        (cells, MOST_CELLS, "cells"),
        (columns, MOST_COLUMNS, "columns"),
    ):
        if count > most:
            raise InputError(f"is over the limit of {most:,} {what}; split or trim it")
