"""The heat that an ORC takes at each load, as straight lines between points."""

from dataclasses import dataclass

import numpy as np

from solver.inputs import Floats
from solver.milp.expression import Expression, Factor
from solver.site.asset import SiteModel

_NUDGE_PER_KWH = 1e-6


@dataclass(frozen=True, eq=False)
class PartLoad:
    net_kw: Floats
    heat_kw: Floats

    def constrain(self, model: SiteModel, power: Expression, on: Expression | float) -> Expression:
        """The heat. A stretch of the curve is used only when the one before it is full.

        Where heat is worth something and efficiency falls with load, the optimum does that by
        itself. Where heat is worth nothing, a nudge does. Otherwise integers are added.
        """
        widths = np.diff(self.net_kw)
        slopes = np.diff(self.heat_kw) / np.diff(self.net_kw)
        on = Expression() + on
        total = on * float(self.net_kw[0])
        heat = on * float(self.heat_kw[0])
        room = None
        for index, (width, slope) in enumerate(zip(widths.tolist(), slopes.tolist(), strict=True)):
            stretch = model.variable(upper=width)
            if room:
                model.never_both(room, stretch)
            room = model.variable(upper=width)
            model.equal(stretch + room, on * width)
            model.pay(stretch * (index * _NUDGE_PER_KWH) * model.inputs.hours)
            total, heat = total + stretch, heat + stretch * slope
        model.equal(power, total)
        return heat

    def nudges(self, net_kw: Floats) -> Floats:
        """What `constrain` adds to the cost of an hour at each load."""
        return np.asarray(
            _NUDGE_PER_KWH * (net_kw[:, None] - self.net_kw[1:-1]).clip(0).sum(axis=1)
        )

    def heat_for(self, net_kw: Factor) -> Floats:
        return np.asarray(np.interp(net_kw, self.net_kw, self.heat_kw) * np.greater(net_kw, 1e-9))

    def net_from(self, heat_kw: Factor) -> Floats:
        """Nothing if the heat is too little for the lowest load."""
        enough = np.greater_equal(heat_kw, self.heat_kw[0] - 1e-6)
        return np.asarray(np.interp(heat_kw, self.heat_kw, self.net_kw) * enough)
