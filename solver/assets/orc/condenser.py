"""The exchanger that takes the heat of the ORCs' condensers to a site's heat demand."""

from math import inf

from pydantic import Field

from solver.assets.orc.model import OrcModel
from solver.dispatch.moment import Dispatched, Moment
from solver.inputs import Commodity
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

    reach: float = Field(default=1.0, ge=0, le=1)
    """The share of the heat demand that it is hot enough for."""

    def constrain(self, model: SiteModel) -> None:
        if (demand_kw := model.inputs.heat_demand_kw) is not None:
            heat = model.variable("condenser_kw", upper=self.reach * demand_kw.clip(0))
            model.at_most(heat, model.recoverable_kw)
            model.heat_kw += heat
            model.rejected_kw -= heat

    def replay(self, replay: Replay) -> None:
        heat, demand_kw = replay.schedule["condenser_kw"], replay.inputs.heat_demand_kw
        wanted_kw = 0.0 if demand_kw is None else self.reach * demand_kw.clip(0)
        replay.within("the condensers' heat", heat, 0, replay.recoverable_kw.clip(max=wanted_kw))
        replay.heat_kw += heat
        replay.rejected_kw -= heat

    def wanted_kw(self, moment: Moment) -> float:
        return self.reach * max(moment.now.heat_demand_kw, 0.0)

    def unasked_kw(self, moment: Moment, bus: Commodity) -> float:
        """Of an ORC that warms up, or is otherwise short of its setpoint, only what it makes."""
        heat_kw, now = 0.0, moment.now
        for orc in moment.site.all(OrcModel) if bus == Commodity.HEAT else ():
            doubt = now.obedience.get(orc.unit)
            net_kw = max(min(moment.told_kw[orc.unit], doubt.most_kw if doubt else inf), 0.0)
            heat_kw += orc.heat_share * float(orc.heat_for(net_kw, now.air_c) - net_kw)
        return min(heat_kw, self.wanted_kw(moment))
