"""A simulated ORC with its collectors and tank."""

from dataclasses import dataclass
from datetime import datetime

from controller.devices.readings import OrcReading
from controller.devices.setpoints import Rating
from controller.scenario.tables import SimulatorTable
from simulators.plant.surroundings import Ambient
from solver.assets import Orc, Site, Tank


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
        self.starts = 0
        self.running_cost = 0.0
        self.heat = HeatAccount()
        self._site, self._orc = site, orc
        self._tank = site.tank or Tank(capacity_kwh=0.0)

    def power_kw(self, ambient: Ambient) -> float:
        return self._deliverable_kw(1e-6, ambient)

    def advance(self, hours: float, ambient: Ambient) -> float:
        """Let time pass, and return the mean power."""
        power_kw = self._deliverable_kw(hours, ambient)
        kept_kwh = self._kept_kwh(hours)
        sun_kwh, used_kwh = self._sun_kw(ambient) * hours, power_kw * hours / self._orc.efficiency
        level_kwh = max(kept_kwh + sun_kwh - used_kwh, 0.0)
        self.heat.available_kwh += sun_kwh
        self.heat.used_kwh += used_kwh
        self.heat.lost_kwh += self.tank_kwh - kept_kwh
        self.tank_kwh = min(level_kwh, self._tank.capacity_kwh)
        self.heat.defocused_kwh += level_kwh - self.tank_kwh

        started = power_kw > 0 and not self.running
        self.running = power_kw > 0
        self.starts += started
        self.running_cost += self._orc.cost_per_net_kwh * power_kw * hours
        self.running_cost += self._orc.start_cost * started
        return power_kw

    def reading(self, now: datetime, ambient: Ambient) -> OrcReading:
        tank_kwh = self.tank_kwh if self._site.tank else None
        return OrcReading(
            now, self.power_kw(ambient), tank_kwh=tank_kwh, running=self.running, tripped=False
        )

    def _sun_kw(self, ambient: Ambient) -> float:
        collector = self._site.collector
        return collector.heat_kw(ambient.irradiance_w_m2) if collector else 0.0

    def _kept_kwh(self, hours: float) -> float:
        return float(self.tank_kwh * (1 - self._tank.loss_per_hour) ** hours)

    def _deliverable_kw(self, hours: float, ambient: Ambient) -> float:
        """The setpoint, as far as there is heat for that long. Below its minimum load it stops."""
        heat_kw = self._sun_kw(ambient) + self._kept_kwh(hours) / hours
        power_kw = min(self.setpoint_kw, self._orc.max_kw, heat_kw * self._orc.efficiency)
        return power_kw if power_kw >= self._orc.min_kw - 1e-5 else 0.0
