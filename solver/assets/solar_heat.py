"""The exchanger that takes the heat of the collectors and the tank to a site's heat demand."""

import numpy as np

from solver.assets.orc import Orc
from solver.assets.tank import LeftHeat, Tank
from solver.dispatch.merit_order import Block, Offer
from solver.dispatch.moment import (
    TIE_BREAK,
    Controlled,
    Guide,
    Moment,
    Rank,
    blocks_between,
    offer_of,
)
from solver.dispatch.valuation import Use, Valuation, Valued
from solver.inputs import Commodity
from solver.parameters import NonNegative
from solver.site.asset import Range, Replay, SiteModel


class SolarHeat(Controlled, Valued):
    kind, order = "solar_heat", 80
    columns, flows = ("solar_heat_kw",), ("solar_heat_kw", "")
    bus, doing = Commodity.HEAT, ("using solar heat", "filling the tank")

    max_kw: NonNegative
    intake_kw: NonNegative = 0.0
    """How fast the tank can be filled from the other side. One that drives an ORC is too hot."""

    @property
    def rated_kw(self) -> Range:
        return -self.intake_kw, self.max_kw

    def constrain(self, model: SiteModel) -> None:
        heat = model.variable("solar_heat_kw", lower=-self.intake_kw, upper=self.max_kw)
        model.solar_kw -= heat
        model.heat_kw += heat

    def replay(self, replay: Replay) -> None:
        heat = replay.schedule["solar_heat_kw"]
        replay.within("solar heat", heat, -self.intake_kw, self.max_kw)
        replay.solar_kw -= heat
        replay.heat_kw += heat

    @property
    def pays_for_stored_heat(self) -> bool:
        return True

    def solar_use(self, valuation: Valuation) -> Use:
        spare_kw, prices = valuation.spare(self.bus, without=self)
        return np.clip(-spare_kw, *self.rated_kw), prices[..., 1:-1]

    def offer(self, moment: Moment, guide: Guide) -> Offer:
        left_kw, (low, high) = moment.solar_kw(), self._range_kw(moment)
        heat = LeftHeat.of(moment, guide)
        if not (heat.curves or heat.bought_kw):
            return Offer(low, [Block(high, -TIE_BREAK)])
        edges_kw, middles_kw = blocks_between((low, high), left_kw - heat.edges_kw)
        value = heat.per_kwh(left_kw - middles_kw)
        return offer_of(edges_kw, value).leaning_to(guide.planned_kw(self), TIE_BREAK)

    def offer_by_rule(self, moment: Moment) -> Offer:
        return Offer(0.0, [Block(self._range_kw(moment)[1], Rank.STORED_HEAT)])

    def _range_kw(self, moment: Moment) -> Range:
        """It leaves a running ORC the level at which that would stop."""
        site, hours = moment.site, moment.hours
        stops_kwh = (orc.stop_kwh for orc in site.all(Orc) if moment.told_kw[orc.unit])
        left_kw, tank = moment.solar_kw() - max(stops_kwh, default=0.0) / hours, site.get(Tank)
        room_kw = tank.capacity_kwh / hours - left_kw if tank else 0.0
        return -min(self.intake_kw, max(room_kw, 0.0)), min(self.max_kw, max(left_kw, 0.0))
