"""How hard to search."""

from dataclasses import dataclass
from datetime import timedelta


@dataclass(frozen=True)
class Effort:
    """When the search for a better solution stops."""

    time_limit: timedelta = timedelta(seconds=60)
    relative_gap: float = 0.0
