"""Messages spell their times in UTC. This puts them into a scenario's zone, for people."""

import re
from datetime import datetime
from zoneinfo import ZoneInfo

# Only as a word of its own: in quotes or in a file's name, it is what the user wrote.
IN_UTC = re.compile(r"(?<![^\s(])\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?Z(?=[.,;:)]*(\s|$))")


def in_zone(text: str, zone: ZoneInfo | None, *, seconds: bool = False) -> str:
    """Rewrites each time in the text like "2026-06-01 15:00 CEST". Without a zone, they stay."""

    def local(found: re.Match[str]) -> str:
        try:
            moment = datetime.fromisoformat(found[0]).astimezone(zone)
        except (ValueError, OverflowError):
            return found[0]
        return f"{moment:%F %T %Z}" if seconds or moment.second else f"{moment:%F %H:%M %Z}"

    return IN_UTC.sub(local, text) if zone else text
