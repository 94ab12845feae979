"""Watches the meters against their limits, whatever dispatch believes."""

from collections.abc import Iterator
from datetime import datetime

from controller.devices.device import Device
from controller.devices.meters import METER_OF, MeterReading
from controller.loop.status import Alarm, AlarmKind
from controller.loop.telemetry.snapshot import Snapshot
from solver.assets import Site
from solver.site.connections import Connection

_MARGIN, _MARGIN_KW = 0.02, 0.15
_SHORTEST_PATIENCE_S = 10.0


class LimitWatch:
    """Time past a limit adds up, and time within it counts off again."""

    def __init__(self, meter: Device, connection: Connection) -> None:
        self.alarm: Alarm | None = None
        self.import_stays_past = False
        """For longer than a setpoint takes to show."""
        self._meter, self._connection = meter, connection
        self._past_s = 0.0
        self._checked_at: datetime | None = None

    def check(self, snapshot: Snapshot, blind_s: float) -> None:
        reading, patience_s = snapshot.readings.get(self._meter), max(blind_s, _SHORTEST_PATIENCE_S)
        elapsed_s = (snapshot.time - (self._checked_at or snapshot.time)).total_seconds()
        elapsed_s, self._checked_at = min(abs(elapsed_s), patience_s), snapshot.time
        power_kw = reading.power_kw or 0.0 if isinstance(reading, MeterReading) else 0.0
        way, limit_kw = "import", self._connection.most_import_kw
        if power_kw < 0:
            way, limit_kw = "export", self._connection.most_export_kw
        is_past = abs(power_kw) > limit_kw + max(_MARGIN * limit_kw, _MARGIN_KW)
        self._past_s += elapsed_s if is_past else -elapsed_s
        self._past_s = min(max(self._past_s, 0.0), 2 * patience_s)
        self.import_stays_past = is_past and power_kw > 0 and self._past_s > patience_s
        if is_past and (self.alarm or self._past_s >= 2 * patience_s):
            detail = f"{abs(power_kw):.2f} kW stays past the {way} limit of {limit_kw:g} kW"
            self.alarm = Alarm(AlarmKind.GRID_LIMIT, f"{self._meter}: {detail}")
        elif not self._past_s:
            self.alarm = None


def limit_watches(site: Site) -> Iterator[tuple[Device, LimitWatch]]:
    """For the meters that have a limit. That of a backup boiler is only there for the plan."""
    for bus, connection in site.connections.items():
        if connection.has_limits and not (connection is site.heat and site.backup):
            yield METER_OF[bus], LimitWatch(METER_OF[bus], connection)
