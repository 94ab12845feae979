"""The spellings of numbers, and of their absence."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import islice

import numpy as np

from controller.runtime.errors import InputError
from controller.runtime.series_keys import option
from solver.inputs import Floats

_GAP = re.compile(r"[-\u2013\u2014?.]*|n[/.]?[ae]\.?|nan|null|none|missing|#[\w/]+[!?]?", re.I)
_NUMBER = re.compile(
    r"([€$£]?) ?([-+]?[.,]?\d(?:[\d.,]|[ '\u2019](?=\d{3}))*(?:e[-+]?\d+)?)"
    r" ?((?:[^\W\d]|[€$£¢°%])[\w€$£¢°/^ ]{0,15})?",
    re.IGNORECASE,
)
_SPACING = re.compile(r"[ '\u2019]")
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_CLEAR_LEAD = 20
_SPELLING = {
    ".": re.compile(r"[-+]?(?:\d*|[1-9]\d{0,2}(?:,\d{3})+)(?:\.\d*)?(?:[eE][-+]?\d+)?"),
    ",": re.compile(r"[-+]?(?:\d*|[1-9]\d{0,2}(?:\.\d{3})+)(?:,\d*)?(?:[eE][-+]?\d+)?"),
}


class NotANumberError(ValueError):
    def __init__(self, index: int) -> None:
        self.index = index


def is_gap(cell: str) -> bool:
    return bool(_GAP.fullmatch(cell.strip()))


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell.strip()))


def holds_numbers(cells: Iterable[str]) -> bool:
    sample = list(islice((cell for cell in cells if cell and not is_gap(cell)), 50))
    return bool(sample) and 2 * sum(map(is_number, sample)) >= len(sample)


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark that most of these numbers prove. 1,234 and 1.234 prove nothing."""
    votes = dict.fromkeys(_SPELLING, 0)
    for cell in islice((cell for cell in cells if "." in cell or "," in cell), 500):
        if match := _NUMBER.fullmatch(cell.strip()):
            digits = _SPACING.sub("", match[2])
            for mark, spelling in _SPELLING.items():
                votes[mark] += bool(spelling.fullmatch(digits) and not _EITHER.fullmatch(digits))
            if abs(votes["."] - votes[","]) >= _CLEAR_LEAD:
                break
    return None if votes["."] == votes[","] else max(votes, key=votes.__getitem__)


def likely_mark(cells: Sequence[str], separator: str) -> str:
    """For numbers that prove nothing. Files with semicolons come from lands of decimal commas."""
    unsure = next((cell for cell in cells if _EITHER.match(cell)), "")
    # Hundreds without decimals beside 1.234 suggest that the mark sets off thousands.
    hundreds = any(len(cell) == 3 and cell.isdecimal() for cell in cells)
    if "," in unsure and separator == ";" and not hundreds:
        return ","
    if "," in unsure or (unsure and hundreds and separator == ";"):
        raise InputError(
            f"the mark in {unsure!r} may set off decimals or thousands; name the decimal mark: "
            f"{option('decimal', 'comma')} or {option('decimal', 'point')}"
        )
    return "."


def parse_numbers(cells: Sequence[str], mark: str) -> tuple[Floats, str]:
    """The values, NaN in a gap, and the unit that is written beside them, if any."""
    if mark == ".":
        with suppress(ValueError):
            values = np.array([float(cell or "nan") for cell in cells])
            if not np.isinf(values).any():
                return values, ""
    values, units = np.full(len(cells), np.nan), set()
    for index, cell in enumerate(cells):
        if is_gap(cell):
            continue
        match = _NUMBER.fullmatch(cell)
        if not match or not _SPELLING[mark].fullmatch(digits := _SPACING.sub("", match[2])):
            raise NotANumberError(index)
        values[index] = float(digits.replace("," if mark == "." else ".", "").replace(",", "."))
        if unit := match[1] + (match[3] or ""):
            units.add(unit)
        if len(units) > 1 or np.isinf(values[index]):
            raise NotANumberError(index)
    return values, "".join(units)
