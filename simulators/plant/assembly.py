"""Puts a member's simulated devices together."""

from dataclasses import dataclass

import numpy as np

from controller.devices.readings import Device
from controller.inputs.scenario import Member
from controller.inputs.series.series import Constant
from controller.runtime.errors import InputError
from simulators.plant.battery import SimulatedBattery
from simulators.plant.heat_sources import SimulatedBoiler, SimulatedSolarHeat
from simulators.plant.hot_water import SimulatedHotWater, SimulatedWaterHeater
from simulators.plant.orc import SimulatedOrc
from simulators.plant.part import Part
from simulators.plant.phase_change import SimulatedPhaseChange
from simulators.plant.pv import SimulatedPv
from simulators.plant.solar_loop import MixedTank, SolarLoop, TwoTanks
from solver.thermo.performance import Performance


@dataclass(frozen=True)
class Assembly:
    loop: SolarLoop
    orc: SimulatedOrc | None
    battery: SimulatedBattery | None
    hot_water: SimulatedHotWater | None
    parts: dict[Device, Part]
    """In the order in which they get the heat."""


def assemble(member: Member) -> Assembly:
    site = member.site
    initial = member.initial
    traits = member.simulator
    on_a_heat_bus = bool(member.site.heat)
    machine = _machine(member) if traits.detailed else None
    loop = _detailed_loop(member, machine) if traits.detailed else SolarLoop(member)
    orc = SimulatedOrc(site.orc, loop, machine, traits) if site.orc else None
    battery = SimulatedBattery(site.battery, initial.battery_kwh, traits) if site.battery else None
    hot_water = SimulatedHotWater(site.hot_water, loop, orc) if site.hot_water else None
    parts: dict[Device, Part | None] = {Device.HOT_WATER: hot_water}
    if site.solar_heat:
        parts[Device.SOLAR_HEAT] = SimulatedSolarHeat(site.solar_heat, loop)
    parts |= {Device.ORC: orc, Device.BATTERY: battery}
    if site.pv:
        parts[Device.PV] = SimulatedPv(site.pv, _peak_kw(member), traits)
    if store := site.phase_change:
        parts[Device.PHASE_CHANGE] = SimulatedPhaseChange(
            store, initial.phase_change_kwh, on_a_heat_bus=on_a_heat_bus
        )
    if heater := site.water_heater:
        parts[Device.WATER_HEATER] = SimulatedWaterHeater(
            heater, initial.water_heater_kwh, on_a_heat_bus=on_a_heat_bus
        )
    if site.boiler:
        parts[Device.BOILER] = SimulatedBoiler(site.boiler)
    return Assembly(
        loop, orc, battery, hot_water, {device: part for device, part in parts.items() if part}
    )


def _machine(member: Member) -> Performance | None:
    try:
        return member.table.orc.machine if member.table.orc and member.table.orc.max_kw else None
    except ValueError as error:
        raise InputError(f"sites[{member.name!r}].orc: has no detailed model: {error}") from None


def _detailed_loop(member: Member, machine: Performance | None) -> SolarLoop:
    tank = member.table.tank
    if tank and tank.range_c and tank.capacity_kwh:
        return MixedTank(member, tank.range_c, tank.capacity_kwh)
    return TwoTanks(member, machine.hot_c if machine else 0.0)


def _peak_kw(member: Member) -> float:
    """The inverter is rated for the most that the array ever gives."""
    series = member.sources["pv_available_kw"].required
    if isinstance(series, Constant):
        return series.value
    return float(np.nanmax(series.values))  # type: ignore[attr-defined]
