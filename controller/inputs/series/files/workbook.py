"""The cells of an xlsx workbook, as the text that a CSV file would hold."""

import io
import unicodedata
import warnings
import zipfile
from collections.abc import Iterable
from datetime import datetime, time, timedelta

from controller.inputs.series.files.sheet import Sheet, check_size
from controller.inputs.series.files.stamps import is_dated
from controller.runtime.errors import InputError, suggestion
from controller.runtime.series_keys import option

MOST_UNPACKED_BYTES = 64 << 20
_MOST_PACKING = 100
"""Worksheets pack about tenfold. Far more is a file made to exhaust its reader."""
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


def is_workbook(content: bytes) -> bool:
    return content.startswith((b"PK\x03\x04", _OLD_EXCEL))


def read_sheet(content: bytes, name: str | None) -> Sheet:
    """The named worksheet, or else the only one that holds dates."""
    if content.startswith(_OLD_EXCEL):
        raise InputError("is an xls workbook or has a password; save it as plain xlsx or CSV")
    try:
        _check_packing(content)
        with warnings.catch_warnings(action="ignore"):
            sheets = _sheets(content, name)
    except InputError:
        raise
    except Exception as error:  # A damaged workbook fails in any of the layers under openpyxl.
        raise InputError(
            f"is not an xlsx workbook ({error!s:.80}); unpack it, or save it as xlsx or CSV"
        ) from None
    dated = [each for each in sheets if sum(any(map(is_dated, r)) for r in each.rows[:200]) > 2]
    if len(dated) > 1:
        names = ", ".join(repr(each.name) for each in dated[:20])
        raise InputError(f"has data in {names}; choose one, like {option('sheet', dated[0].name)}")
    return max(dated or sheets, key=lambda each: len(each.rows), default=Sheet([], []))


def _check_packing(content: bytes) -> None:
    """`zipfile` never unpacks more than an entry declares, so the declared sizes can be trusted."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        size = sum(entry.file_size for entry in archive.infolist())
    most = min(MOST_UNPACKED_BYTES, max(_MOST_PACKING * len(content), 1 << 20))
    if size > most:
        raise InputError(f"unpacks to over the limit of {most >> 20} MiB; save it as CSV")


def _sheets(content: bytes, name: str | None) -> list[Sheet]:
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    chosen = [each for each in book.worksheets if each.sheet_state == "visible"]
    if name is not None:
        chosen = [each for each in book.worksheets if each.title.casefold() == name.casefold()]
        if not chosen:
            raise InputError(f"has no sheet {name!r}; {suggestion(name, book.sheetnames)}")
    sheets, rows, cells = [], 0, 0
    for worksheet in chosen:
        worksheet.reset_dimensions()  # Exports often state them wrongly.
        sheet = Sheet([], [], name=worksheet.title)
        for line, row in enumerate(worksheet.iter_rows(values_only=True), start=1):
            rows, cells = rows + 1, cells + len(row)
            check_size(rows, cells)
            if row.count(None) < len(row) and "".join(texts := _texts(row)).strip():
                sheet.rows.append(texts)
                sheet.lines.append(line)
        sheets.append(sheet)
    return sheets


def _texts(row: Iterable[object]) -> list[str]:
    return ["" if cell is None else _text(cell) for cell in row]


def _text(cell: object) -> str:
    if isinstance(cell, datetime) and cell.year <= 1900:  # How a time of 24:00 comes back.
        cell = cell - datetime(1899, 12, 31)  # noqa: DTZ001
    if isinstance(cell, datetime):
        return (cell + timedelta(seconds=0.5)).isoformat(timespec="seconds")
    if isinstance(cell, time):
        cell = timedelta(hours=cell.hour, minutes=cell.minute, seconds=cell.second)
    if isinstance(cell, timedelta):
        return "{:02}:{:02}".format(*divmod(round(cell.total_seconds() / 60), 60))
    if isinstance(cell, float) and len(repr(cell).partition(".")[2]) == 3:
        return f"{cell!r}0"  # So that the point cannot be taken for a mark between thousands.
    return unicodedata.normalize("NFKC", str(cell))
