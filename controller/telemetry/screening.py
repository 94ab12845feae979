"""Tells readings that can be true from those that cannot."""

from datetime import datetime, timedelta
from math import isfinite

from controller.clock import iso
from controller.devices.readings import NEEDED, Device, Reading
from controller.series.quantities import IRRADIANCE
from solver.assets import Site
from solver.parameters import LARGEST

CLOCK_SKEW = timedelta(seconds=5)

_OVER_RATING = 1.5
_OVER_GRID_LIMIT = 3.0  # Nothing here sheds load, so demand may really pass the import limit.
_NOISE_KW = 0.5


class Screen:
    """The fields that one site's readings must have, and the range of each."""

    def __init__(self, site: Site) -> None:
        orc_kw = site.orc.max_kw * _OVER_RATING + _NOISE_KW if site.orc else 0.0
        battery_kw = max(site.battery.charge_kw, site.battery.discharge_kw) if site.battery else 0.0
        battery_kw = battery_kw * _OVER_RATING + _NOISE_KW
        battery_kwh = site.battery.capacity_kwh if site.battery else 0.0
        tank_kwh = site.tank.capacity_kwh if site.tank else LARGEST
        self.meter_kw = _meter_range_kw(site, orc_kw + battery_kw)
        self._needed = {device: sorted(names) for device, names in NEEDED.items()}
        if site.tank:
            self._needed[Device.ORC].append("tank_kwh")
        self._ranges = {
            (Device.ORC, "power_kw"): (-orc_kw, orc_kw),
            (Device.ORC, "tank_kwh"): (0.0, tank_kwh * 1.2),
            (Device.BATTERY, "power_kw"): (-battery_kw, battery_kw),
            (Device.BATTERY, "level_kwh"): (0.0, battery_kwh * 1.1),
            (Device.BATTERY, "state_of_health"): (0.0, 1.1),
            (Device.PV, "power_kw"): (-_NOISE_KW, LARGEST),
            (Device.METER, "power_kw"): self.meter_kw,
            (Device.METER, "import_kwh"): (0.0, 1e12),
            (Device.METER, "export_kwh"): (0.0, 1e12),
            (Device.WEATHER, "irradiance_w_m2"): (-IRRADIANCE.noise, IRRADIANCE.highest),
            (Device.WEATHER, "air_c"): (-90.0, 70.0),
        }

    def fault(self, reading: Reading, now: datetime) -> str | None:
        """What is wrong with a reading, beginning with the field's name."""
        if reading.time > now + CLOCK_SKEW:
            return f"time: {iso(reading.time)} is in the future; check the device's clock"
        measured = reading.measurements()
        for name in self._needed[reading.device]:
            if name not in measured:
                return f"{name}: is absent"
        for name, value in measured.items():
            lowest, highest = self._ranges.get((reading.device, name), (0.0, LARGEST))
            if not isfinite(value):
                return f"{name}: is {value}, not a finite number"
            if not lowest <= value <= highest:
                return f"{name}: {value:g} is outside {lowest:g} to {highest:g}; check its unit"
        return None


def _meter_range_kw(site: Site, devices_kw: float) -> tuple[float, float]:
    imported, exported = site.grid.most_import_kw, site.grid.most_export_kw
    if not isfinite(exported):
        exported = imported  # The same wires carry both.
    most_import_kw = min(imported * _OVER_GRID_LIMIT + devices_kw, LARGEST)
    most_export_kw = min(exported * _OVER_GRID_LIMIT + devices_kw, LARGEST)
    # A limit on export may be far below what the PV gives until it is curtailed.
    return -(max(most_export_kw, most_import_kw) if site.pv else most_export_kw), most_import_kw
