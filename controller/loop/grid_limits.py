"""Watches the meters against their limits, whatever dispatch believes."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

from controller.devices.device import Device, Usage
from controller.devices.meters import HEAT_METER, METER, MeterReading, MonthlyPeaks
from controller.loop.forecast.limits import Limits
from controller.loop.status import Alarm, AlarmKind, GridStatus
from controller.loop.telemetry.snapshot import Snapshot
from solver.assets import Site
from solver.dispatch.conditions import Conditions
from solver.inputs import Commodity
from solver.site.connections import LIMITS, Connection

_MARGIN, _MARGIN_KW = 0.02, 0.15
_SHORTEST_PATIENCE_S = 10.0


class LimitWatch:
    """Time past a limit adds up, and time within it counts off again."""

    def __init__(self, meter: Device) -> None:
        self.alarm: Alarm | None = None
        self.import_stays_past = False
        """For longer than a setpoint takes to show."""
        self._meter = meter
        self._past_s = 0.0
        self._checked_at: datetime | None = None

    def check(self, snapshot: Snapshot, connection: Connection, blind_s: float) -> None:
        reading, patience_s = snapshot.readings.get(self._meter), max(blind_s, _SHORTEST_PATIENCE_S)
        elapsed_s = (snapshot.time - (self._checked_at or snapshot.time)).total_seconds()
        elapsed_s, self._checked_at = min(abs(elapsed_s), patience_s), snapshot.time
        power_kw = reading.power_kw or 0.0 if isinstance(reading, MeterReading) else 0.0
        way, limit_kw = "import", connection.most_import_kw
        if power_kw < 0:
            way, limit_kw = "export", connection.most_export_kw
        is_past = abs(power_kw) > limit_kw + max(_MARGIN * limit_kw, _MARGIN_KW)
        self._past_s += elapsed_s if is_past else -elapsed_s
        self._past_s = min(max(self._past_s, 0.0), 2 * patience_s)
        self.import_stays_past = is_past and power_kw > 0 and self._past_s > patience_s
        if is_past and (self.alarm or self._past_s >= 2 * patience_s):
            detail = f"{abs(power_kw):.2f} kW stays past the {way} limit of {limit_kw:g} kW"
            self.alarm = Alarm(AlarmKind.GRID_LIMIT, f"{self._meter}: {detail}")
        elif not self._past_s:
            self.alarm = None


class GridLimits:
    """A site's limits as they are at each dispatch, with a watch on each meter that has had any."""

    def __init__(self, site: Site, limits: Limits, every: timedelta) -> None:
        self._site, self._limits, self._every_s = site, limits, every.total_seconds()
        self._watches: dict[Device, LimitWatch] = {}
        if site.grid.has_limits:
            self._watches[METER] = LimitWatch(METER)
        if site.heat and site.heat.has_limits and not site.backup:  # A backup's is for the plan.
            self._watches[HEAT_METER] = LimitWatch(HEAT_METER)
        self._grid = site.grid

    def check(self, snapshot: Snapshot, blind_s: float) -> None:
        present = self._limits.at(snapshot.time)
        self._grid = self._site.grid.narrowed(present) if present else self._site.grid
        if present and METER not in self._watches:
            self._watches[METER] = LimitWatch(METER)
        for meter, watch in self._watches.items():
            watch.check(snapshot, self._grid if meter == METER else self._heat, blind_s)

    def informed(self, now: Conditions, time: datetime) -> Conditions:
        """A limit that falls before the next dispatch is kept from this one on."""
        if limits_kw := self._limits.at(time, self._every_s):
            return replace(now, own={**now.own, **limits_kw})
        return now

    @property
    def import_stays_past(self) -> bool:
        return METER in self._watches and self._watches[METER].import_stays_past

    def alarms(self, now: datetime) -> Iterator[Alarm]:
        yield from (watch.alarm for watch in self._watches.values() if watch.alarm)
        for key in self._limits.unknown(now):
            kept_kw = getattr(self._grid, key)
            kept = "there is none" if kept_kw is None else f"{kept_kw:g} kW is kept"
            yield Alarm(AlarmKind.GRID_LIMIT, f"grid.{key} has no value for now, so {kept}")

    def status(self, now: datetime, usage: Usage, zone: ZoneInfo) -> GridStatus | None:
        """`usage` is the meter's. None for a connection with neither limits nor a peak charge."""
        grid, peak_kw = self._grid, None
        if isinstance(usage, MonthlyPeaks):
            peak_kw = usage.peaks_kw.get(f"{now.astimezone(zone):%Y-%m}", 0.0)
        elif not grid.has_limits:
            return None
        pushed = self._limits.pushed_until(now)
        ends = (pushed.get(key) for key in LIMITS)
        return GridStatus(peak_kw, grid.import_limit_kw, grid.export_limit_kw, *ends)

    @property
    def _heat(self) -> Connection:
        return self._site.connections[Commodity.HEAT]
