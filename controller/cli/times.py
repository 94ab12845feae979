"""Times for people, in the scenario's zone.

Below the commands, every message spells its times in UTC, as logs and JSON need them. They are
put into the zone here, just before they are printed.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from zoneinfo import ZoneInfo

from controller.runtime.errors import InputError
from controller.runtime.local_times import IN_UTC
from controller.runtime.local_times import in_zone as in_zone


def in_zone_of(scenario: Path, text: str) -> str:
    """Reads the scenario only if the text has a time in it."""
    return in_zone(text, zone_of(scenario)) if IN_UTC.search(text) else text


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
