"""What the loop is doing and why, as frozen values for operators and metrics."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from enum import StrEnum, auto
from typing import NamedTuple

from controller.devices.device import Device, Usage
from controller.devices.setpoints import Rating
from controller.loop.savings import Savings


class Mode(StrEnum):
    """Where a site's setpoints come from: the rungs of the fallback ladder, and a pause."""

    PLAN = auto()
    LAST_PLAN = auto()
    RULE = auto()
    SAFE = auto()
    PAUSED = auto()


class AlarmKind(StrEnum):
    READING = auto()
    PLANNING = auto()
    COMMAND = auto()
    OTHER_CONTROLLER = auto()
    NOT_FOLLOWING = auto()
    SIGN_MISMATCH = auto()
    TRIPPED = auto()
    GRID_LIMIT = auto()
    DEADLINE = auto()
    HUNTING = auto()
    ORPHANED_PAUSE = auto()
    MARKET = auto()
    UNBILLED = auto()
    STORE = auto()
    PRICES = auto()
    FEED = auto()
    RAY = auto()


@dataclass(frozen=True)
class Alarm:
    kind: AlarmKind
    detail: str


@dataclass(frozen=True)
class DeviceStatus:
    device: Device
    read_at: datetime | None
    power_kw: float | None
    setpoint_kw: float | None
    level_kwh: float | None
    override_until: datetime | None = None
    corrections: Mapping[str, float] = field(default_factory=dict)
    """What has been learnt of it, as multiples of the scenario's figures."""
    rating: Rating | None = None
    heat_kw: float | None = None
    """Into the heat bus, from an electric device."""


@dataclass(frozen=True)
class GridStatus:
    """The protos describe each field."""

    peak_kw: float | None
    import_limit_kw: float | None
    export_limit_kw: float | None
    import_pushed_until: datetime | None = None
    export_pushed_until: datetime | None = None


class Wear(NamedTuple):
    """The published counters, each summed over the devices whose usage has it."""

    orc_run_hours: float
    orc_starts: float
    discharged_kwh: float


@dataclass(frozen=True)
class SiteStatus:
    """One site as of its last dispatch."""

    site: str
    mode: Mode
    reason: str
    degraded: bool = False
    demand_kw: float | None = None
    devices: tuple[DeviceStatus, ...] = ()
    alarms: tuple[Alarm, ...] = ()
    plan_id: str = ""
    usages: Mapping[Device, Usage] = field(default_factory=dict)
    imported_kwh: float = 0.0
    exported_kwh: float = 0.0
    forecast_errors: Mapping[str, float | None] = field(default_factory=dict)
    savings: Savings | None = None
    grid: GridStatus | None = None

    @property
    def usage(self) -> Wear:
        usages = self.usages.values()
        return Wear(*(sum(getattr(each, name, 0) for each in usages) for name in Wear._fields))


@dataclass(frozen=True)
class Status:
    controller_id: str
    shadow: bool
    planned_at: datetime | None
    dispatched_at: datetime | None
    sites: tuple[SiteStatus, ...]
    alarms: tuple[Alarm, ...]
    unbilled_kwh: Mapping[str, float] = field(default_factory=dict)
