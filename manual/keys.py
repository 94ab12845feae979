"""Tables of keys. The meaning is a key's docstring; its kind, unit and default are its field's."""

import json
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from enum import Enum
from typing import Annotated, Literal, get_args, get_origin
from zoneinfo import ZoneInfo

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from controller.inputs.descriptions import describe, tables_in
from controller.runtime.series_keys import SumKeys
from manual.markdown import table
from solver.parameters import format_duration

_UNITS = {
    "_kw_per_s": "kW/s",
    "_per_kwh": "money/kWh",
    "_per_kw": "money/kW",
    "standing_per_day": "money/day",
    "cost": "money",
    "_kj_kg_k": "kJ/(kg K)",
    "_kj_kg": "kJ/kg",
    "_w_m2": "W/m2",
    "_w_k": "W/K",
    "_l_h": "l/h",
    "_m_s": "m/s",
    "_kwh": "kWh",
    "_kw": "kW",
    "_m2": "m2",
    "_kg": "kg",
    "_c": "C",
    "_k": "K",
}
"""By the end of a key's name. The first that fits holds."""
_KINDS: dict[object, str] = {
    timedelta: "duration",
    date: "date",
    ZoneInfo: "text",
    dict: "table",
    list: "list",
    tuple: "list",
    frozenset: "text or list",
    bool: "true or false",
    str: "text",
    float: "number",
    int: "integer",
}


@dataclass(frozen=True)
class Section:
    """A table with a heading. One that has none is spelt out where it is used."""

    heading: str
    table: type[BaseModel]
    note: str = ""
    skip: frozenset[str] = frozenset()
    """Keys that another section's note lists."""

    @property
    def is_named(self) -> bool:
        """Whether its heading is the table's own, as a file has it."""
        return self.heading.startswith("`[")

    @property
    def link(self) -> str:
        anchor = re.sub(r"[^\w -]", "", self.heading).lower().replace(" ", "-")
        return f"[{self.heading[0].lower()}{self.heading[1:]}](#{anchor})"


def keys(sections: Sequence[Section]) -> Iterator[str]:
    """Blocks of Markdown. Raises `ValueError` for a key whose meaning is not written down."""
    known = {section.table: section for section in sections}
    for section in sections:
        summary = _summary(section.table) if section.is_named else ""
        yield f"## {section.heading}"
        if note := f"{summary} {section.note} {_inheritance(section.table, known)}".strip():
            yield " ".join(note.split())
        rows = (row for row in _rows(section.table, known) if row[0][1:-1] not in section.skip)
        yield table(("key", "value", "default", "meaning"), rows)


_Known = dict[type[BaseModel], Section]


def _inheritance(shape: type[BaseModel], known: _Known) -> str:
    bases = [known[base].link for base in shape.__bases__ if base in known]
    return f"It also takes the keys of {' and '.join(bases)}." if bases else ""


def _rows(shape: type[BaseModel], known: _Known, prefix: str = "") -> Iterator[tuple[str, ...]]:
    inherited = {key for base in shape.__bases__ if base in known for key in base.model_fields}
    for key, field in shape.model_fields.items():
        if field.exclude or key in inherited:
            continue
        inner, name, meaning = _table_of(field), f"`{prefix}{key}`", describe(shape, key)
        if not meaning:
            raise ValueError(f"{shape.__name__}.{key} needs a docstring that says what it means")
        if inner is None:
            yield name, _value(key, field), _default(field), meaning
        elif inner not in known:
            kind = "tables" if get_origin(field.annotation) in (list, tuple) else "table"
            yield name, kind, _default(field), f"{meaning} {_inheritance(inner, known)}".strip()
            yield from _rows(inner, known, f"{prefix}{key}.")
        elif meaning != _summary(inner) or not known[inner].is_named:  # Else its section says all.
            yield name, known[inner].link, _default(field), meaning


def _summary(shape: type[BaseModel]) -> str:
    return " ".join((shape.__doc__ or "").split())


def _table_of(field: FieldInfo) -> type[BaseModel] | None:
    return None if _is_series(field) else next(tables_in(field.annotation), None)


def _is_series(field: FieldInfo) -> bool:
    return SumKeys in tables_in(field.annotation)


def _value(key: str, field: FieldInfo) -> str:
    unit = next((unit for end, unit in _UNITS.items() if f"_{key}".endswith(end)), "")
    if _is_series(field):
        return f"series, {unit}" if unit else "series"
    kinds = " or ".join(dict.fromkeys(_kinds(field.annotation))) or "text or list"
    return unit if unit and kinds == "number" else kinds


def _kinds(annotation: object) -> Iterator[str]:
    origin, parts = get_origin(annotation), get_args(annotation)
    if origin is Literal:
        yield ", ".join(f"`{json.dumps(part)}`" for part in parts)
    elif isinstance(annotation, type) and issubclass(annotation, Enum):
        yield ", ".join(f"`{json.dumps(each.value)}`" for each in annotation)
    elif kind := _KINDS.get(origin or annotation):
        yield kind
    else:
        for part in parts[:1] if origin is Annotated else parts:
            yield from _kinds(part)


def _default(field: FieldInfo) -> str:
    """Empty where leaving the key out is not the same as any value that could be written."""
    match field.default:
        case _ if field.is_required():
            return "required"
        case timedelta() as duration:
            return f'`"{format_duration(duration)}"`' if duration else "0"
        case bool() as flag:
            return json.dumps(flag)
        case int() | float() as number:
            return f"{number:g}"
        case str() | ZoneInfo() as text if text:
            return f'`"{text}"`'
    return ""
