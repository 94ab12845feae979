"""The grid operator's readings for a period, and how they differ from what is booked."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

from controller.inputs.series.series import Timeline

MOST_READINGS = 1_000_000
"""Members times steps, in one booking."""
MOST_INTERVALS = 100_000
"""Of one series."""


class MeterSeries(NamedTuple):
    """As fine or as coarse as the files have them."""

    import_kw: Timeline
    export_kw: Timeline


@dataclass(frozen=True)
class MeterData:
    meters: Mapping[str, MeterSeries]
    """By member."""
    start: datetime
    end: datetime
    skip_gaps: bool = False


class Difference(NamedTuple):
    """Of one member over the period. The protos describe each field."""

    new_steps: int = 0
    changed_steps: int = 0
    same_steps: int = 0
    missing_steps: int = 0
    outside_steps: int = 0
    import_before_kwh: float = 0.0
    import_kwh: float = 0.0
    export_before_kwh: float = 0.0
    export_kwh: float = 0.0
    before_micros: int = 0
    micros: int = 0


class Outcome(NamedTuple):
    differences: Mapping[str, Difference]
    changes: bool
    """Whether the ledger changed, or would change."""
    currency: str
    steps_on_earlier_rules: int
    """Those whose scheme, rates or wheeling are no longer the scenario's."""
