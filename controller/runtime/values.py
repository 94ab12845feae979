"""Kinds of value that several files and options share."""

from datetime import timedelta
from typing import Annotated
from zoneinfo import ZoneInfo, available_timezones

from pydantic import AfterValidator, BeforeValidator, PlainValidator

from controller.runtime.addresses import check_address, check_addresses
from controller.runtime.errors import suggestion
from controller.runtime.logs import JOINERS
from solver.parameters import parse_duration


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


def lasting(shortest: str, longest: str) -> AfterValidator:
    """The range of a duration."""

    def check(duration: timedelta) -> timedelta:
        if not parse_duration(shortest) <= duration <= parse_duration(longest):
            least = "at most" if shortest == "0" else f'from "{shortest}" to'
            raise ValueError(f'must be {least} "{longest}"')
        return duration

    return AfterValidator(check)


def _joined(addresses: object) -> object:
    return ",".join(map(str, addresses)) if isinstance(addresses, list) else addresses


Addresses = Annotated[str, BeforeValidator(_joined), AfterValidator(check_addresses)]
"""A leader's and its standbys', as a list or with commas."""
Address = Annotated[str, AfterValidator(check_address)]
Name = Annotated[str, AfterValidator(check_name)]
Zone = Annotated[ZoneInfo, PlainValidator(parse_zone)]
