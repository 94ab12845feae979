"""What a site's ORC and battery have been through, which their limits depend on."""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from controller.devices.readings import BatteryReading, OrcReading
from solver.assets import Orc
from solver.inputs import LONG_AGO
from solver.parameters import in_hours

_LARGEST_HEALTH_STEP = 0.1
_HEALTH_STEP_HOLDS = timedelta(days=1)
_LONGEST_GAP = timedelta(hours=1)


@dataclass(frozen=True)
class Usage:
    """The part that outlives a restart."""

    orc_running: bool | None = None
    orc_switched_at: datetime | None = None
    orc_run_hours: float = 0.0
    orc_starts: int = 0
    discharged_kwh: float = 0.0
    state_of_health: float | None = None
    heat_peak_kw: float = 0.0
    heat_peak_month: str = ""

    def orc_since(self, now: datetime) -> timedelta:
        return max(now - self.orc_switched_at, timedelta()) if self.orc_switched_at else LONG_AGO


class UsageMeter:
    def __init__(self) -> None:
        self.usage = Usage()
        self.health_fault: str | None = None
        self._switch_told_at: datetime | None = None
        self._health_stepped_at: datetime | None = None

    def note_orc_setpoint(self, power_kw: float, now: datetime) -> None:
        if (power_kw > 0) != self.usage.orc_running:
            self._switch_told_at = now

    def take_orc(self, orc: Orc, reading: OrcReading, before: datetime | None) -> None:
        usage, running = self.usage, reading.running
        if running is None:
            running = (reading.power_kw or 0.0) > max(orc.min_kw / 2, orc.max_kw / 50)
        if before and running:
            run_hours = in_hours(min(reading.time - before, _LONGEST_GAP))
            usage = replace(usage, orc_run_hours=usage.orc_run_hours + run_hours)
        if usage.orc_running is None:
            # With no record, a running unit is taken to have just started.
            switched_at = reading.time if running else None
            usage = replace(usage, orc_running=running, orc_switched_at=switched_at)
        elif running != usage.orc_running:
            told_at = self._switch_told_at
            as_told = before and told_at and before <= told_at <= reading.time
            usage = replace(
                usage,
                orc_running=running,
                orc_switched_at=told_at if as_told else reading.time,
                orc_starts=usage.orc_starts + running,
            )
        elif usage.orc_switched_at and usage.orc_switched_at > reading.time:
            usage = replace(usage, orc_switched_at=reading.time)  # The clock was set back.
        self.usage = usage

    def take_battery(self, reading: BatteryReading, before: datetime | None) -> None:
        if before and (reading.power_kw or 0.0) > 0:
            hours = in_hours(min(reading.time - before, _LONGEST_GAP))
            discharged_kwh = self.usage.discharged_kwh + (reading.power_kw or 0.0) * hours
            self.usage = replace(self.usage, discharged_kwh=discharged_kwh)
        if reading.state_of_health is not None:
            self._take_health(min(reading.state_of_health, 1.0), reading.time)

    def take_heat_import(self, mean_kw: float, month: str, next_month: str) -> None:
        """Of a step that has ended. The peak that is charged for starts anew each month."""
        before_kw = self.usage.heat_peak_kw if month == self.usage.heat_peak_month else 0.0
        peak_kw = max(before_kw, mean_kw) if month == next_month else 0.0
        self.usage = replace(self.usage, heat_peak_kw=peak_kw, heat_peak_month=next_month)

    def _take_health(self, health: float, now: datetime) -> None:
        """Health changes over months, so a step is believed only when it has held for a day."""
        known = self.usage.state_of_health
        if not health or (known is not None and abs(health - known) > _LARGEST_HEALTH_STEP):
            self._health_stepped_at = self._health_stepped_at or now
            if not health or now - self._health_stepped_at < _HEALTH_STEP_HOLDS:
                kept = "the estimate from use" if known is None else f"{known:.2f}"
                self.health_fault = (
                    f"battery state_of_health jumped to {health:.2f}; keeping {kept}"
                )
                return
        self.health_fault = self._health_stepped_at = None
        if health != known:
            self.usage = replace(self.usage, state_of_health=health)
