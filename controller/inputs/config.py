"""From a TOML file to checked tables, with errors that name the key and the cure."""

import codecs
import logging
import re
import tomllib
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, TypeVar, cast, get_args

from pydantic import BaseModel, BeforeValidator, Field, ValidationError, create_model
from pydantic_core import ErrorDetails

from controller.runtime.errors import InputError, read_bytes, suggestion

Table = TypeVar("Table", bound=BaseModel)

_log = logging.getLogger(__name__)

_MOST_BYTES = 32 << 20
_MOST_ERRORS = 10
_MOST_OF_A_KIND = 16
_PASSWORD = re.compile(r"(://[^:/@]{0,200}:(?=\S{0,200}@)|[?&]\w{0,9}password=)[^@&]*")
_WIDE_SPACE = re.compile("[\u00a0\u2000-\u200a\u202f\u205f\u3000]")
_TEXT_OR_WIDE_SPACE = re.compile(
    r""""{3}(?:[^"\\]|\\.|"(?!""))*+"{0,5}|"(?:[^"\\\n]|\\.)*+"?"""
    r"|'{3}(?:[^']|'(?!''))*+'{0,5}|'[^'\n]*+'?"
    rf"|#[^\n]*+|({_WIDE_SPACE.pattern})",
    re.DOTALL,
)
"""TOML's four kinds of string and its comments, which are passed over whole; or such a space."""
_KINDS = dict.fromkeys(("sites", "horizon"), "a scenario") | {
    **dict.fromkeys(("modbus", "opcua", "mqtt", "meter"), "a gateway's map"),
    "faults": "a timeline of faults",
}
"""Keys by which one kind of file is told from another."""
_EXPECTED = {
    "float_type": "a number, without quotes",
    "int_type": "a whole number, without quotes",
    "string_type": "text in quotes",
    "bool_type": "true or false",
    "model_type": "a table, under a [heading]",
    "list_type": "a list; tables in a list go under [[double brackets]]",
    "tuple_type": "a list, in [square brackets]",
    "finite_number": "a finite number",
}


def read_tables(path: Path, shape: type[Table]) -> Table:
    """Raises `InputError`, with a line for each key that is wrong."""
    document = read_document(path)
    try:
        return shape.model_validate(document)
    except ValidationError as failure:
        _check_kind(path, document, shape)
        errors = _causes(failure.errors())
        lines = [f"{path}: {_explain(error, document, shape)}" for error in errors[:_MOST_ERRORS]]
        if len(errors) > _MOST_ERRORS:
            lines.append(f"and {len(errors) - _MOST_ERRORS} more")
        raise InputError("\n".join(lines)) from None


def read_document(path: Path) -> dict[str, Any]:
    """The file's keys, unchecked. Raises `InputError`."""
    text = _decoded(path, read_bytes(path, _MOST_BYTES))
    if _WIDE_SPACE.search(text):  # Web pages and word processors put them in what is copied.
        text = _TEXT_OR_WIDE_SPACE.sub(lambda found: " " if found[1] else found[0], text)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: is not valid TOML: {error}{_line_of(error, text)}") from None


def listed(given: object) -> object:
    """For a key that holds a list of tables, in place of which a lone one may be written."""
    if not isinstance(given, dict | list):
        raise ValueError(f"must be a table, under a [heading] or in braces, not {given!r:.60}")
    return [given] if isinstance(given, dict) else given


def with_tables(shapes: Mapping[str, Any]) -> Callable[[type[Table]], type[Table]]:
    """Gives a class a key for each shape. It holds a list, in which a lone table may be written."""

    def extended(base: type[Table]) -> type[Table]:
        rules = Field(max_length=_MOST_OF_A_KIND), BeforeValidator(listed)
        keys: Any = {key: (Annotated[list[shape], *rules], ()) for key, shape in shapes.items()}  # type: ignore[valid-type]
        return cast(
            type[Table],
            create_model(base.__name__, __base__=base, __module__=base.__module__, **keys),
        )

    return extended


