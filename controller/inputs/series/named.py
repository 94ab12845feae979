"""A series named on the command line: FILE, FILE:COLUMN, or its keys as a scenario has them."""

import os
import tomllib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TypeVar
from zoneinfo import ZoneInfo

from pydantic import ValidationError

from controller.inputs.series.files import DataFile, Reading
from controller.inputs.series.series import Timeline
from controller.inputs.series.typical_year import TypicalYear
from controller.runtime.errors import InputError, suggestion
from controller.runtime.feed_keys import FeedKeys
from controller.runtime.quantities import IRRADIANCE, POWER, Quantity
from controller.runtime.series_keys import FileSeries, UrlSeries, parse_keys

Content = TypeVar("Content")


def read_named(
    option: str, text: str, zone: ZoneInfo, reader: Callable[[DataFile, FileSeries], Content]
) -> Content:
    try:
        keys = named_keys(text)
        if isinstance(keys, FeedKeys | UrlSeries):
            raise InputError("takes a file here, not a feed")
        return reader(DataFile(Path(keys.file), zone), keys)
    except InputError as error:
        raise InputError(f"{option}: {error}{_how_to_set(option, str(error))}") from None


def checked_series(
    read: Callable[..., Reading], keys: FileSeries, quantity: Quantity, *, beam_only: bool
) -> Timeline | TypicalYear:
    """A power may be given as an irradiance times a scale, as a PV array's often is."""
    try:
        return read(quantity, beam_only=beam_only).checked()
    except InputError as error:
        if quantity is not POWER or "scale" not in keys.model_fields_set:
            raise
        with suppress(InputError):
            return replace(read(IRRADIANCE, beam_only=False), quantity=POWER).checked()
        raise error from None


def named_keys(text: str) -> FileSeries | FeedKeys:
    if not text.lstrip().startswith("{"):
        return _file_and_column(text)
    try:
        given = tomllib.loads(f"keys = {text}")["keys"]
    except (ValueError, RecursionError):
        raise InputError(f'{text!r:.80} is not like {{ file = "a.csv", column = "b" }}') from None
    try:
        return parse_keys(given)
    except ValidationError as failure:
        error = failure.errors()[0]
        key, problem = "".join(map(str, error["loc"][:1])), error["msg"]
        if error["type"] == "extra_forbidden":
            problem = f"unknown key; {suggestion(key, FileSeries.model_fields)}"
        raise InputError(f"{key or 'keys'}: {problem.removeprefix('Value error, ')}") from None
    except ValueError as error:
        raise InputError(str(error)) from None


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
