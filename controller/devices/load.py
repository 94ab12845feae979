"""A flexible load, and the count of what it has taken in its window."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Self

from pydantic import model_validator

from controller.devices.device import Device, PowerReading, Reading, Trace, Usage, UsageMeter
from controller.devices.setpoints import Control
from controller.devices.table import UnitName, UnitTable
from solver.assets import Load, Site
from solver.assets.load import LoadState, Presence
from solver.dispatch.moment import Moment
from solver.parameters import NonNegative
from solver.site.asset import Range

_STANDBY = 0.02
"""Of `max_kw`. Below this it is not running."""
_HAS_STOPPED_AFTER = timedelta(minutes=10)
_COUNTER_SLACK, _COUNTER_STEP_KWH = 1.5, 1.0
"""A counter that rises by more than `max_kw` allows, with these margins, has jumped."""


class LoadTable(Load, UnitTable):
    """A flexible load, such as a car or a pump, which needs some energy by some time."""

    name: UnitName = ""
    initial_kwh: NonNegative = 0.0
    """What it has already taken in the window that is open at `--start`."""

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if "zone" in self.model_fields_set:
            raise ValueError("zone: unknown key; hours are in the scenario's timezone")
        if not self._round_into("initial_kwh", highest=self.energy_kwh):
            raise ValueError(f"initial_kwh must be at most energy_kwh ({self.energy_kwh:g})")
        return self

    def initial(self) -> LoadState:
        return LoadState(self.initial_kwh)


@dataclass(frozen=True)
class LoadReading(PowerReading):
    kind = "load"
    energy_kwh: float | None = None
    needed_kwh: float | None = None
    connected: bool | None = None


@dataclass(frozen=True)
class LoadUsage(Usage):
    load_due_s: float = 0.0
    """Of the window that `load_taken_kwh` belongs to."""
    load_taken_kwh: float = 0.0
    load_read_s: float = 0.0
    load_counter_kwh: float | None = None
    load_has_stopped: bool = False

    @property
    def urgent(self) -> tuple[object, ...]:
        return (self.load_due_s,)


class LoadDevice(Device):
    reading, asset, directions, runs_unless_told = LoadReading, Load, "takes", True
    traces = (
        Trace("Power", "load_kw", "Flexible loads", "area_below", "#e59bc4"),
        Trace("Stored electricity", "load_kwh", "Loads", "line", "#b5408a", against_plan=True),
    )

    def ranges(self, site: Site) -> dict[str, Range]:
        return super().ranges(site) | {"energy_kwh": (0.0, 1e12)}

    def usage_meter(self, site: Site, readings_last: timedelta) -> UsageMeter:
        return _WindowMeter(self.unit_in(site, Load), readings_last)

    def state(self, site: Site, reading: Reading, usage: Usage, now: datetime) -> LoadState | None:
        """What a device says that it needs can only lower what the scenario asks for."""
        assert isinstance(reading, LoadReading)
        assert isinstance(usage, LoadUsage)
        if (load := site.get(Load, self.unit)) is None:
            return None
        window = load.windows.at(now.timestamp())
        if window.opens_s > now.timestamp():
            return LoadState()
        is_current = usage.load_due_s == window.due_s
        taken_kwh = usage.load_taken_kwh if is_current else 0.0
        if reading.connected is False:
            return LoadState(taken_kwh, Presence.UNPLUGGED)
        if reading.needed_kwh is not None:
            taken_kwh = max(taken_kwh, load.energy_kwh - reading.needed_kwh)
        if not (is_current and usage.load_has_stopped) or taken_kwh >= load.energy_kwh:
            return LoadState(taken_kwh)
        is_full = reading.needed_kwh is None and taken_kwh > _STANDBY * load.energy_kwh
        return LoadState(taken_kwh, Presence.FULL if is_full else Presence.IDLE)

    def excused_kw(self, told_kw: float, moment: Moment) -> Range:
        """It may take less than it is allowed, but no more."""
        return told_kw, 0.0


class _WindowMeter(UsageMeter):
    """In doubt it counts less, so that the load gets too much rather than too little."""

    usage: LoadUsage = LoadUsage()

    def __init__(self, load: Load, readings_last: timedelta) -> None:
        self._load, self._longest_gap_s = load, readings_last.total_seconds()
        self._declining_since: datetime | None = None

    def take(
        self, reading: Reading, control: Control | None, before: datetime | None, now: datetime
    ) -> None:
        assert isinstance(reading, LoadReading)
        last, time_s = self.usage, reading.time.timestamp()
        window = self._load.windows.at(time_s)
        is_same = last.load_due_s == window.due_s
        taken_kwh = last.load_taken_kwh if is_same else 0.0
        if window.opens_s < time_s > last.load_read_s:
            taken_kwh += self._since_kwh(reading, window.opens_s)
        standby_kw = _STANDBY * self._load.max_kw
        may_run = control is not None and control.commanded_kw < -standby_kw
        is_there = reading.connected is not False and window.opens_s <= time_s
        stands = is_same and is_there and -(reading.power_kw or 0.0) < standby_kw
        self._declining_since = (self._declining_since or now) if stands and may_run else None
        has_stopped = now - (self._declining_since or now) >= _HAS_STOPPED_AFTER
        has_stopped |= stands and last.load_has_stopped
        self.usage = LoadUsage(window.due_s, taken_kwh, time_s, reading.energy_kwh, has_stopped)

    def _since_kwh(self, reading: LoadReading, opens_s: float) -> float:
        """In this window since the last reading. Only a counter can bridge a gap."""
        last, max_kw = self.usage, self._load.max_kw
        gap_s = reading.time.timestamp() - last.load_read_s
        earlier_s = max(opens_s - last.load_read_s, 0.0)
        if reading.energy_kwh is not None and last.load_counter_kwh is not None:
            risen_kwh = reading.energy_kwh - last.load_counter_kwh
            if 0 <= risen_kwh <= _COUNTER_SLACK * max_kw * gap_s / 3600 + _COUNTER_STEP_KWH:
                return max(risen_kwh - max_kw * earlier_s / 3600, 0.0)
        if gap_s > self._longest_gap_s:
            return 0.0
        return max(-(reading.power_kw or 0.0), 0.0) * (gap_s - earlier_s) / 3600
