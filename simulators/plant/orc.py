"""A simulated ORC: the planner's curve, or the detailed machine."""

from datetime import datetime
from math import exp
from typing import Any

from controller.devices.device import Device
from controller.devices.orc import OrcReading
from controller.devices.orc.table import OrcTable
from controller.devices.setpoints import Rating
from controller.field.gateway.map.tables import DrivenTable
from controller.inputs.scenario import Member
from controller.runtime.errors import InputError
from simulators.faults.faults import FaultKind, Faults
from simulators.plant.part import Flow, Part, Setting, add_unit, stand_in_field
from simulators.plant.surroundings import Ambient
from solver.assets import Orc
from solver.parameters import in_hours
from solver.thermo.performance import Performance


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
        self._earlier = [part for part in setting.earlier if isinstance(part, SimulatedOrc)]
        self._warming_h = self._tripped_h = self._output_kw = 0.0
        self._hot_c, self._hot_enough = loop.hot_c, loop.level_kwh >= orc.start_kwh

    @staticmethod
    def stand_in(table: DrivenTable, site: dict[str, Any]) -> None:
        add_unit(site, "orc", table, max_kw=table.max_kw, min_kw=table.min_kw, efficiency=0.1)
        site["collector"] = stand_in_field(25 * sum(orc["max_kw"] for orc in site["orc"]))
        if "tank_kwh" in table.read:
            heat_kwh = table.capacity_kwh or 30 * table.max_kw
            site["tank"] = {"capacity_kwh": heat_kwh, "initial_kwh": heat_kwh / 2}

    @property
    def tripped(self) -> bool:
        return self.faulted or self._tripped_h > 0

    def suffer(self, faults: Faults) -> None:
        self.faulted = bool(faults.on(FaultKind.TRIP, self._device))

    def before_time_passes(self) -> None:
        """It notes the state of the tank that it starts from."""
        self._hot_c = self._loop.hot_c
        self._hot_enough = self._loop.level_kwh >= self._orc.start_kwh - 1e-6

    def flow(self, ambient: Ambient) -> Flow:
        self.before_time_passes()
        heat_kw = self._loop.instant_kw(ambient, self._orc.stop_kwh)
        heat_kw -= sum(orc._heat_kw(orc.flow(ambient).power_kw, ambient) for orc in self._earlier)
        target_kw = self._target_kw(max(heat_kw, 0.0), ambient)
        if not target_kw or (self._warming_h if self.running else self._traits.orc_warm_up):
            return Flow()
        return Flow(self._output_kw if self._traits.orc_response else target_kw)

    def advance(self, hours: float, ambient: Ambient) -> Flow:
        heat_kw = max(self._loop.level_kwh - self._orc.stop_kwh, 0.0) / hours
        target_kw = self._target_kw(heat_kw, ambient)
        self._switch(on=target_kw > 0, hours=hours)
        warming_h = min(self._warming_h, hours) * self.running
        self._warming_h -= warming_h
        making_h = hours - warming_h
        net_kw = min(self._follow(target_kw, making_h), self._possible_kw(heat_kw, ambient))
        # Warming up takes the heat of the minimum load, and makes nothing.
        loads = ((net_kw, making_h), (self._orc.min_kw, warming_h))
        used_kwh = self._loop.draw(
            sum(self._heat_kw(kw, ambient) * time_h for kw, time_h in loads if time_h)
        )
        mean_kw = net_kw * making_h / hours
        self._loop.rejected_kw[self._device] = used_kwh / hours - mean_kw
        self.running_cost += self._orc.cost_per_net_kwh * mean_kw * hours
        self._count(hours, orc_kw=mean_kw)
        return Flow(mean_kw)

    def reading(self, now: datetime, ambient: Ambient) -> OrcReading:
        power_kw = self.flow(ambient).power_kw
        limit_kw = self._machine.most_kw(self._hot_c, ambient.air_c) if self._machine else None
        return OrcReading(now, power_kw, limit_kw, self._loop.tank_kwh, self.running, self.tripped)

    def _switch(self, *, on: bool, hours: float) -> None:
        starved = self.running and not on and self.setpoint_kw > 0 and not self.tripped
        self._tripped_h = (
            in_hours(self._traits.orc_trip_lasts) if starved else self._tripped_h - hours
        )
        if on and not self.running:
            self.starts += 1
            self.running_cost += self._orc.start_cost
            self._warming_h = in_hours(self._traits.orc_warm_up)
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

    def _possible_kw(self, heat_kw: float, ambient: Ambient) -> float:
        if machine := self._machine:
            conditions = (self._hot_c, ambient.air_c)
            return min(
                self._orc.max_kw, machine.most_kw(*conditions), machine.net_kw(heat_kw, *conditions)
            )
        return min(self._orc.max_kw, float(self._orc.net_from(heat_kw)))

    def _heat_kw(self, net_kw: float, ambient: Ambient) -> float:
        if self._machine:
            return self._machine.heat_kw(net_kw, self._hot_c, ambient.air_c)
        return float(self._orc.heat_for(net_kw))


def machines_of(member: Member) -> dict[str, Performance]:
    """The detailed model of each ORC, if the site is simulated in detail."""
    machines = {}
    for table in member.table.units if member.simulator.detailed else ():
        try:
            if isinstance(table, OrcTable) and table.max_kw:
                machines[table.unit] = table.machine
        except ValueError as error:
            place = f"sites[{member.name!r}].{table.place}"
            raise InputError(f"{place}: has no detailed model: {error}") from None
    return machines
