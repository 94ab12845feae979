"""The exchanger that takes the heat of the ORCs' condensers to a site's heat demand."""

from collections.abc import Collection, Iterator, Mapping
from functools import reduce
from math import inf

import numpy as np

from solver.assets.orc.model import OrcModel
from solver.dispatch.moment import Dispatched, Moment
from solver.inputs import Commodity, Floats
from solver.milp.expression import Expression, Factor
from solver.site.asset import Replay, SiteModel


def reach(condensing_c: float | None, cold_c: float, hot_c: float) -> float:
    """The share of the way from cold to hot that a condenser can heat. All, if it is not known."""
    return (
        1.0
        if condensing_c is None
        else min(max((condensing_c - cold_c) / (hot_c - cold_c), 0.0), 1.0)
    )


class Condenser(Dispatched):
    """It takes no setpoint, and gives no more than the site itself can use."""

    kind, order, columns, flows = "condenser", 55, ("condenser_kw",), ("condenser_kw", "")

    reaches: tuple[tuple[str, float], ...] = ()
    """An ORC, and the share of the heat demand that it is hot enough for. Any other has 1."""

    def usable_kw(self, offered_kw: Mapping[str, Factor], demand_kw: Factor) -> Floats:
        """Of the heat that each ORC offers. The coolest warms the water first."""
        bounds = (
            share * np.maximum(demand_kw, 0) + sum(offered_kw[unit] for unit in hotter)
            for share, hotter in self._stages(offered_kw)
        )
        return np.asarray(reduce(np.minimum, bounds))

    def room_kw(self, unit: str, others_kw: Mapping[str, Factor], demand_kw: Factor) -> Floats:
        """How much one ORC can add to what the others offer."""
        with_it = self.usable_kw({**others_kw, unit: inf}, demand_kw)
        return with_it - self.usable_kw(others_kw, demand_kw)

    def constrain(self, model: SiteModel) -> None:
        if (demand_kw := model.inputs.heat_demand_kw) is not None:
            heat = model.variable("condenser_kw", upper=demand_kw.clip(0))
            for share, hotter in self._stages(model.recoverable_kw):
                from_hotter = sum((model.recoverable_kw[unit] for unit in hotter), Expression())
                model.at_most(heat, from_hotter + share * demand_kw.clip(0))
            model.heat_kw += heat
            model.rejected_kw -= heat

    def replay(self, replay: Replay) -> None:
        heat, demand_kw = replay.schedule["condenser_kw"], replay.inputs.heat_demand_kw
        most_kw = 0.0 if demand_kw is None else self.usable_kw(replay.recoverable_kw, demand_kw)
        replay.within("the condensers' heat", heat, 0, most_kw)
        replay.heat_kw += heat
        replay.rejected_kw -= heat

    def unasked_kw(self, moment: Moment, bus: Commodity) -> float:
        """Of an ORC that warms up, or is otherwise short of its setpoint, only what it makes."""
        offered_kw, now = {}, moment.now
        for orc in moment.site.all(OrcModel) if bus == Commodity.HEAT else ():
            doubt = now.obedience.get(orc.unit)
            net_kw = min(moment.told_kw[orc.unit], doubt.most_kw if doubt else inf)
            offered_kw[orc.unit] = orc.recoverable_kw(net_kw, now.air_c)
        return float(self.usable_kw(offered_kw, now.heat_demand_kw))

    def _stages(self, units: Collection[str]) -> Iterator[tuple[float, list[str]]]:
        """Shares of the demand, each with the ORCs that reach beyond it."""
        reaches = {unit: dict(self.reaches).get(unit, 1.0) for unit in units}
        for share in sorted({0.0, *reaches.values()}):
            yield share, [unit for unit, reached in reaches.items() if reached > share]
