"""Simulated collectors and their tank, from which the ORC and the other users of heat draw."""

from collections.abc import Callable
from dataclasses import dataclass

from controller.devices.collector import TankTable
from controller.devices.table import first
from controller.inputs.scenario import Member
from simulators.plant.surroundings import INSTANT_H, Ambient
from solver.assets import Collector, Tank
from solver.assets.tank import tank_kwh

_USUAL_GLIDE_K = 30.0


@dataclass
class HeatAccount:
    """Where the sun's heat has gone, apart from what the tank holds."""

    available_kwh: float = 0.0
    defocused_kwh: float = 0.0
    lost_kwh: float = 0.0
    used_kwh: float = 0.0


class SolarLoop:
    """The planner's equations. As time passes it is filled, then drawn on, and then it spills."""

    def __init__(self, member: Member, hot_c: float = 0.0) -> None:
        self.level_kwh = tank_kwh(member.initial)
        self.account = HeatAccount()
        self.rejected_kw: dict[str, float] = {}
        """What each condenser had left, over the time that last passed."""
        self.recovered_kwh = 0.0
        """From all condensers to the heat bus, so far."""
        self.other_kw: Callable[[Ambient], float] = lambda _: 0.0
        """What a heat source has besides."""
        self.tank = member.site.get(Tank) or Tank(capacity_kwh=0.0)
        self._collector, self._design_c = member.site.get(Collector), hot_c

    @property
    def hot_c(self) -> float:
        return self._design_c

    @property
    def tank_kwh(self) -> float | None:
        return self.level_kwh if self.tank.capacity_kwh else None

    def sun_kw(self, ambient: Ambient) -> float:
        field, sky = self._collector, (ambient.irradiance_w_m2, ambient.air_c)
        return float(field.available_kw(*sky, self.level_kwh)) if field else 0.0

    def instant_kw(self, ambient: Ambient, above_kwh: float = 0.0) -> float:
        """What can be drawn at this instant without taking the tank below a level."""
        stored_kw = (self.level_kwh - above_kwh) / INSTANT_H
        return max(self.sun_kw(ambient) + self.other_kw(ambient) + stored_kw, 0.0)

    def fill(self, hours: float, ambient: Ambient) -> float:
        """Returns the sun's heat."""
        lost_kwh = self.level_kwh * (1 - (1 - self.tank.loss_per_hour) ** hours)
        sun_kwh = self.sun_kw(ambient) * hours
        self.level_kwh += sun_kwh - lost_kwh
        self.account.available_kwh += sun_kwh
        self.account.lost_kwh += lost_kwh
        return sun_kwh

    def draw(self, kwh: float) -> float:
        """As much of it as there is. Below zero it puts heat in."""
        kwh = min(kwh, self.level_kwh)
        self.level_kwh -= kwh
        self.account.used_kwh += kwh
        return kwh

    def spill(self) -> None:
        self._defocus(self.level_kwh - self.tank.capacity_kwh)

    def _defocus(self, kwh: float) -> None:
        self.level_kwh -= max(kwh, 0.0)
        self.account.defocused_kwh += max(kwh, 0.0)


class MixedTank(SolarLoop):
    """One tank of water, whose temperature rises with its level. So do the collectors' losses."""

    def __init__(self, member: Member, range_c: tuple[float, float], full_kwh: float) -> None:
        super().__init__(member)
        self._empty_c, self._k_per_kwh = range_c[0], (range_c[1] - range_c[0]) / full_kwh

    @property
    def hot_c(self) -> float:
        return self._empty_c + self._k_per_kwh * min(self.level_kwh, self.tank.capacity_kwh)

    def sun_kw(self, ambient: Ambient) -> float:
        field, sky = self._collector, (ambient.irradiance_w_m2, ambient.air_c)
        return float(field.heat_kw(*sky, self.hot_c)) if field else 0.0


class TwoTanks(SolarLoop):
    """The collectors pump from a cold tank to a hot one, and the users pump back.

    Losses cool the hot tank but do not empty it. So it can be full with less heat than its
    capacity, and the ORC then works from a lower temperature.
    """

    def __init__(self, member: Member, hot_c: float) -> None:
        super().__init__(member, hot_c)
        self._volume_kwh = self.level_kwh
        """The heat that what is in the hot tank had when it was fresh."""

    @property
    def hot_c(self) -> float:
        freshness = self.level_kwh / self._volume_kwh if self._volume_kwh > 1e-9 else 1.0
        return self._design_c - _USUAL_GLIDE_K * (1 - freshness)

    def fill(self, hours: float, ambient: Ambient) -> float:
        sun_kwh = super().fill(hours, ambient)
        self._volume_kwh += sun_kwh
        return sun_kwh

    def draw(self, kwh: float) -> float:
        before_kwh, kwh = self.level_kwh, super().draw(kwh)
        self._volume_kwh -= kwh * (self._volume_kwh / before_kwh if kwh > 0 else 1.0)
        return kwh

    def spill(self) -> None:
        over_kwh = min(max(self._volume_kwh - self.tank.capacity_kwh, 0.0), self.level_kwh)
        self._volume_kwh -= over_kwh
        self._defocus(over_kwh)


def solar_loop(member: Member, hot_c: float) -> SolarLoop:
    """`hot_c` is what the plant is designed for, where it is simulated in detail."""
    tank = first(TankTable, member.table.units)
    if not member.simulator.detailed:
        return SolarLoop(member)
    if tank and tank.range_c and tank.capacity_kwh:
        return MixedTank(member, tank.range_c, tank.capacity_kwh)
    return TwoTanks(member, hot_c)
