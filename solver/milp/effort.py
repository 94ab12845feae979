"""How hard to search."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import timedelta

from solver.inputs import Floats


@dataclass(frozen=True)
class Effort:
    """When the search for a better solution stops."""

    time_limit: timedelta = timedelta(seconds=60)
    relative_gap: float = 0.0
    exact_steps: int | None = None
    """Search only over this many first steps, and leave the rest to a dive and its polish."""
    on_or_off: bool = True
    """False lets a unit be partly on. Such a solution can be priced, but not run."""
    guess: Mapping[str, Floats] = field(default_factory=dict)
    """Binaries by name, for some first steps, as an earlier plan had them: a second start."""

    @property
    def killed_after(self) -> timedelta:
        """CBC can overrun its limit, and a large model takes time to build."""
        return self.time_limit * 1.5 + timedelta(seconds=30)
