"""A simulated ORC: the planner's curve, or the detailed machine."""

from datetime import datetime
from math import exp

from controller.devices.readings import OrcReading
from controller.devices.setpoints import Rating
from controller.inputs.scenario.tables import SimulatorTable
from simulators.plant.part import Flow, Part
from simulators.plant.solar_loop import SolarLoop
from simulators.plant.surroundings import Ambient
from solver.assets import Orc
from solver.parameters import in_hours
from solver.thermo.performance import Performance


class SimulatedOrc(Part):
    def __init__(
        self, orc: Orc, loop: SolarLoop, machine: Performance | None, traits: SimulatorTable
    ) -> None:
        super().__init__()
        self.rating = Rating(
            0.0, orc.max_kw, orc.min_kw, traits.orc_ramp_kw_per_s, traits.orc_safe_kw
        )
        self.running = self.faulted = False
        self.starts = 0
        self.rejected_kw = 0.0
        """At the condenser, over the time that last passed."""
        self._orc, self._loop, self._machine, self._traits = orc, loop, machine, traits
        self._warming_h = self._tripped_h = self._output_kw = 0.0
        self._hot_c, self._hot_enough = loop.hot_c, loop.level_kwh >= orc.start_kwh

    @property
    def tripped(self) -> bool:
        return self.faulted or self._tripped_h > 0

    def note_tank(self) -> None:
        """Before time passes: the state of the tank that the unit starts from."""
        self._hot_c = self._loop.hot_c
        self._hot_enough = self._loop.level_kwh >= self._orc.start_kwh - 1e-6

    def flow(self, ambient: Ambient) -> Flow:
        self.note_tank()
        target_kw = self._target_kw(self._loop.instant_kw(ambient, self._orc.stop_kwh), ambient)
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
        self.rejected_kw = used_kwh / hours - mean_kw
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