def _decoded(path: Path, content: bytes) -> str:
    """UTF-8, UTF-16 or Windows-1252. That goes by the line, as two editors can leave a mixture."""
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        try:
            return content.decode("utf-16")
        except UnicodeDecodeError:
            raise InputError(f"{path}: is not whole UTF-16; save the file as UTF-8") from None
    with suppress(UnicodeDecodeError):
        return content.decode("utf-8-sig")
    lines = []
    for number, line in enumerate(content.removeprefix(codecs.BOM_UTF8).split(b"\n"), 1):
        for encoding in ("utf-8", "cp1252"):
            with suppress(UnicodeDecodeError):
                lines.append(line.decode(encoding))
                break
        else:
            raise InputError(f"{path}: line {number} is not UTF-8; save the file as UTF-8")
    # Any other code page would read too, with the wrong letters.
    note = "%s: is read as Windows-1252; if its letters look wrong, save it as UTF-8"
    _log.warning(note, path, extra={"once": True})
    return "\n".join(lines)


def _check_kind(path: Path, document: dict[str, Any], shape: type[BaseModel]) -> None:
    def kinds(keys: Iterable[str]) -> set[str]:
        return {_KINDS[key] for key in keys if key in _KINDS}

    found, wanted = kinds(document), kinds(shape.model_fields)
    if found and wanted and found.isdisjoint(wanted):
        raise InputError(f"{path}: looks like {min(found)}, but {min(wanted)} is needed here")


def _line_of(error: Exception, text: str) -> str:
    """In quotes, where a character that only looks like a space shows as what it is."""
    found = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(found[1]) - 1] if found else None
    return f", in {_without_passwords(repr(line)):.100}" if line else ""


def _without_passwords(text: str) -> str:
    """For quoting what is wrong, which may be a URL with a password in it."""
    return _PASSWORD.sub(r"\1...", text)


def _causes(errors: list[ErrorDetails]) -> list[ErrorDetails]:
    """A misspelt key also shows as a missing one, and a list of wrong items as an empty one."""
    around = {error["loc"][:end] for error in errors for end in range(len(error["loc"]))}
    own = (error for error in errors if error["type"] != "too_short" or error["loc"] not in around)
    return sorted(own, key=lambda error: error["type"] != "extra_forbidden")


def _explain(error: ErrorDetails, document: dict[str, Any], shape: type[BaseModel]) -> str:
    location, given = error["loc"], error["input"]
    if error["type"] == "extra_forbidden":
        cure = f"unknown key; {suggestion(str(location[-1]), _keys_at(shape, location[:-1]))}"
    elif error["type"] == "missing":
        cure = "is missing; add it"
    elif error["type"] == "value_error":
        cure = str(error["ctx"]["error"])
    elif error["type"] in ("too_long", "too_short"):
        cure = "must " + error["msg"].partition(" should ")[2].replace(" after validation", "")
    else:
        expected = _EXPECTED.get(error["type"]) or error["msg"].partition(" should ")[2]
        verb = "must" if expected.startswith(("be ", "have ", "match ")) else "must be"
        cure = f"{verb} {expected}, not {_without_passwords(repr(given)):.60}"
    return f"{_key(location, document)}: {cure}" if location else cure


def _key(location: tuple[int | str, ...], document: Any) -> str:
    """A dotted key, in which a table in a list goes by its name if it has one."""
    key = ""
    for part in location:
        if isinstance(part, int) and isinstance(document, list):
            document = document[part]
            name = document.get("name") if isinstance(document, dict) else None
            key += f"[{name!r:.70}]" if isinstance(name, str) else f"[{part}]"
        elif not isinstance(part, int):  # A lone table is read as a list of one.
            document = document.get(part) if isinstance(document, dict) else None
            key += f".{part}"
    return key.lstrip(".")


def _keys_at(shape: Any, location: tuple[int | str, ...]) -> list[str]:
    for part in location:
        if part in shape.model_fields:
            shape = _table_in(shape.model_fields[part].annotation) or shape
    return [name for name, field in shape.model_fields.items() if not field.exclude]


def _table_in(annotation: Any) -> Any:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_table_in, get_args(annotation))), None)
