"""Finds a column by any unambiguous part of its name."""

import re
from collections.abc import Callable, Sequence

from controller.inputs.series.files.words import folded
from controller.runtime.errors import InputError, suggestion
from controller.runtime.series_keys import option

_NTH = re.compile(r"(.+) #([1-9]\d{0,4})")
_PLACE = re.compile(r"column ([1-9]\d{0,4})")
_LONGEST_NAME = 70


def matching(name: str, header: Sequence[str]) -> list[int]:
    """The closest kind of match that there is: the whole name, whole words, or any part."""
    if name in header:
        return [column for column, each in enumerate(header) if each == name]
    if (nth := _NTH.fullmatch(name)) and not any(name in each for each in header):
        found = matching(nth[1], header)
        return found[int(nth[2]) - 1 : int(nth[2])] or found
    part, names = folded(name), list(map(folded, header))
    tests: list[Callable[[str], bool]] = [
        lambda each: each == part,
        lambda each: f" {part} " in f" {each} ",
        lambda each: part.replace(" ", "") in each.replace(" ", ""),
    ]
    for test in tests:
        if part and (found := [column for column, each in enumerate(names) if test(each)]):
            return found
    if (place := _PLACE.fullmatch(part)) and int(place[1]) <= len(header):
        return [int(place[1]) - 1]
    cure = suggestion(name, header)
    if not name.isascii() and not "".join(header).isascii():
        cure += f" If the names are garbled, set the code page, like {option('encoding', 'cp1250')}"
    raise InputError(f"no column {name!r}; {cure}")


def only(
    columns: Sequence[int], header: Sequence[str], name: str | None, *, addable: bool = False
) -> int:
    if len(columns) == 1:
        return columns[0]
    names = [short_name(column, header) for column in columns[:20]]
    listed = ", ".join(map(repr, names)) + (", ..." if columns[20:] else "")
    count = len(columns)
    problem = f"{name!r} fits {count} columns" if name else f"has {count} columns that fit"
    cure = f"name one, like {option('column', names[0])}"
    if addable:
        cure = f"they take turns, so add them with {option('column', ' + '.join(names))}, or {cure}"
    raise InputError(f"{problem}: {listed}; {cure}")


def short_name(column: int, header: Sequence[str]) -> str:
    """What finds this column and no other: its name, the end or start of a long one, or a count."""
    name = header[column]
    parts = name.split()[-30:]
    tails = (" ".join(parts[-count:]) for count in range(1, len(parts)))
    balanced = (tail for tail in tails if tail.count("(") == tail.count(")"))
    for each in (name, *balanced, name[:_LONGEST_NAME]):
        if len(each) <= _LONGEST_NAME and folded(each) and matching(each, header) == [column]:
            return each
    start = name[:_LONGEST_NAME] if folded(name[:_LONGEST_NAME]) else name
    return f"{start} #{matching(start, header).index(column) + 1}"
