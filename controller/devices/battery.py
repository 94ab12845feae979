"""A battery, and what it has been through, on which its usable capacity depends."""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from controller.devices.device import (
    LONGEST_GAP,
    Device,
    PowerReading,
    Reading,
    Trace,
    Usage,
    UsageMeter,
    around,
    live_limit_kw,
)
from controller.devices.setpoints import Control
from controller.devices.table import StoreTable, UnitName
from solver.assets import Battery, Site
from solver.assets.battery import BatteryState
from solver.dispatch.moment import Moment
from solver.parameters import in_hours
from solver.site.asset import Range

_LARGEST_HEALTH_STEP = 0.1
_HEALTH_STEP_HOLDS = timedelta(days=1)


class BatteryTable(Battery, StoreTable):
    """A battery."""

    name: UnitName = ""


@dataclass(frozen=True)
class BatteryReading(PowerReading):
    kind = "battery"
    level_kwh: float | None = None
    charge_limit_kw: float | None = None
    discharge_limit_kw: float | None = None
    state_of_health: float | None = None

    @property
    def allowed_kw(self) -> Range:
        return -live_limit_kw(self.charge_limit_kw), live_limit_kw(self.discharge_limit_kw)


@dataclass(frozen=True)
class BatteryUsage(Usage):
    discharged_kwh: float = 0.0
    state_of_health: float | None = None


class BatteryDevice(Device):
    reading, asset, needed = BatteryReading, Battery, ("power_kw", "level_kwh")
    comes_back, directions, has_min_load = True, "both", False
    traces = (
        Trace("Power", "discharge_kw", "Battery out", "area", "#2a9d8f"),
        Trace("Power", "charge_kw", "Battery in", "area_below", "#8fd3c7"),
        Trace("Stored electricity", "battery_kwh", "Battery", "line", "#2a9d8f", against_plan=True),
    )

    def ranges(self, site: Site) -> dict[str, Range]:
        battery = self.unit_in(site, Battery)
        most_kw = max(battery.charge_kw, battery.discharge_kw)
        return {
            "power_kw": around(-most_kw, most_kw),
            "level_kwh": (0.0, battery.capacity_kwh * 1.1),
            "state_of_health": (0.0, 1.1),
        }

    def usage_meter(self, site: Site, readings_last: timedelta) -> UsageMeter:
        return _WearMeter(self)

    def state(self, site: Site, reading: Reading, usage: Usage, now: datetime) -> BatteryState:
        return BatteryState(self.level_kwh(site, reading) or 0.0, **vars(usage))

    def excused_kw(self, told_kw: float, moment: Moment) -> Range:
        lowest_kw, highest_kw = self.unit_in(moment.site, Battery).range_kw(moment)
        return min(told_kw, highest_kw), max(told_kw, lowest_kw)


BATTERY = BatteryDevice()


class _WearMeter(UsageMeter):
    usage: BatteryUsage = BatteryUsage()

    def __init__(self, name: str) -> None:
        self._name = name
        self._health_stepped_at: datetime | None = None

    def take(
        self, reading: Reading, control: Control | None, before: datetime | None, now: datetime
    ) -> None:
        assert isinstance(reading, BatteryReading)
        if before and (power_kw := reading.power_kw or 0.0) > 0:
            given_kwh = power_kw * in_hours(min(reading.time - before, LONGEST_GAP))
            self.usage = replace(self.usage, discharged_kwh=self.usage.discharged_kwh + given_kwh)
        if reading.state_of_health is not None:
            self._take_health(min(reading.state_of_health, 1.0), reading.time)

    def _take_health(self, health: float, now: datetime) -> None:
        """Health changes over months, so a step is believed only when it has held for a day."""
        known = self.usage.state_of_health
        if not health or (known is not None and abs(health - known) > _LARGEST_HEALTH_STEP):
            self._health_stepped_at = self._health_stepped_at or now
            if not health or now - self._health_stepped_at < _HEALTH_STEP_HOLDS:
                kept = "the estimate from use" if known is None else f"{known:.2f}"
                self.fault = f"{self._name} state_of_health jumped to {health:.2f}; keeping {kept}"
                return
        self.fault = self._health_stepped_at = None
        if health != known:
            self.usage = replace(self.usage, state_of_health=health)
