"""Times for people, in the scenario's zone.

Below the commands, every message spells its times in UTC, as logs and JSON need them. They are
put into the zone here, just before they are printed.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

from controller.runtime.errors import InputError

# Only as a word of its own: in quotes or in a file's name, it is what the user wrote.
_IN_UTC = re.compile(r"(?<![^\s(])\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?Z(?=[.,;:)]*(\s|$))")


def in_zone(text: str, zone: ZoneInfo | None, *, seconds: bool = False) -> str:
    """Rewrites each time in the text like "2026-06-01 15:00 CEST". Without a zone, they stay."""

    def local(found: re.Match[str]) -> str:
        try:
            moment = datetime.fromisoformat(found[0]).astimezone(zone)
        except (ValueError, OverflowError):
            return found[0]
        return f"{moment:%F %T %Z}" if seconds or moment.second else f"{moment:%F %H:%M %Z}"

    return _IN_UTC.sub(local, text) if zone else text


def in_zone_of(scenario: Path, text: str) -> str:
    """Reads the scenario only if the text has a time in it."""
    return in_zone(text, zone_of(scenario)) if _IN_UTC.search(text) else text


def zone_of(scenario: Path) -> ZoneInfo | None:
    """Also of a scenario that has mistakes, or whose data files are lost."""
    from controller.inputs.config import read_document

    with suppress(InputError, OSError):
        if scenario.is_file():  # A pipe can be read only once.
            return zone_named(str(read_document(scenario).get("timezone", "UTC")))
    return None


def zone_named(name: str) -> ZoneInfo | None:
    """None if this machine does not know it."""
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        return None


@contextmanager
def errors_in(zone: ZoneInfo | None) -> Iterator[None]:
    """For a command that has no scenario to take the zone from."""
    try:
        yield
    except InputError as error:
        raise InputError(in_zone(str(error), zone)) from None
