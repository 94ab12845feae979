"""How hard to search."""

from dataclasses import dataclass
from datetime import timedelta


@dataclass(frozen=True)
class Effort:
    """When the search for a better solution stops."""

    time_limit: timedelta = timedelta(seconds=60)
    relative_gap: float = 0.0
    integer_steps: int | None = None
    """On/off decisions are whole only in this many steps. None: in all."""

    @property
    def killed_after(self) -> timedelta:
        """CBC can overrun its limit, and a large model takes time to build."""
        return self.time_limit * 1.5 + timedelta(seconds=30)
