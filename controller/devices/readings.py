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
    PHASE_CHANGE = "phase_change"
    WATER_HEATER = "water_heater"
    SOLAR_HEAT = "solar_heat"
    BOILER = "boiler"
    HOT_WATER = "hot_water"
    HEAT_METER = "heat_meter"


SENSORS = (Device.METER, Device.WEATHER, Device.HOT_WATER, Device.HEAT_METER)
CONTROLLABLE = tuple(device for device in Device if device not in SENSORS)
THERMAL = (Device.SOLAR_HEAT, Device.BOILER, Device.HEAT_METER)
"""Their `power_kw` is heat."""
ASSET_OF = {device: str(device) for device in Device} | {
    Device.METER: "grid",
    Device.WEATHER: "collector",
    Device.HEAT_METER: "heat",
}
NEEDED = dict.fromkeys(Device, frozenset({"power_kw"})) | {
    Device.BATTERY: frozenset({"power_kw", "level_kwh"}),
    Device.WEATHER: frozenset({"irradiance_w_m2"}),
    Device.PHASE_CHANGE: frozenset({"power_kw", "level_kwh"}),
    Device.WATER_HEATER: frozenset({"power_kw", "temperature_c", "draw_l_h"}),
    Device.HOT_WATER: frozenset({"power_kw", "draw_l_h"}),
}
"""The fields without which a reading is of no use for control."""


def devices_of(site: Site) -> tuple[Device, ...]:
    return tuple(device for device, asset in ASSET_OF.items() if getattr(site, asset))


def tank_reader(site: Site) -> Device | None:
    """The device that must report the tank's level."""
    users = (Device.ORC, Device.SOLAR_HEAT, Device.HOT_WATER)
    return next((device for device in users if site.tank and getattr(site, device)), None)


@dataclass(frozen=True)
class Reading:
    device: ClassVar[Device]
    time: datetime

    @property
    def electric_kw(self) -> float:
        """Into the site's bus."""
        return 0.0 if self.device in THERMAL else getattr(self, "power_kw", None) or 0.0

    @property
    def thermal_kw(self) -> float:
        """Into the site's heat bus."""
        return getattr(self, "power_kw" if self.device in THERMAL else "heat_kw", None) or 0.0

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


@dataclass(frozen=True)
class PhaseChangeReading(PowerReading):
    device = Device.PHASE_CHANGE

    level_kwh: float | None = None
    heat_kw: float | None = None
    temperature_c: float | None = None


@dataclass(frozen=True)
class WaterHeaterReading(PowerReading):
    device = Device.WATER_HEATER

    temperature_c: float | None = None
    draw_l_h: float | None = None
    heat_kw: float | None = None


@dataclass(frozen=True)
class SolarHeatReading(PowerReading):
    device = Device.SOLAR_HEAT

    tank_kwh: float | None = None


@dataclass(frozen=True)
class BoilerReading(PowerReading):
    device = Device.BOILER


@dataclass(frozen=True)
class HotWaterReading(PowerReading):
    device = Device.HOT_WATER

    draw_l_h: float | None = None
    low_tank_kwh: float | None = None
    tank_kwh: float | None = None


@dataclass(frozen=True)
class HeatMeterReading(MeterReading):
    device = Device.HEAT_METER


_KINDS: list[type[Reading]] = [*PowerReading.__subclasses__(), WeatherReading, HeatMeterReading]
READING_OF = {kind.device: kind for kind in _KINDS}
