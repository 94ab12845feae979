"""The heat that an ORC takes at each load, as straight lines between points."""

from dataclasses import dataclass
from functools import lru_cache
from typing import TypeAlias

import numpy as np

from solver.inputs import Floats
from solver.milp.expression import Expression, Factor
from solver.site.asset import SiteModel

Points: TypeAlias = tuple[tuple[float, float], ...]

_NUDGE_PER_KWH = 1e-6


@dataclass(frozen=True, eq=False)
class PartLoad:
    """`shift_kw` is what the weather adds to the net power, whatever the heat."""

    net_kw: Floats
    heat_kw: Floats
    """The first and the last point carry the lines on, far beyond the rated loads."""
    lowest_kw: float
    highest_kw: float

    def constrain(
        self, model: SiteModel, power: Expression, on: Expression | float, shift_kw: Factor
    ) -> Expression:
        """The heat. A stretch of the curve is used only when the one before it is full.

        Where heat is worth something and efficiency falls with load, the optimum does that by
        itself. Where heat is worth nothing, a nudge does. Otherwise integers are added.
        """
        edges_kw = [self.lowest_kw, *self._bends_kw(shift_kw), self.highest_kw]
        slopes = np.diff(self.heat_kw) / np.diff(self.net_kw)
        on = Expression() + on
        total = on * self.lowest_kw
        heat = on * np.interp(self.lowest_kw - shift_kw, self.net_kw, self.heat_kw)
        room = None
        for index, slope in enumerate(slopes.tolist()):
            width = edges_kw[index + 1] - edges_kw[index]
            stretch = model.variable(upper=width)
            if room:
                model.never_both(room, stretch)
            room = model.variable(upper=width)
            model.equal(stretch + room, on * width)
            model.pay(stretch * (index * _NUDGE_PER_KWH) * model.inputs.hours)
            total, heat = total + stretch, heat + stretch * slope
        model.equal(power, total)
        return heat

    def nudges(self, net_kw: Floats, shift_kw: Factor) -> Floats:
        """What `constrain` adds to the cost of an hour at each load."""
        above_kw = ((net_kw - bend_kw).clip(0) for bend_kw in self._bends_kw(shift_kw))
        return _NUDGE_PER_KWH * sum(above_kw, 0 * net_kw)

    def heat_for(self, net_kw: Factor, shift_kw: Factor) -> Floats:
        heat_kw = np.interp(net_kw - shift_kw, self.net_kw, self.heat_kw)
        return np.asarray(heat_kw * np.greater(net_kw, 1e-9))

    def net_from(self, heat_kw: Factor, shift_kw: Factor) -> Floats:
        """Nothing if the heat is too little for the lowest load."""
        net_kw = np.interp(heat_kw, self.heat_kw, self.net_kw) + shift_kw
        enough = net_kw >= self.lowest_kw - 1e-7
        return np.asarray(np.minimum(np.maximum(net_kw, self.lowest_kw), self.highest_kw) * enough)

    def _bends_kw(self, shift_kw: Factor) -> list[Factor]:
        bends_kw = self.net_kw[1:-1].tolist()
        return [np.clip(kw + shift_kw, self.lowest_kw, self.highest_kw) for kw in bends_kw]


@lru_cache(maxsize=4096)
def part_load_through(points: Points) -> PartLoad:
    """Of (net, heat). Through a single point goes a line of constant efficiency."""
    (lowest_kw, _), (highest_kw, _) = points[0], points[-1]
    line = np.array(points if len(points) > 1 else ((0.0, 0.0), *points))
    for end, inner in ((0, 1), (-1, -2)):
        way = line[end] - line[inner]
        line[end] += way * (2 * highest_kw / abs(way[0]))
    return PartLoad(line[:, 0].copy(), line[:, 1].copy(), lowest_kw, highest_kw)
