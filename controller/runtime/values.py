"""Kinds of value that several files and options share."""

from typing import Annotated
from zoneinfo import ZoneInfo, available_timezones

from pydantic import AfterValidator, PlainValidator

from controller.runtime.addresses import check_address
from controller.runtime.errors import suggestion
from controller.runtime.logs import JOINERS


def check_name(name: str) -> str:
    visible = "".join(char for char in name if char not in JOINERS)
    if not (visible and len(name) <= 64 and visible.isprintable() and visible == visible.strip()):
        raise ValueError("must be 1 to 64 printable characters, with no space at either end")
    return name


def parse_zone(name: object) -> ZoneInfo:
    try:
        return ZoneInfo(str(name))
    except (KeyError, ValueError, OSError):
        cure = suggestion(str(name), sorted(available_timezones()))
        raise ValueError(f"{name!r} is not a time zone; {cure}") from None


Address = Annotated[str, AfterValidator(check_address)]
Name = Annotated[str, AfterValidator(check_name)]
Zone = Annotated[ZoneInfo, PlainValidator(parse_zone)]
