"""Kinds of value that several files and options share."""

import re
from ipaddress import ip_address
from typing import Annotated
from zoneinfo import ZoneInfo, available_timezones

from pydantic import AfterValidator, PlainValidator

from controller.config.tables import suggestion
from controller.logs import JOINERS

_ADDRESS = re.compile(r"(\[[0-9A-Fa-f:.]+\]|[A-Za-z0-9][A-Za-z0-9._-]*):(\d{1,5})")


def split_address(address: str) -> tuple[str, int]:
    match = _ADDRESS.fullmatch(address)
    if not match or int(match[2]) > 65535 or match[1] in ("unix", "unix-abstract", "vsock"):
        raise ValueError(f'{address!r} is not a host and port; write it like "127.0.0.1:50051"')
    return match[1].strip("[]"), int(match[2])


def check_address(address: str) -> str:
    split_address(address)
    return address


def is_loopback(address: str) -> bool:
    host, _ = split_address(address)
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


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
