"""Puts a member's simulated devices together."""

from collections.abc import Callable

from controller.devices.device import Device
from controller.devices.kinds import devices_of
from controller.inputs.scenario import Member
from simulators.plant.battery import SimulatedBattery
from simulators.plant.boiler import SimulatedBoiler
from simulators.plant.heat_pump import SimulatedHeatPump
from simulators.plant.heat_source import SimulatedHeatSource
from simulators.plant.hot_water import SimulatedHotWater
from simulators.plant.load import SimulatedLoad
from simulators.plant.orc import SimulatedOrc, machines_of
from simulators.plant.part import Part, Setting
from simulators.plant.phase_change import SimulatedPhaseChange
from simulators.plant.pv import SimulatedPv
from simulators.plant.solar_heat import SimulatedSolarHeat
from simulators.plant.solar_loop import SolarLoop, solar_loop
from simulators.plant.water_heater import SimulatedWaterHeater

PARTS: dict[str, type[Part]] = {
    "heat_source": SimulatedHeatSource,
    "hot_water": SimulatedHotWater,
    "solar_heat": SimulatedSolarHeat,
    "orc": SimulatedOrc,
    "battery": SimulatedBattery,
    "pv": SimulatedPv,
    "phase_change": SimulatedPhaseChange,
    "water_heater": SimulatedWaterHeater,
    "heat_pump": SimulatedHeatPump,
    "boiler": SimulatedBoiler,
    "load": SimulatedLoad,
}
"""By kind, in the order in which they get the solar loop's heat."""


def assemble(member: Member, time_s: Callable[[], float]) -> tuple[SolarLoop, dict[Device, Part]]:
    hot_c = max((machine.hot_c for machine in machines_of(member).values()), default=0.0)
    loop, parts = solar_loop(member, hot_c), dict[Device, Part]()
    devices = devices_of(member.site, unread=True)
    for kind, part in PARTS.items():
        for device in (each for each in devices if each.kind == kind):
            parts[device] = part(device, Setting(member, loop, list(parts.values()), time_s))
    return loop, parts
