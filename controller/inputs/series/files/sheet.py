"""The cells of a text file or a worksheet, before anything is known about them."""

from dataclasses import dataclass

from controller.runtime.errors import InputError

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


def check_size(rows: int, cells: int, columns: int = 0) -> None:
    for count, most, what in (
        (rows, MOST_ROWS, "rows"),
        (cells, MOST_CELLS, "cells"),
        (columns, MOST_COLUMNS, "columns"),
    ):
        if count > most:
            raise InputError(f"is over the limit of {most:,} {what}; split or trim it")
