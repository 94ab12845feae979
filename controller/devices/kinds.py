"""All kinds of equipment that the controller knows."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import fields

from controller.devices.battery import BatteryDevice, BatteryTable
from controller.devices.boiler import BoilerDevice, BoilerTable
from controller.devices.collector import CollectorTable, TankTable, WeatherDevice
from controller.devices.device import Device
from controller.devices.heat_pump import HeatPumpDevice, HeatPumpTable
from controller.devices.heat_source import HeatSourceDevice, HeatSourceTable
from controller.devices.hot_water import HotWaterDevice, HotWaterTable
from controller.devices.inverter import InverterTable
from controller.devices.load import LoadDevice, LoadTable
from controller.devices.meters import HeatMeterDevice, HeatTable, MeterDevice
from controller.devices.orc import OrcDevice, OrcTable
from controller.devices.phase_change import PhaseChangeDevice, PhaseChangeTable
from controller.devices.pv import PvDevice, PvTable
from controller.devices.solar_heat import SolarHeatDevice
from controller.devices.table import UnitTable
from controller.devices.water_heater import WaterHeaterDevice, WaterHeaterTable
from solver.assets import Site, Tank
from solver.site.asset import KINDS

TABLES: list[type[UnitTable]] = [
    CollectorTable,
    TankTable,
    HeatSourceTable,
    OrcTable,
    PvTable,
    BatteryTable,
    InverterTable,
    HotWaterTable,
    PhaseChangeTable,
    WaterHeaterTable,
    LoadTable,
    HeatPumpTable,
    BoilerTable,
    HeatTable,
]
DEVICES: list[type[Device]] = [
    OrcDevice,
    BatteryDevice,
    PvDevice,
    MeterDevice,
    WeatherDevice,
    HeatSourceDevice,
    PhaseChangeDevice,
    WaterHeaterDevice,
    SolarHeatDevice,
    HeatPumpDevice,
    BoilerDevice,
    HotWaterDevice,
    HeatMeterDevice,
    LoadDevice,
]

FLAGS = frozenset(
    each.name for kind in DEVICES for each in fields(kind.reading) if each.type == bool | None
)
"""The fields of readings that are true or false."""


def devices_of(site: Site, *, unread: bool = False) -> tuple[Device, ...]:
    """With `unread`, also those that the site's endpoint need not have."""
    devices = (kind(unit.name) for kind in DEVICES for unit in site.all(kind.asset))
    return tuple(device for device in devices if unread or device.is_read(site))


def tank_readers(site: Site) -> list[Device]:
    """The devices of which at least one must report the tank's level. They are of one kind."""
    able = [device for device in devices_of(site) if "tank_kwh" in device.fields]
    return [device for device in able if device.kind == able[0].kind and site.all(Tank)]


def device_called(name: str, devices: Iterable[Device]) -> Device | None:
    """By its name, or by its kind if it is the only one of that."""
    found = [device for device in devices if name in (device, device.kind)]
    return found[0] if len(found) == 1 else next((each for each in found if each == name), None)


def check_names(units: Iterable[tuple[str, str]]) -> None:
    """Of one site's units, each as its kind and its name. Raises `ValueError`."""
    units, reserved = list(units), {*KINDS, *(kind.kind for kind in DEVICES)}
    counts = Counter(name or kind for kind, name in units)
    for kind, name in units:
        if name != kind and name in reserved:
            raise ValueError(f"{kind}: {name!r} is a kind of equipment; choose another name")
        if counts[name or kind] == 1:
            continue
        if name:
            raise ValueError(f"{kind}: two units are called {name!r}; give each its own name")
        if kind in KINDS and KINDS[kind].several:
            raise ValueError(f"{kind}: there are several, so give each a name")
        raise ValueError(f"{kind}: a site can have only one; keep one table")
