"""The cells of an xlsx or xls workbook, as the text that a CSV file would hold."""

import io
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime, time, timedelta

from controller.inputs.series.files.sheet import (
    Sheet,
    cell_text,
    check_size,
    only_sheet,
    sheet_named,
)
from controller.inputs.series.files.stamps import is_dated
from controller.runtime.errors import InputError

MOST_UNPACKED_BYTES = 64 << 20
_MOST_PACKING = 100
"""Worksheets pack about tenfold. Far more is a file made to exhaust its reader."""
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"

_Worksheet = tuple[str, Iterable[Sequence[object]]]


def is_workbook(content: bytes) -> bool:
    return content.startswith((b"PK\x03\x04", _OLD_EXCEL))


def read_sheet(content: bytes, name: str | None) -> Sheet:
    """The named worksheet, or else the only one that holds dates."""
    old = content.startswith(_OLD_EXCEL)
    try:
        with warnings.catch_warnings(action="ignore"):
            sheets = _sheets(_xls(content, name) if old else _xlsx(content, name))
    except InputError:
        raise
    except Exception as error:  # A damaged workbook fails in any of the layers under its reader.
        problem, cure = (
            ("xls workbook, or has a password", "save it as plain xlsx or CSV")
            if old
            else ("xlsx workbook", "unpack it, or save it as xlsx or CSV")
        )
        raise InputError(f"is not an {problem} ({error!s:.80}); {cure}") from None
    dated = [each for each in sheets if sum(any(map(is_dated, r)) for r in each.rows[:200]) > 2]
    if dated:
        return only_sheet(dated)
    return max(sheets, key=lambda each: len(each.rows), default=Sheet([], []))


def _check_packing(content: bytes) -> None:
    """`zipfile` never unpacks more than an entry declares, so the declared sizes can be trusted."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        size = sum(entry.file_size for entry in archive.infolist())
    most = min(MOST_UNPACKED_BYTES, max(_MOST_PACKING * len(content), 1 << 20))
    if size > most:
        raise InputError(f"unpacks to over the limit of {most >> 20} MiB; save it as CSV")


def _xlsx(content: bytes, name: str | None) -> Iterator[_Worksheet]:
    import openpyxl

    _check_packing(content)
    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    chosen = [each for each in book.worksheets if each.sheet_state == "visible"]
    if name is not None:
        chosen = [book.worksheets[sheet_named(name, [each.title for each in book.worksheets])]]
    for worksheet in chosen:
        worksheet.reset_dimensions()  # Exports often state them wrongly.
        yield worksheet.title, worksheet.iter_rows(values_only=True)


def _xls(content: bytes, name: str | None) -> Iterator[_Worksheet]:
    import xlrd

    book = xlrd.open_workbook(
        file_contents=content, logfile=io.StringIO(), on_demand=True, ragged_rows=True
    )

    def value(cell: xlrd.sheet.Cell) -> object:
        if cell.ctype == xlrd.XL_CELL_DATE and cell.value <= 1:
            return timedelta(days=cell.value)
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_NUMBER and cell.value.is_integer():
            return int(cell.value)
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return bool(cell.value)
        return "#N/A" if cell.ctype == xlrd.XL_CELL_ERROR else cell.value

    for index in range(book.nsheets) if name is None else [sheet_named(name, book.sheet_names())]:
        worksheet = book.sheet_by_index(index)
        if name is not None or not worksheet.visibility:
            yield worksheet.name, (list(map(value, row)) for row in worksheet.get_rows())


def _sheets(worksheets: Iterable[_Worksheet]) -> list[Sheet]:
    sheets, rows, cells = [], 0, 0
    for name, content in worksheets:
        sheet = Sheet([], [], name=name)
        for line, row in enumerate(content, start=1):
            rows, cells = rows + 1, cells + len(row)
            check_size(rows, cells)
            if row.count(None) < len(row) and "".join(texts := list(map(_text, row))).strip():
                sheet.rows.append(texts)
                sheet.lines.append(line)
        sheets.append(sheet)
    return sheets


def _text(cell: object) -> str:
    if isinstance(cell, datetime) and cell.year <= 1900:  # How a time of 24:00 comes back.
        cell = cell - datetime(1899, 12, 31)  # noqa: DTZ001
    if isinstance(cell, datetime):
        return (cell + timedelta(seconds=0.5)).isoformat(timespec="seconds")
    if isinstance(cell, time):
        cell = timedelta(hours=cell.hour, minutes=cell.minute, seconds=cell.second)
    if isinstance(cell, timedelta):
        return "{:02}:{:02}".format(*divmod(round(cell.total_seconds() / 60), 60))
    return cell_text(cell)
