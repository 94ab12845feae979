"""A simulated ORC with its collectors and tank."""

from dataclasses import dataclass
from datetime import datetime
from math import exp

from controller.devices.readings import OrcReading
from controller.devices.setpoints import Rating
from controller.scenario.tables import SimulatorTable
from simulators.plant.surroundings import Ambient
from solver.assets import Orc, Site, Tank
from solver.parameters import in_hours


@dataclass
class HeatAccount:
    """Where the sun's heat has gone, apart from what the tank holds."""

    available_kwh: float = 0.0
    defocused_kwh: float = 0.0
    lost_kwh: float = 0.0
    used_kwh: float = 0.0


class SimulatedOrc:
    def __init__(self, site: Site, orc: Orc, tank_kwh: float, traits: SimulatorTable) -> None:
        self.rating = Rating(
            0.0, orc.max_kw, orc.min_kw, traits.orc_ramp_kw_per_s, traits.orc_safe_kw
        )
        self.setpoint_kw = 0.0
        self.tank_kwh = tank_kwh
        self.running = False
        self.faulted = False
        self.starts = 0
        self.running_cost = 0.0
        self.heat = HeatAccount()
        self._site, self._orc, self._traits = site, orc, traits
        self._warming_h = self._tripped_h = self._output_kw = 0.0
        self._tank = site.tank or Tank(capacity_kwh=0.0)

    @property
    def tripped(self) -> bool:
        return self.faulted or self._tripped_h > 0

    def power_kw(self, ambient: Ambient) -> float:
        target_kw = self._deliverable_kw(1e-6, ambient)
        if not target_kw or (self._warming_h if self.running else self._traits.orc_warm_up):
            return 0.0
        return self._output_kw if self._traits.orc_response else target_kw

    def advance(self, hours: float, ambient: Ambient) -> float:
        """Let time pass, and return the mean power."""
        target_kw = self._deliverable_kw(hours, ambient)
        self._switch(on=target_kw > 0, hours=hours)
        warming_h = min(self._warming_h, hours) * self.running
        self._warming_h -= warming_h
        made_kwh = min(
            self._follow(target_kw, hours - warming_h), self._possible_kw(hours, ambient) * hours
        )
        # Warming up takes the heat of the minimum load, and makes nothing.
        used_kwh = (made_kwh + self._orc.min_kw * warming_h) / self._orc.efficiency
        self._draw_heat(used_kwh, hours, ambient)
        self.running_cost += self._orc.cost_per_net_kwh * made_kwh
        return made_kwh / hours

    def totals(self, delivered_kwh: float) -> dict[str, float]:
        return {"orc_kw": delivered_kwh} | ({"tank_kwh": self.tank_kwh} if self._site.tank else {})

    def reading(self, now: datetime, ambient: Ambient) -> OrcReading:
        tank_kwh = self.tank_kwh if self._site.tank else None
        return OrcReading(
            now,
            self.power_kw(ambient),
            tank_kwh=tank_kwh,
            running=self.running,
            tripped=self.tripped,
        )

    def _switch(self, *, on: bool, hours: float) -> None:
        starved = self.running and not on and self.setpoint_kw > 0 and not self.tripped
        self._tripped_h = (
            in_hours(self._traits.orc_trip_lasts) if starved else self._tripped_h - hours
        )
        if on and not self.running:
            self.starts += 1
            self.running_cost += self._orc.start_cost
            self._warming_h, self._output_kw = in_hours(self._traits.orc_warm_up), 0.0
        self.running = on

    def _follow(self, target_kw: float, hours: float) -> float:
        """The energy made while the output nears its target, as a first-order lag."""
        lag_h = in_hours(self._traits.orc_response)
        if not (lag_h and target_kw):
            return target_kw * hours
        off_kw, left = self._output_kw - target_kw, exp(-hours / lag_h)
        self._output_kw = target_kw + off_kw * left
        return target_kw * hours + off_kw * lag_h * (1 - left)

    def _draw_heat(self, used_kwh: float, hours: float, ambient: Ambient) -> None:
        kept_kwh, sun_kwh = self._kept_kwh(hours), self._sun_kw(ambient) * hours
        level_kwh = max(kept_kwh + sun_kwh - used_kwh, 0.0)
        self.heat.available_kwh += sun_kwh
        self.heat.used_kwh += used_kwh
        self.heat.lost_kwh += self.tank_kwh - kept_kwh
        self.tank_kwh = min(level_kwh, self._tank.capacity_kwh)
        self.heat.defocused_kwh += level_kwh - self.tank_kwh

    def _sun_kw(self, ambient: Ambient) -> float:
        collector = self._site.collector
        return collector.heat_kw(ambient.irradiance_w_m2) if collector else 0.0

    def _kept_kwh(self, hours: float) -> float:
        return float(self.tank_kwh * (1 - self._tank.loss_per_hour) ** hours)

    def _deliverable_kw(self, hours: float, ambient: Ambient) -> float:
        """The setpoint, as far as there is heat for that long. Below its minimum load it stops."""
        power_kw = min(self.setpoint_kw, self._possible_kw(hours, ambient))
        return power_kw if power_kw >= self._orc.min_kw - 1e-5 and not self.tripped else 0.0

    def _possible_kw(self, hours: float, ambient: Ambient) -> float:
        heat_kw = self._sun_kw(ambient) + self._kept_kwh(hours) / hours
        return min(self._orc.max_kw, heat_kw * self._orc.efficiency)
