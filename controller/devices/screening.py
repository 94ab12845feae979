"""Tells readings that can be true from those that cannot."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from math import isfinite
from typing import Any, NamedTuple

from controller.devices.readings import NEEDED, Device, Reading, tank_reader
from controller.runtime.clock import iso
from controller.runtime.quantities import IRRADIANCE
from solver.assets import Site
from solver.parameters import LARGEST

CLOCK_SKEW = timedelta(seconds=5)

_OVER_RATING = 1.5
_OVER_GRID_LIMIT = 3.0  # Nothing here sheds load, so demand may really pass the import limit.
_NOISE_KW = 0.5
_NOISE = 0.5
"""How far below zero a sensor's offset may take a power or flow that cannot be negative."""
_LEVELS = ("level_kwh", "tank_kwh", "low_tank_kwh")
_SLIGHTLY, _SOMEWHAT = 0.1, 3.0
"""In shares of the highest level: further out than these, a level is in another unit."""


class Screened(NamedTuple):
    reading: Reading | None
    doubt: str | None = None
    """Beginning with the field's name."""
    missing: Sequence[str] = ()
    """The fields that control needs, and that the reading lacks."""


class Screen:
    """The fields that one site's readings must have, and the range of each."""

    def __init__(self, site: Site) -> None:
        orc_kw = site.orc.max_kw * _OVER_RATING + _NOISE_KW if site.orc else 0.0
        battery_kw = max(site.battery.charge_kw, site.battery.discharge_kw) if site.battery else 0.0
        battery_kw = battery_kw * _OVER_RATING + _NOISE_KW
        battery_kwh = site.battery.capacity_kwh if site.battery else 0.0
        tank_kwh = site.tank.capacity_kwh if site.tank else LARGEST
        self.meter_kw = _meter_range_kw(site, orc_kw + battery_kw + _heaters_kw(site))
        self._needed = {device: sorted(names) for device, names in NEEDED.items()}
        if reader := tank_reader(site):
            self._needed[reader].append("tank_kwh")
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
        if site.heat or site.hot_water or site.phase_change or site.water_heater:
            self._ranges |= _heat_ranges(site, tank_kwh)

    def fault(self, reading: Reading, now: datetime) -> str | None:
        """What is wrong with a reading, beginning with the field's name."""
        return self.check(reading, now).doubt

    def check(self, reading: Reading, now: datetime) -> Screened:
        """A level that is somewhat out of range is clamped. Any other bad field is left out."""
        if reading.time > now + CLOCK_SKEW:
            return Screened(None, f"time: {iso(reading.time)} is in the future; check the clock")
        measured, device = reading.measurements(), reading.device
        doubts = {name: "is absent" for name in self._needed[device] if name not in measured}
        mended: dict[str, Any] = {}
        for name, value in measured.items():
            lowest, highest = self._ranges.get((device, name), (-_NOISE, LARGEST))
            if lowest <= value <= highest:
                if value < 0 and (device, name) not in self._ranges:
                    mended[name] = 0.0
            elif name in _LEVELS and -_SLIGHTLY * highest <= value <= _SOMEWHAT * highest:
                mended[name] = min(max(value, lowest), highest)
                doubts[name] = f"{value:g} is taken as {mended[name]:g}; check the store's size"
            else:
                mended[name], doubts[name] = None, _why_not(value, lowest, highest)
        if not (doubts or mended):
            return Screened(reading)
        reading = replace(reading, **mended)
        missing = [name for name in self._needed[device] if getattr(reading, name) is None]
        worst = next(iter([*missing, *doubts]), None)
        return Screened(reading, worst and f"{worst}: {doubts[worst]}", missing)


def _why_not(value: float, lowest: float, highest: float) -> str:
    if not isfinite(value):
        return f"is {value}, not a finite number"
    return f"{value:g} is outside {lowest:g} to {highest:g}; check its unit"


def _meter_range_kw(site: Site, devices_kw: float) -> tuple[float, float]:
    imported, exported = site.grid.most_import_kw, site.grid.most_export_kw
    if not isfinite(exported):
        exported = imported  # The same wires carry both.
    most_import_kw = min(imported * _OVER_GRID_LIMIT + devices_kw, LARGEST)
    most_export_kw = min(exported * _OVER_GRID_LIMIT + devices_kw, LARGEST)
    # A limit on export may be far below what the PV gives until it is curtailed.
    return -(max(most_export_kw, most_import_kw) if site.pv else most_export_kw), most_import_kw


def _heaters_kw(site: Site) -> float:
    return _OVER_RATING * sum(
        each.heater_kw for each in (site.phase_change, site.water_heater) if each
    )


def _heat_ranges(site: Site, tank_kwh: float) -> dict[tuple[Device, str], tuple[float, float]]:
    def around(lowest_kw: float, highest_kw: float) -> tuple[float, float]:
        return -lowest_kw * _OVER_RATING - _NOISE_KW, highest_kw * _OVER_RATING + _NOISE_KW

    ranges = {
        (Device.HEAT_METER, "power_kw"): (-LARGEST, LARGEST),
        (Device.HEAT_METER, "import_kwh"): (0.0, 1e12),
        (Device.HEAT_METER, "export_kwh"): (0.0, 1e12),
        (Device.HOT_WATER, "power_kw"): (-LARGEST, _NOISE_KW),
        (Device.HOT_WATER, "tank_kwh"): (0.0, tank_kwh * 1.2),
        (Device.SOLAR_HEAT, "tank_kwh"): (0.0, tank_kwh * 1.2),
    }
    if store := site.phase_change:
        ranges[Device.PHASE_CHANGE, "power_kw"] = around(store.heater_kw, store.max_kw)
        ranges[Device.PHASE_CHANGE, "level_kwh"] = (0.0, store.capacity_kwh * 1.1)
    if heater := site.water_heater:
        ranges[Device.WATER_HEATER, "power_kw"] = around(heater.heater_kw, 0.0)
        ranges[Device.WATER_HEATER, "heat_kw"] = around(heater.exchanger_kw, 0.0)
        ranges[Device.WATER_HEATER, "temperature_c"] = (0.0, heater.max_c + 40)
    if exchanger := site.solar_heat:
        ranges[Device.SOLAR_HEAT, "power_kw"] = around(exchanger.intake_kw, exchanger.max_kw)
    if site.boiler:
        ranges[Device.BOILER, "power_kw"] = around(0.0, site.boiler.max_kw)
    return ranges
