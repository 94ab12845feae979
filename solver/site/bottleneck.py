"""A limit on the power that several of a site's units have together."""

from abc import abstractmethod
from collections.abc import Iterable

import numpy as np

from solver.inputs import Floats
from solver.milp.expression import Expression
from solver.parameters import NonNegative
from solver.schedule import Schedule
from solver.site.asset import Asset, Replay, SiteModel


class Bottleneck(Asset):
    """It holds either way. What the units behind it give each other does not pass it."""

    columns = ()

    max_kw: NonNegative
    """The most that passes it, either way."""

    @abstractmethod
    def carries(self, unit: Asset) -> bool: ...

    def among(self, units: Iterable[Asset]) -> list[Asset]:
        return [unit for unit in units if self.carries(unit)]

    def passing_kw(self, units: Iterable[Asset], schedule: Schedule) -> Floats:
        return sum((u.power_in(schedule) for u in self.among(units)), 0 * schedule["import_kw"])

    def constrain(self, model: SiteModel) -> None:
        """Nothing, until the units behind it have joined."""

    def tie(self, model: SiteModel) -> None:
        passing = sum(map(model.power_of, self.among(model.units)), Expression())
        for flow in (passing, passing * -1.0):
            if np.any(model.largest(flow) > self.max_kw):
                model.at_most(flow, self.max_kw)

    def replay(self, replay: Replay) -> None:
        passing_kw = self.passing_kw(replay.units, replay.schedule)
        replay.within(f"{self.label}'s power", passing_kw, -self.max_kw, self.max_kw)
