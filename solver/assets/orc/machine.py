"""An ORC's parameters: what it makes of its heat at each load and temperature."""

from datetime import timedelta
from itertools import pairwise
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from solver.assets.orc.part_load import PartLoad, Points, part_load_through
from solver.inputs import Floats
from solver.milp.expression import Factor
from solver.parameters import Duration, Efficiency, Fraction, NonNegative, in_hours
from solver.site.asset import Named

AT_EQUAL_HEAT = 0.7
"""Of the output that warm air costs, this share is lost from the same heat. The rest is because
the unit takes less. The detailed machine has 0.68 to 0.73."""

ON_OFF_KEYS = (
    *("start_cost", "min_up", "min_down", "start_kwh", "stop_kwh", "warm_up", "warm_up_kwh"),
    *("auxiliary_kw", "standby_kw", "by_air", "by_source"),
)
"""Those that need a minimum load."""


class OrcMachine(Named):
    """Powers are net. With `min_kw` above 0 it is on or off, and may have minimum times."""

    max_kw: NonNegative
    min_kw: NonNegative = 0.0
    efficiency: Efficiency
    back_work_ratio: Fraction = 0.0
    cost_per_kwh: NonNegative = 0.0
    start_cost: NonNegative = 0.0
    min_up: Duration = timedelta()
    min_down: Duration = timedelta()
    part_load: Points = ()
    """Net power and heat taken, from `min_kw` to `max_kw`. Without: `efficiency` at all loads."""
    start_kwh: NonNegative = 0.0
    stop_kwh: NonNegative = 0.0
    """It starts only with the tank at the first level, and never takes it below the second."""
    warm_up: Duration = timedelta()
    warm_up_kwh: NonNegative | None = None
    """After a start it makes nothing for that long, and takes this or the minimum load's heat."""
    auxiliary_kw: NonNegative = 0.0
    """What its pumps and fans take at any load, and in warm-up. The net figures allow for it."""
    standby_kw: NonNegative = 0.0
    heat_share: float = Field(default=0.0, ge=0, le=1)
    """Of the heat that it rejects, what can go to the heat bus."""
    by_air: Points = ()
    by_source: Points = ()
    """A temperature, and the most that it then gives as a share of `max_kw`."""
    source_by_level: tuple[float, float] | None = Field(default=None, exclude=True)
    """Where the source is the tank: its temperature when empty, and the rise for each kWh."""
    air_is_learnt: bool = Field(default=False, exclude=True)
    """Then `by_air` is no reason to ask less of it than it may be able to give."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not self._round_into("min_kw", highest=self.max_kw):
            raise ValueError(f"min_kw must be at most max_kw ({self.max_kw:g})")
        for key in ON_OFF_KEYS:
            if getattr(self, key) and not self.min_kw:
                raise ValueError(f"{key} needs min_kw above 0, or the ORC could run at no load")
        if self.warm_up_kwh is not None and not self.warm_up:
            raise ValueError("warm_up_kwh needs warm_up, the time in which that heat is taken")
        return self

    @property
    def cost_per_net_kwh(self) -> float:
        """The running cost is on gross output, of which the pump takes `back_work_ratio`."""
        return self.cost_per_kwh / (1 - self.back_work_ratio)

    @property
    def shortest_run(self) -> timedelta:
        return max(self.min_up, self.warm_up)

    @property
    def warming_kw(self) -> float:
        """The heat that it takes while it warms up."""
        if self.warm_up_kwh is None:
            return float(self.heat_for(self.min_kw))
        return self.warm_up_kwh / in_hours(self.warm_up)

    @property
    def points(self) -> Points:
        """Its part load at the rated temperatures, however that was given."""
        if self.part_load:
            return self.part_load
        per_kw = self.max_kw / self.efficiency / (self.max_kw + self.auxiliary_kw or 1.0)
        loads_kw = dict.fromkeys((self.min_kw, self.max_kw))
        return tuple((net_kw, (net_kw + self.auxiliary_kw) * per_kw) for net_kw in loads_kw)

    @property
    def curve(self) -> PartLoad | None:
        """None if the efficiency is always the same."""
        varies = self.part_load or self.auxiliary_kw or (self.by_air and self.min_kw)
        return part_load_through(self.points) if varies else None

    def heat_for(self, net_kw: Factor, air_c: Factor | None = None) -> Floats:
        if curve := self.curve:
            return curve.heat_for(net_kw, self.shift_kw(air_c))
        return np.divide(net_kw, self.efficiency)

    def net_from(self, heat_kw: Factor, air_c: Factor | None = None) -> Floats:
        if curve := self.curve:
            return curve.net_from(heat_kw, self.shift_kw(air_c))
        return np.multiply(heat_kw, self.efficiency)

    def recoverable_kw(self, net_kw: Factor, air_c: Factor | None) -> Floats:
        """What its condenser can give to the heat bus."""
        net_kw = np.maximum(net_kw, 0.0)
        return np.asarray(self.heat_share * (self.heat_for(net_kw, air_c) - net_kw))

    def shift_kw(self, air_c: Factor | None) -> Factor:
        """What the air adds to the power from any heat. The lowest load keeps half of its heat."""
        if not self.by_air or air_c is None:
            return 0.0
        curve = part_load_through(self.points)
        half_kw = np.interp(self.points[0][1] / 2, curve.heat_kw, curve.net_kw)
        shift_kw = AT_EQUAL_HEAT * self.max_kw * (self.air_share(air_c) - 1)
        return np.minimum(shift_kw, self.min_kw - half_kw)

    def limit_kw(self, air_c: Factor | None, source_c: Factor | None = None) -> Factor:
        """The most that it gives at these temperatures. Below `min_kw` it cannot run."""
        share = self.air_share(air_c)
        if self.by_source and source_c is not None:
            lines = (offset + slope * source_c for offset, slope in self.source_lines)
            share = share - 1 + np.min(np.broadcast_arrays(*lines), axis=0)
        return (
            self.max_kw * np.minimum(share, 1.0) if self.by_air or self.by_source else self.max_kw
        )

    def source_c(self, level_kwh: Factor) -> Factor | None:
        """The tank's temperature, if that is what it is fed with."""
        if self.source_by_level is None:
            return None
        empty_c, k_per_kwh = self.source_by_level
        return empty_c + k_per_kwh * level_kwh

    @property
    def source_lines(self) -> list[tuple[float, float]]:
        """Offsets and slopes. The lowest of these lines is `by_source` without any hollow."""
        hull: list[tuple[float, float]] = []
        for point in self.by_source:
            while len(hull) > 1 and _slope(hull[-2], hull[-1]) <= _slope(hull[-1], point):
                hull.pop()
            hull.append(point)
        lines = [(a[1] - _slope(a, b) * a[0], _slope(a, b)) for a, b in pairwise(hull)]
        return [*lines, (max(share for _, share in hull), 0.0)]

    def air_share(self, air_c: Factor | None) -> Factor:
        if not self.by_air or air_c is None:
            return 1.0
        temperatures_c, shares = zip(*self.by_air, strict=True)
        return np.asarray(np.interp(air_c, temperatures_c, shares))


def _slope(first: tuple[float, float], second: tuple[float, float]) -> float:
    return (second[1] - first[1]) / (second[0] - first[0])
