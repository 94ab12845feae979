"""The files that a user names on the command line."""

import os
import tomllib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar
from zoneinfo import ZoneInfo

from pydantic import ValidationError

from controller.config.tables import suggestion
from controller.errors import InputError
from controller.series.files import DataFile
from controller.series.keys import FileSeries

Content = TypeVar("Content")


@dataclass(frozen=True)
class UserFiles:
    """Each is FILE, FILE:COLUMN, or a series' keys as a scenario has them."""

    weather: Sequence[str] = ()
    demand: Sequence[str] = ()
    prices: Sequence[str] = ()
    fees_per_kwh: float | None = None
    zone: ZoneInfo | None = None

    def read(
        self, option: str, reader: Callable[[DataFile, FileSeries, str], Content]
    ) -> list[Content]:
        """`reader` also gets a short name for the file, which no other of this option has."""
        contents, names = [], list[str]()
        for text in getattr(self, option):
            try:
                keys = _keys(text)
                name = Path(keys.file).name + (f":{keys.column}" if keys.column else "")
                names.append(f"{name} ({len(names) + 1})" if name in names else name)
                file = DataFile(Path(keys.file), self.zone or ZoneInfo("UTC"))
                contents.append(reader(file, keys, names[-1]))
            except InputError as error:
                raise InputError(f"--{option}: {error}{_how_to_set(option, str(error))}") from None
        return contents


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
    """The reader's cures name the flags of `sorc series`, most of which a study lacks."""
    if "(--" not in message.replace("(--timezone)", ""):
        return ""
    return (
        f"\nHere, write --{option} FILE:COLUMN, or --{option} '{{ file = \"FILE\", KEY = VALUE }}'"
    )
