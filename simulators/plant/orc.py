"""A simulated ORC: the planner's curve, or the detailed machine."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from math import exp
from typing import Any

import numpy as np

from controller.devices.device import Device
from controller.devices.orc import OrcReading
from controller.devices.orc.reading import TANK_SENSORS
from controller.devices.orc.table import OrcTable
from controller.devices.setpoints import Rating
from controller.field.gateway.map.tables import DrivenTable
from controller.inputs.scenario import Member
from controller.runtime.errors import InputError
from simulators.faults.faults import FaultKind, Faults
from simulators.plant.part import Flow, Part, Setting, add_unit, stand_in_field
from simulators.plant.surroundings import Ambient
from solver.assets import Orc
from solver.assets.orc.condenser import Condenser
from solver.inputs import SOURCE_C
from solver.parameters import in_hours
from solver.thermo.performance import Performance
from solver.thermo.sizing import DESIGN_AIR_C


class SimulatedOrc(Part):
    def __init__(self, device: Device, setting: Setting) -> None:
        super().__init__(device, setting)
        orc, loop, traits = device.unit_in(setting.member.site, Orc), setting.loop, self._traits
        self.rating = Rating(
            0.0, orc.max_kw, orc.min_kw, traits.orc_ramp_kw_per_s, traits.orc_safe_kw
        )
        self.running = self.faulted = False
        self.starts = 0
        self._orc, self._loop, self._machine = orc, loop, machines_of(setting.member).get(device)
        self._warm_up, self._condenser = (
            traits.orc_warm_up or orc.warm_up,
            setting.member.site.get(Condenser),
        )
        self._given_kw = 0.0
        self._earlier = [part for part in setting.earlier if isinstance(part, SimulatedOrc)]
        self._warming_h = self._tripped_h = self._output_kw = 0.0
        self.before_time_passes()

    @staticmethod
    def stand_in(table: DrivenTable, site: dict[str, Any]) -> None:
        add_unit(site, "orc", table, max_kw=table.max_kw, min_kw=table.min_kw, efficiency=0.1)
        site["collector"] = stand_in_field(25 * sum(orc["max_kw"] for orc in site["orc"]))
        if {"tank_kwh", *TANK_SENSORS} & table.read.keys():
            heat_kwh = table.capacity_kwh or 30 * table.max_kw
            site["tank"] = {"capacity_kwh": heat_kwh, "initial_kwh": heat_kwh / 2}
        if table.read.keys() & TANK_SENSORS:
            site["tank"] |= {"empty_c": 60, "full_c": 140}

    @property
    def tripped(self) -> bool:
        return self.faulted or self._tripped_h > 0

    def suffer(self, faults: Faults) -> None:
        self.faulted = bool(faults.on(FaultKind.TRIP, self._device))

    def before_time_passes(self) -> None:
        """It notes the state of the tank that it starts from."""
        self._hot_c = (
            self._loop.hot_c if self._machine else self._orc.source_c(self._loop.level_kwh)
        )
        self._hot_enough = self._loop.level_kwh >= self._orc.start_kwh - 1e-6

    def flow(self, ambient: Ambient) -> Flow:
        net_kw, heat_kw = self._now(ambient)
        earlier_kw = {str(orc._device): orc.flow(ambient).heat_kw for orc in self._earlier}
        rejected_kw = heat_kw - net_kw if net_kw > 0 else 0.0
        return Flow(net_kw, self._to_the_bus_kw(rejected_kw, earlier_kw, ambient))

    def advance(self, hours: float, ambient: Ambient) -> Flow:
        orc = self._orc
        heat_kw = max(self._loop.level_kwh - orc.stop_kwh, 0.0) / hours
        warming_h = min(self._warming_h if self.running else in_hours(self._warm_up), hours)
        if orc.warm_up and heat_kw * hours < orc.warming_kw * warming_h - 1e-6:
            heat_kw = 0.0
        elif warming_h < hours:
            heat_kw = (heat_kw * hours - self._warming_kw(ambient) * warming_h) / (
                hours - warming_h
            )
        target_kw = self._target_kw(max(heat_kw, 0.0), ambient)
        self._switch(on=target_kw > 0, hours=hours)
        warming_h *= self.running
        self._warming_h -= warming_h
        making_h = hours - warming_h
        net_kw = min(self._follow(target_kw, making_h), self._possible_kw(heat_kw, ambient))
        self._loop.draw(self._warming_kw(ambient) * warming_h if warming_h else 0.0)
        made_kwh = net_kw * making_h
        rejected_kw = (
            self._loop.draw(self._heat_kw(net_kw, ambient) * making_h) - made_kwh
        ) / hours
        earlier_kw = {str(each._device): each._given_kw for each in self._earlier}
        self._given_kw = self._to_the_bus_kw(rejected_kw, earlier_kw, ambient)
        self._loop.rejected_kw[self._device] = rejected_kw - self._given_kw
        self.running_cost += orc.cost_per_net_kwh * made_kwh
        mean_kw = (made_kwh - orc.auxiliary_kw * warming_h) / hours - orc.standby_kw * (
            not self.running
        )
        self._count(hours, orc_kw=mean_kw)
        if self._condenser:
            self._loop.recovered_kwh += self._given_kw * hours
        return Flow(mean_kw, self._given_kw)

    def reading(self, now: datetime, ambient: Ambient) -> OrcReading:
        (net_kw, heat_kw), traits, level_kwh = self._now(ambient), self._traits, self._loop.tank_kwh
        tank_c = self._orc.source_c(self._loop.level_kwh)
        layers_c = dict.fromkeys(TANK_SENSORS, None if tank_c is None else float(tank_c))
        return OrcReading(
            now,
            net_kw,
            limit_kw=self._machine.most_kw(*self._temperatures_c(ambient))
            if self._machine
            else None,
            tank_kwh=level_kwh if traits.tank_reports_kwh else None,
            running=self.running,
            tripped=self.tripped,
            heat_in_kw=heat_kw if traits.orc_reports_heat else None,
            heat_kw=self.flow(ambient).heat_kw if self._orc.heat_share else None,
            **layers_c,
        )

    def _now(self, ambient: Ambient) -> tuple[float, float]:
        """Its net power, and the heat that it takes."""
        self.before_time_passes()
        heat_kw = self._loop.instant_kw(ambient, self._orc.stop_kwh)
        heat_kw -= sum(orc._now(ambient)[1] for orc in self._earlier)
        if not (target_kw := self._target_kw(max(heat_kw, 0.0), ambient)):
            return 0.0 - self._orc.standby_kw, 0.0
        if self._warming_h if self.running else self._warm_up:
            return 0.0 - self._orc.auxiliary_kw, self._warming_kw(ambient)
        net_kw = self._output_kw if self._traits.orc_response else target_kw
        return net_kw, self._heat_kw(net_kw, ambient)

    def _warming_kw(self, ambient: Ambient) -> float:
        return (
            self._orc.warming_kw if self._orc.warm_up else self._heat_kw(self._orc.min_kw, ambient)
        )

    def _to_the_bus_kw(
        self, rejected_kw: float, earlier_kw: Mapping[str, float], ambient: Ambient
    ) -> float:
        if not (self._condenser and self._orc.heat_share):
            return 0.0
        room_kw = self._condenser.room_kw(self._device, earlier_kw, ambient.heat_demand_kw)
        return min(self._orc.heat_share * rejected_kw, float(room_kw))

    def _switch(self, *, on: bool, hours: float) -> None:
        starved = self.running and not on and self.setpoint_kw > 0 and not self.tripped
        self._tripped_h = (
            in_hours(self._traits.orc_trip_lasts) if starved else self._tripped_h - hours
        )
        if on and not self.running:
            self.starts += 1
            self.running_cost += self._orc.start_cost
            self._warming_h = in_hours(self._warm_up)
            self._output_kw = 0.0
        self.running = on

    def _follow(self, target_kw: float, hours: float) -> float:
        """The mean output while it nears its target, as a first-order lag."""
        lag_h = in_hours(self._traits.orc_response)
        if not (lag_h and target_kw and hours):
            return target_kw
        off_kw, left = self._output_kw - target_kw, exp(-hours / lag_h)
        self._output_kw = target_kw + off_kw * left
        return target_kw + off_kw * lag_h / hours * (1 - left)

    def _target_kw(self, heat_kw: float, ambient: Ambient) -> float:
        """The setpoint, as far as there is heat. Below its minimum load it stops."""
        if self.setpoint_kw <= 0 or self.tripped or not (self.running or self._hot_enough):
            return 0.0
        power_kw = min(self.setpoint_kw, self._possible_kw(heat_kw, ambient))
        return power_kw if power_kw >= self._orc.min_kw - 1e-5 else 0.0

    def _temperatures_c(self, ambient: Ambient) -> tuple[float, float]:
        return float(ambient.own.get(SOURCE_C, self._hot_c or 0.0)), ambient.air_c

    def _possible_kw(self, heat_kw: float, ambient: Ambient) -> float:
        if self._machine:
            return self._machine.net_kw(heat_kw, *self._temperatures_c(ambient))
        limit_kw = self._orc.limit_kw(ambient.air_c, ambient.own.get(SOURCE_C, self._hot_c))
        return max(min(float(limit_kw), float(self._orc.net_from(heat_kw, ambient.air_c))), 0.0)

    def _heat_kw(self, net_kw: float, ambient: Ambient) -> float:
        if self._machine:
            return self._machine.heat_kw(net_kw, *self._temperatures_c(ambient))
        return float(self._orc.heat_for(net_kw, ambient.air_c))


@dataclass(frozen=True)
class MappedMachine:
    """A measured part load, which the temperatures move as they move the detailed machine's."""

    machine: Performance
    orc: Orc

    @property
    def hot_c(self) -> float:
        return self.machine.hot_c

    def most_kw(self, hot_c: float, air_c: float) -> float:
        return self.machine.most_kw(hot_c, air_c)

    def heat_kw(self, net_kw: float, hot_c: float, air_c: float) -> float:
        rated_kw = self.machine.heat_kw(net_kw, self.hot_c, DESIGN_AIR_C)
        more_kw = self.machine.heat_kw(net_kw, hot_c, air_c) - rated_kw
        return max(float(self.orc.heat_for(net_kw)) + more_kw, net_kw)

    def net_kw(self, heat_kw: float, hot_c: float, air_c: float) -> float:
        if (most_kw := self.most_kw(hot_c, air_c)) < self.orc.min_kw or not heat_kw:
            return 0.0
        if heat_kw >= self.heat_kw(most_kw, hot_c, air_c):
            return most_kw
        loads_kw = np.linspace(max(self.orc.min_kw, 1e-6), most_kw, 9).tolist()
        heats_kw = [self.heat_kw(each, hot_c, air_c) for each in loads_kw]
        return float(np.interp(heat_kw + 1e-9, heats_kw, loads_kw, left=0.0))


def machines_of(member: Member) -> dict[str, Performance | MappedMachine]:
    """The detailed model of each ORC, if the site is simulated in detail."""
    machines: dict[str, Performance | MappedMachine] = {}
    for table in member.table.units if member.simulator.detailed else ():
        try:
            if isinstance(table, OrcTable) and table.max_kw:
                machines[table.unit] = table.machine
                orc = member.site.get(Orc, table.name)
                if orc and table.part_load and table.part_load != "detailed":
                    machines[table.unit] = MappedMachine(table.machine, orc)
        except ValueError as error:
            place = f"sites[{member.name!r}].{table.place}"
            raise InputError(f"{place}: has no detailed model: {error}") from None
    return machines
