"""Finds a column by any unambiguous part of its name."""

from collections.abc import Callable, Sequence

from controller.inputs.series.files.words import folded
from controller.runtime.errors import InputError, suggestion
from controller.runtime.series_keys import option


def matching(name: str, header: Sequence[str]) -> list[int]:
    """The closest kind of match that there is: the whole name, whole words, or any part."""
    if name in header:
        return [column for column, each in enumerate(header) if each == name]
    part, names = folded(name), list(map(folded, header))
    tests: list[Callable[[str], bool]] = [
        lambda each: each == part,
        lambda each: f" {part} " in f" {each} ",
        lambda each: part.replace(" ", "") in each.replace(" ", ""),
    ]
    for test in tests:
        if part and (found := [column for column, each in enumerate(names) if test(each)]):
            return found
    cure = suggestion(name, header)
    if not name.isascii() and not "".join(header).isascii():
        cure += f" If the names are garbled, set the code page, like {option('encoding', 'cp1250')}"
    raise InputError(f"no column {name!r}; {cure}")


def only(columns: Sequence[int], header: Sequence[str], name: str | None) -> int:
    if len(columns) == 1:
        return columns[0]
    names = [header[column] for column in columns]
    listed = ", ".join(f"{each!r:.70}" for each in names[:20]) + (", ..." if names[20:] else "")
    problem = (
        f"{name!r} fits {len(names)} columns" if name else f"has {len(names)} columns that fit"
    )
    cure = f"name one, like {option('column', names[0][:70])}"
    raise InputError(f"{problem}: {listed}; {cure if len(set(names)) > 1 else 'rename them'}")
