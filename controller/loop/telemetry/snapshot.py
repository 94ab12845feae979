"""The frozen picture of a site that each tick works on."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any

from controller.devices.readings import (
    ASSET_OF,
    CONTROLLABLE,
    THERMAL,
    Device,
    Reading,
    tank_reader,
)
from solver.assets import Site
from solver.dispatch.conditions import Conditions

RETURNING = (Device.BATTERY, Device.ORC, Device.PV, Device.SOLAR_HEAT, Device.BOILER)
"""The devices that a plan can do without in its first step, and count on after it."""


@dataclass(frozen=True)
class Snapshot:
    time: datetime
    site: Site
    """Without the assets that cannot be read. Their power counts as demand."""
    planned_site: Site
    """With those of them that are expected back."""
    readings: Mapping[Device, Reading]
    """The ones that are good and fresh."""
    problems: Mapping[Device, str]
    conditions: Conditions | None
    """None without a meter reading: the grid's limits could not be kept."""
    unmeasured: Collection[str] = ()
    """Those of the conditions that are a guess, and must teach no forecast."""
    asleep: Collection[Device] = ()
    """Devices whose reading is made up, as they do not answer in the dark."""

    @property
    def idle_columns(self) -> frozenset[str]:
        """The powers of a schedule that cannot be commanded now."""
        if self.planned_site is self.site:
            return frozenset()
        lost = set(self.planned_site.columns).difference(self.site.columns)
        return frozenset(column for column in lost if column.endswith("_kw"))

    def released(self) -> "Snapshot":
        """Planned as it runs in its safe state: with its PV, and no other device."""
        site = self.planned_site
        idle = {device for device in CONTROLLABLE if getattr(site, device)} - {Device.PV}
        return replace(self, planned_site=without(site, idle))


def without(site: Site, lost: Collection[Device]) -> Site:
    """The heat bus goes with its meter, and the tank with the device that reads its level."""
    gone = set(lost) - {Device.METER, Device.WEATHER}
    gone |= set(THERMAL) if Device.HEAT_METER in gone else set()
    absent: dict[str, Any] = {ASSET_OF[device]: None for device in gone}
    if tank_reader(site) in gone:
        absent |= dict.fromkeys(("tank", Device.ORC, Device.SOLAR_HEAT))
    return replace(site, **absent) if absent else site
