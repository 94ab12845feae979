"""The frozen picture of a site that each tick works on."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from datetime import datetime

from controller.devices.device import Device, Reading
from controller.devices.kinds import devices_of, tank_readers
from controller.devices.meters import HEAT_METER
from solver.assets import Site, Tank
from solver.dispatch.conditions import Conditions
from solver.dispatch.moment import Moment


@dataclass(frozen=True)
class Snapshot:
    """`site` lacks the units whose devices are lost. Without a meter, `conditions` is None."""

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

    @property
    def usable(self) -> list[Device]:
        """The devices that can be given a setpoint now."""
        awake = (d for d in self.readings if d.is_controlled and d not in self.asleep)
        return [device for device in awake if self.site.get(device.asset, device.unit)]

    def moment(self, hours: float) -> Moment:
        """For asking what the units can keep up for that long. It needs conditions."""
        assert self.conditions
        return Moment(self.site, self.conditions, hours, hours)

    def released(self, devices: Collection[Device]) -> "Snapshot":
        """Planned without commanding these. Of them, only what follows the weather counts."""
        idle = [device for device in devices if not device.takes_a_limit]
        return replace(self, planned_site=without(self.planned_site, idle)) if idle else self


def without(site: Site, lost: Collection[Device]) -> Site:
    """The heat bus goes with its meter, and the tank with the devices that read its level."""
    devices, readers = devices_of(site), tank_readers(site)
    gone = {device for device in lost if device.is_dispensable}
    if HEAT_METER in gone:
        gone |= {device for device in devices if device.buses[:1] == HEAT_METER.buses}
        gone |= {device for device in devices if device.serves_heat}
    if tank_is_unread := bool(readers) and gone.issuperset(readers):
        gone |= {d for d in devices if d.is_controlled and "tank_kwh" in d.fields}
    units = {device.unit or device.asset.kind for device in gone}
    units |= {Tank.kind} if tank_is_unread else set()
    return Site(site.name, (u for u in site.units if u.unit not in units)) if units else site
