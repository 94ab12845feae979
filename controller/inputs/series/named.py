"""A series named on the command line: FILE, FILE:COLUMN, or its keys as a scenario has them."""

import os
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar
from zoneinfo import ZoneInfo

from pydantic import ValidationError

from controller.inputs.series.files import DataFile
from controller.runtime.errors import InputError, suggestion
from controller.runtime.series_keys import FileSeries

Content = TypeVar("Content")


def read_named(
    option: str, text: str, zone: ZoneInfo, reader: Callable[[DataFile, FileSeries], Content]
) -> Content:
    try:
        keys = _keys(text)
        return reader(DataFile(Path(keys.file), zone), keys)
    except InputError as error:
        raise InputError(f"{option}: {error}{_how_to_set(option, str(error))}") from None


def _keys(text: str) -> FileSeries:
    if not text.lstrip().startswith("{"):
        return _file_and_column(text)
    try:
        return FileSeries.model_validate(tomllib.loads(f"keys = {text}")["keys"])
    except ValidationError as failure:
        error = failure.errors()[0]
        key, problem = "".join(map(str, error["loc"][:1])), error["msg"]
        if error["type"] == "extra_forbidden":
            problem = f"unknown key; {suggestion(key, FileSeries.model_fields)}"
        raise InputError(f"{key or 'keys'}: {problem.removeprefix('Value error, ')}") from None
    except (ValueError, RecursionError):
        raise InputError(f'{text!r:.80} is not like {{ file = "a.csv", column = "b" }}') from None


def _file_and_column(text: str) -> FileSeries:
    """Both may hold colons, so the longest beginning that is a file is the file."""
    parts = text.split(":")
    for count in range(len(parts), 0, -1):
        file, column = ":".join(parts[:count]), ":".join(parts[count:])
        if os.path.isfile(file):  # noqa: PTH113 - unlike Path's, it never raises.
            return FileSeries(file=file, column=column or None)
    return FileSeries(file=text)


def _how_to_set(option: str, message: str) -> str:
    """The reader's cures name the flags of `sorc series`, most of which other commands lack."""
    if "(--" not in message.replace("(--timezone)", ""):
        return ""
    return f"\nHere, write {option} FILE:COLUMN, or {option} '{{ file = \"FILE\", KEY = VALUE }}'"
