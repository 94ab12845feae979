"""From a snapshot and a decision to what operators are told."""

import logging
from collections.abc import Mapping

from controller.devices.device import Device, Reading
from controller.devices.setpoints import Rating
from controller.loop.orders import Order
from controller.loop.status import DeviceStatus, SiteStatus
from controller.loop.telemetry.snapshot import Snapshot
from solver.assets import Site
from solver.site.asset import Asset

_log = logging.getLogger(__name__)


def device_status(
    device: Device,
    site: Site,
    snapshot: Snapshot,
    newest: Reading | None,
    setpoint_kw: float | None,
    override: Order | None,
    corrections: Mapping[str, float],
    rating: Rating | None,
) -> DeviceStatus:
    reading = snapshot.readings.get(device)
    level_kwh = device.level_kwh(site, reading) if reading else None
    if level_kwh is None and device.asset.level and snapshot.conditions and reading:
        level_kwh = device.unit_in(site, Asset).level_in(snapshot.conditions.state)
    return DeviceStatus(
        device,
        read_at=snapshot.time if device in snapshot.asleep else newest.time if newest else None,
        power_kw=getattr(reading, "power_kw", None),
        setpoint_kw=setpoint_kw,
        level_kwh=level_kwh,
        override_until=override.until if override else None,
        corrections=corrections,
        rating=rating,
        heat_kw=getattr(reading, "heat_kw", None),
    )


def log_changes(before: SiteStatus, after: SiteStatus) -> None:
    site, extra = after.site, {"site": after.site}
    if after.mode != before.mode:
        _log.info("%s: mode %s (%s)", site, after.mode, after.reason, extra=extra)
    # Details such as a bad value change with each reading, so only a new kind is worth a line.
    was, now = ({alarm.kind for alarm in status.alarms} for status in (before, after))
    for alarm in after.alarms:
        if alarm.kind not in was:
            _log.warning("%s: %s", site, alarm.detail, extra=extra)
    for kind in was - now:
        _log.info("%s: the %s alarm has cleared", site, kind, extra=extra)
