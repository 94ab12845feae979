"""The JSON Schema of a file's tables, with which editors complete and check it."""

import json
from datetime import timedelta
from typing import Any
from zoneinfo import ZoneInfo

from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue

from controller.inputs.descriptions import describe
from controller.runtime.calendar_keys import DailyKeys, PeriodsKeys, WeeklyKeys
from controller.runtime.feed_keys import FEEDS
from controller.runtime.series_keys import FileSeries, SumKeys, UrlSeries
from solver.parameters import DURATION, format_duration

_TEXT, _NUMBER = {"type": "string"}, {"type": "number"}
_SERIES = {"$later": "#/definitions/Series"}
"""Becomes a `$ref` at the end: pydantic refuses one to a definition that it did not make."""
_SERIES_TABLES = (FileSeries, UrlSeries, DailyKeys, WeeklyKeys, PeriodsKeys, SumKeys)
_WORD = {"type": ["string", "integer"]}
_WORDS = {"anyOf": [_WORD, {"type": "array", "items": _WORD}]}
_PAIR = {"type": "array", "items": _NUMBER, "minItems": 2, "maxItems": 2}
_POINTS = {"type": "array", "items": _PAIR, "minItems": 2}

_WRITTEN_AS: dict[str, JsonSchemaValue] = {
    "parse_duration": {
        "anyOf": [_TEXT | {"pattern": rf"^\s*{DURATION.pattern}\s*$"}, {"enum": [0, "0"]}]
    },
    "parse_zone": _TEXT,
    "_joined": {"anyOf": [_TEXT, {"type": "array", "items": _TEXT}]},
    "_parse_series": _SERIES,
    "_parse_days": _WORDS,
    "_parse_months": _WORDS,
    "_parse_hours": _WORDS,
    "_parse_holidays": _WORDS,
    "_parse_part_load": {"anyOf": [{"enum": ["detailed"]}, _POINTS]},
    "_parse_derating": _POINTS,
}
"""By the name of a key's parser, what it takes. The key's own type says only what it gives."""

_STAND_INS = {
    "OrcTable": ("max_kw", "part_load"),
    "CollectorTable": ("efficiency", "eta0", "type"),
}
"""A table's required key, and then the keys that it can be worked out from."""


def schema_of(shape: type[BaseModel], title: str) -> str:
    """In draft 7, which most editors read. Rules that span several keys are left to sorc."""
    schema = _generated(shape)
    definitions = schema.pop("$defs", {})
    if "$later" in json.dumps([schema, definitions]):
        definitions |= _series_definitions()
    schema |= {"title": title, "definitions": dict(sorted(definitions.items()))}
    text = json.dumps({"$schema": "http://json-schema.org/draft-07/schema#"} | schema, indent=1)
    return text.replace('"$later":', '"$ref":') + "\n"


def _generated(table: type[BaseModel]) -> JsonSchemaValue:
    return table.model_json_schema(ref_template="#/definitions/{model}", schema_generator=_ForToml)


def _series_definitions() -> dict[str, JsonSchemaValue]:
    tables: list[type[BaseModel]] = [*_SERIES_TABLES, *FEEDS.values()]
    definitions: dict[str, JsonSchemaValue] = {}
    for table in tables:
        own = _generated(table)
        definitions |= own.pop("$defs", {}) | {table.__name__: own}
    for feed, table in FEEDS.items():
        definitions[table.__name__]["properties"]["feed"]["enum"] = [feed]
    forms = [{"$ref": f"#/definitions/{table.__name__}"} for table in tables]
    return definitions | {
        "Series": {"anyOf": [_NUMBER, {"type": "array", "items": _NUMBER}, *forms]}
    }


class _ForToml(GenerateJsonSchema):
    """Describes keys as they are written. Each method gets a part of pydantic's core schema."""

    def function_plain_schema(self, schema: Any) -> JsonSchemaValue:
        return dict(_WRITTEN_AS[_parser_of(schema)])

    def function_before_schema(self, schema: Any) -> JsonSchemaValue:
        if (parser := _parser_of(schema)) in _WRITTEN_AS:
            return dict(_WRITTEN_AS[parser])
        inner = self.generate_inner(schema["schema"])
        return {"anyOf": [inner["items"], inner]} if parser == "listed" else inner

    def nullable_schema(self, schema: Any) -> JsonSchemaValue:
        """TOML has no null."""
        return self.generate_inner(schema["schema"])

    def tuple_schema(self, schema: Any) -> JsonSchemaValue:
        found = super().tuple_schema(schema)
        if "prefixItems" in found:
            found["items"] = found.pop("prefixItems")
        return found

    def default_schema(self, schema: Any) -> JsonSchemaValue:
        found, default = self.generate_inner(schema["schema"]), schema.get("default")
        if isinstance(default, timedelta):
            default = format_duration(default) if default else "0"
        elif isinstance(default, ZoneInfo):
            default = default.key
        return found | {"default": default} if isinstance(default, str | int | float) else found

    def field_is_present(self, field: Any) -> bool:
        """What is excluded is worked out by sorc, and is no key."""
        return not field.get("serialization_exclude")

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def model_schema(self, schema: Any) -> JsonSchemaValue:
        found = super().model_schema(schema)
        for key, about in found["properties"].items():
            if text := describe(schema["cls"], key):
                about["description"] = text
        if keys := _STAND_INS.get(schema["cls"].__name__):
            found["required"].remove(keys[0])
            found["anyOf"] = [{"required": [key]} for key in keys]
        return found


def _parser_of(schema: Any) -> str:
    return str(schema["function"]["function"].__name__)
