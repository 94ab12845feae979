"""Commands to devices, and the answers. The protos describe each field."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from enum import StrEnum, auto

LONGEST_LEASE = timedelta(hours=24)
HIGHEST_EPOCH = 2**53 - 1


@dataclass(frozen=True)
class Rating:
    lowest_kw: float
    highest_kw: float
    min_load_kw: float = 0.0
    ramp_kw_per_s: float | None = None
    safe_kw: float = 0.0
    read_only: bool = False
    keeps_setpoint: bool = False
    grid_target: bool = False


@dataclass(frozen=True)
class Setpoint:
    id: str
    controller_id: str
    sequence: int
    issued_at: datetime
    lease: timedelta
    power_kw: float | None
    """None releases the device to its safe state."""
    site: str = ""
    """Empty: whichever site it reaches."""
    grid_kw: float | None = None
    epoch: int = 0
    """0: the controller has no standby."""


class Verdict(StrEnum):
    ACCEPTED = auto()
    CLAMPED = auto()
    REFUSED = auto()


class Refusal(StrEnum):
    LATE = auto()
    REPEATED = auto()
    OUT_OF_ORDER = auto()
    OTHER_CONTROLLER = auto()
    DEVICE = auto()
    OTHER_SITE = auto()
    OLD_EPOCH = auto()


@dataclass(frozen=True)
class Outcome:
    verdict: Verdict
    reason: str = ""
    target_kw: float | None = None
    refusal: Refusal | None = None
    epoch: int = 0

    @classmethod
    def refused(cls, refusal: Refusal, reason: str) -> "Outcome":
        return cls(Verdict.REFUSED, reason, refusal=refusal)


@dataclass(frozen=True)
class Control:
    leased: bool
    controller_id: str
    setpoint_id: str
    commanded_kw: float
    fault: str = ""
