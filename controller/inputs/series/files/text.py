"""From bytes to text, and from text to cells."""

import codecs
import csv
import io
import re
import unicodedata

from controller.inputs.series.files.sheet import Sheet, check_size
from controller.runtime.errors import InputError
from controller.runtime.series_keys import option

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROLS = re.compile(r"[\x00-\x08\x0e-\x19]")
_DECLARED_SEPARATOR = re.compile(r'"?sep=(.)"?[;,\t]*\n', re.IGNORECASE)
_LONE_NUMBER = re.compile(r"\s*-?\d{1,6}(,\d+)?\s*")
_SEPARATORS = "\t;|,"
"""The comma comes last, because it may be a decimal mark between any of the others."""


def _as_cp1252(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeDecodeError):
        raise error
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("as-cp1252", _as_cp1252)


def decode(content: bytes, encoding: str | None) -> str:
    """Bytes that are not UTF-8 count as Windows-1252: a wrong guess garbles names, not numbers."""
    encoding = encoding or _wide_encoding(content)
    try:
        text = content.decode(encoding) if encoding else content.decode("utf-8", "as-cp1252")
    except (LookupError, ValueError):
        cure = option("encoding", "cp1250")
        raise InputError(f"cannot be read as {encoding!r}; name another, like {cure}") from None
    if len(_CONTROLS.findall(text, 0, 4096)) > 100 or text.startswith(("%PDF", "\x1f")):
        raise InputError("is not text or a workbook; unpack it, or save it as CSV or xlsx")
    text = text.replace("\ufeff", "").replace("\0", "").replace("\r\n", "\n").replace("\r", "\n")
    return unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-")


def _wide_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    for half, encoding in ((content[1:64:2], "utf-16-le"), (content[0:64:2], "utf-16-be")):
        if half.count(0) > 24 and content[:64].count(0) <= 32:
            return encoding
    return None


def split_cells(text: str) -> Sheet:
    declared = _DECLARED_SEPARATOR.match(text)
    separator = declared[1] if declared else _separator(text)
    check_size(text.count("\n"), text.count(separator))
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    rows, lines, line = [], [], 1
    try:
        for row in reader:
            if reader.line_num - line > 10:
                raise InputError(f"row {line}: a quotation mark is never closed; remove it")
            if "".join(row).strip() and not (declared and line == 1):
                rows.append(row)
                lines.append(line)
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"row {line}: is not CSV ({error}); check its quotation marks") from None
    return Sheet(rows, lines, separator)


def _separator(text: str) -> str:
    """The one that splits most lines of data."""
    lines = [line for line in text[:200_000].split("\n")[:400] if re.search(r"\d", line)]
    if all(map(_LONE_NUMBER.fullmatch, lines[1:])) and not re.match(r".*[^\d\n],", text[:999]):
        return "\t"
    unquoted = [re.sub(r'"[^"]*"', "_", line).strip(" ") for line in lines]
    counts = {mark: sum(mark in line for line in unquoted) for mark in _SEPARATORS}
    # A bar may be part of a name in every row, as in BZN|NO1; as a separator it follows a time.
    counts["|"] = sum(bool(re.search(r"[\dZ] ?\|", line)) for line in unquoted)
    return next(mark for mark in _SEPARATORS if counts[mark] >= 0.7 * max(counts.values()))
