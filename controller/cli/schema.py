"""`sorc schema`."""

from enum import StrEnum
from typing import Annotated

import typer


class FileKind(StrEnum):
    SCENARIO = "scenario"
    MAP = "map"


def schema(
    kind: Annotated[FileKind, typer.Argument(help="The kind of file.")] = FileKind.SCENARIO,
) -> None:
    """Print the JSON Schema with which an editor completes and checks a file.

    Name it in the file's first line, like this: #:schema ./sorc-scenario.schema.json

    Example: sorc schema scenario > sorc-scenario.schema.json
    """
    print(schema_text(kind), end="")


def schema_text(kind: FileKind) -> str:
    from controller.field.gateway.map.tables import MapTables
    from controller.inputs.scenario.tables import ScenarioTables
    from controller.inputs.schema import schema_of

    return schema_of(MapTables if kind == FileKind.MAP else ScenarioTables, f"A {kind} for sorc")
