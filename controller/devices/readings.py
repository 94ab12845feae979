"""What devices measure. Fields are those of the protos; None is "not known", never 0."""

from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum
from typing import ClassVar

from solver.assets import Site


class Device(StrEnum):
    ORC = "orc"
    BATTERY = "battery"
    PV = "pv"
    METER = "meter"
    WEATHER = "weather"


CONTROLLABLE = (Device.ORC, Device.BATTERY, Device.PV)
NEEDED = dict.fromkeys(Device, frozenset({"power_kw"})) | {
    Device.BATTERY: frozenset({"power_kw", "level_kwh"}),
    Device.WEATHER: frozenset({"irradiance_w_m2"}),
}
"""The fields without which a reading is of no use for control."""


def devices_of(site: Site) -> tuple[Device, ...]:
    present = (site.orc, site.battery, site.pv, site.grid, site.collector)
    return tuple(device for device, asset in zip(Device, present, strict=True) if asset)


@dataclass(frozen=True)
class Reading:
    device: ClassVar[Device]
    time: datetime

    def measurements(self) -> dict[str, float]:
        """The fields that are known."""
        return {name: got for name, got in vars(self).items() if got is not None and name != "time"}


@dataclass(frozen=True)
class PowerReading(Reading):
    power_kw: float | None = None


@dataclass(frozen=True)
class OrcReading(PowerReading):
    device = Device.ORC
    limit_kw: float | None = None
    tank_kwh: float | None = None
    running: bool | None = None
    tripped: bool | None = None


@dataclass(frozen=True)
class BatteryReading(PowerReading):
    device = Device.BATTERY
    level_kwh: float | None = None
    charge_limit_kw: float | None = None
    discharge_limit_kw: float | None = None
    state_of_health: float | None = None


@dataclass(frozen=True)
class PvReading(PowerReading):
    device = Device.PV
    available_kw: float | None = None


@dataclass(frozen=True)
class MeterReading(PowerReading):
    device = Device.METER
    import_kwh: float | None = None
    export_kwh: float | None = None


@dataclass(frozen=True)
class WeatherReading(Reading):
    device = Device.WEATHER
    irradiance_w_m2: float | None = None
    air_c: float | None = None


READING_OF: dict[Device, type[Reading]] = {
    kind.device: kind
    for kind in (OrcReading, BatteryReading, PvReading, MeterReading, WeatherReading)
}
