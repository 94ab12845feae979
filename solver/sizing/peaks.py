"""A peak charge in sizing, where a month is made of days that other months share."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from solver.inputs import Floats
from solver.milp.expression import Variable
from solver.milp.program import Program
from solver.site.connections import Grid
from solver.site.peak import MONTH
from solver.sizing.periods import Period


class MonthlyPeaks:
    """Of the site at one place in each period's inputs. A year pays for twelve mean months."""

    def __init__(self, program: Program, grid: Grid, place: int, periods: Sequence[Period]) -> None:
        self._program, self._place = program, place
        self._peaks: dict[float, Variable] = {}
        hours = defaultdict[float, float](float)
        for period in periods if grid.peak_per_kw else ():
            for month, steps in self._steps_by_month(period).items():
                own_h = float(period.inputs[place].hours @ steps)
                hours[month] = max(hours[month], own_h)
        for month, weight in hours.items():
            peak = self._peaks[month] = program.constant_variable(upper=np.inf)
            program.at_most(peak * -1.0, -grid.peak_floor_kw)
            yearly = grid.peak_per_kw * 12 * weight / sum(hours.values())
            program.pay(peak * (yearly / program.steps))

    def bound(self, variables: Mapping[str, Variable], period: Period) -> None:
        """The period's import sets the peak of each month that it occurs in."""
        drawn = variables["import_kw"] + variables.get("unserved_kw", 0.0)
        for month, steps in self._steps_by_month(period).items() if self._peaks else ():
            self._program.at_most(drawn * steps, self._peaks[month])

    def _steps_by_month(self, period: Period) -> dict[float, Floats]:
        """1 in the steps that count for a month, and 0 in the others."""
        inputs = period.inputs[self._place]
        own = inputs.own.get(MONTH, 0 * inputs.hours)
        steps = {month: 1.0 * (own == month) for month in np.unique(own).tolist()}
        return steps | dict.fromkeys(sorted(period.months), np.ones(inputs.steps))
