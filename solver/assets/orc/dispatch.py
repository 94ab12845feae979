"""An ORC in dispatch and in the valuation of stores. All of a site's ORCs share one solar loop."""

from dataclasses import replace
from math import inf

import numpy as np

from solver.assets.orc.choice import Choice
from solver.assets.orc.model import OrcModel
from solver.assets.orc.runs import runs_of
from solver.assets.tank import LeftHeat, tank_kwh
from solver.dispatch.commitment import RunValues
from solver.dispatch.merit_order import NOTHING, Block, Offer
from solver.dispatch.moment import (
    TIE_BREAK,
    Controlled,
    Dispatched,
    Guide,
    Moment,
    Rank,
    blocks_between,
    offer_of,
)
from solver.dispatch.valuation import Source, Use, Valuation, Valued
from solver.inputs import SOURCE_C, Commodity
from solver.parameters import in_hours
from solver.site.asset import Range

_ALSO_DRAW = ("tank", "solar_heat", "hot_water")


class Orc(OrcModel, Controlled, Valued):
    """An Organic Rankine Cycle unit: it turns the solar loop's heat into net electric power."""

    kind, doing, is_machine = "orc", ("running the ORC", ""), True

    @property
    def rated_kw(self) -> Range:
        return 0.0, self.max_kw

    @property
    def min_load_kw(self) -> float:
        return self.min_kw

    @property
    def is_valued_by_runs(self) -> bool:
        return bool(self.min_kw or (self.heat_share and self.max_kw))

    @property
    def pays_for_stored_heat(self) -> bool:
        return not self.is_valued_by_runs

    def runs(self, valuation: Valuation) -> RunValues | None:
        return runs_of(self, valuation) if self.is_valued_by_runs else None

    def cost_per_hour(self, power_kw: float) -> float:
        return self.cost_per_net_kwh * max(power_kw, 0.0)

    def source(self, valuation: Valuation, bus: Commodity) -> Source | None:
        """With the sun to itself and no tank, it follows the sun."""
        site, schedule = valuation.site, valuation.schedule
        if bus != self.bus or any(unit.kind in _ALSO_DRAW for unit in site.units):
            return None
        if any(unit.bought_heat(valuation) for unit in site.all(Valued)):
            return None
        running = [orc for orc in site.all(Orc) if schedule[orc.key("orc_on")].any()]
        if self not in running:
            return None
        heat_kw = valuation.solar_supply[0] * self._share(running)
        air_c = None if valuation.inputs.air_c is None else valuation.inputs.air_c[:, None]
        sun_kw = np.minimum(self.net_from(heat_kw, air_c), self.limit_kw(air_c))
        return self.cost_per_net_kwh, sun_kw * (sun_kw >= self.min_kw)

    def solar_use(self, valuation: Valuation) -> Use:
        """It runs when it is scheduled to."""
        spare_kw, prices = valuation.spare(self.bus, without=self)
        on = valuation.schedule[self.key("orc_on")][:, None, None] if self.min_kw else 1.0
        orc_kw = np.clip(-spare_kw, on * self.min_kw, on * self.max_kw)
        air_c = valuation.inputs.air_c
        heat_kw = self.heat_for(orc_kw, None if air_c is None else air_c[:, None, None])
        efficiency = (
            np.diff(orc_kw) / np.minimum(np.diff(heat_kw), -1e-9) if self.curve else self.efficiency
        )
        return heat_kw, efficiency * (prices[..., 1:-1] - self.cost_per_net_kwh)

    def offer(self, moment: Moment, guide: Guide) -> Offer:
        """Heat costs what it would be worth in the tank."""
        left_kw = self._heat_kw(moment) - max(guide.planned("solar_heat_kw"), 0.0)
        if self.unit in guide.runs:
            return self._with_reserve(self._best_run(moment, guide, left_kw), moment)
        low, high = self._range_kw(moment, wanted=guide.planned(self.key("orc_on")) > 0.5)
        high = min(high, max(low, float(self.net_from(max(left_kw, 0.0)))))
        offer, heat = Offer(low, [Block(high, self.cost_per_net_kwh)]), LeftHeat.of(moment, guide)
        if heat.curves or heat.bought_kw:
            cuts_kw = self.net_from(left_kw - heat.edges_kw)
            cuts_kw = np.append(cuts_kw, [net_kw for net_kw, _ in self.part_load])
            edges_kw, middles_kw = blocks_between((low, high), cuts_kw)
            heat_per_kwh = np.diff(self.heat_for(edges_kw)) / np.maximum(np.diff(edges_kw), 1e-12)
            value = heat.per_kwh(left_kw - self.heat_for(middles_kw))
            offer = offer_of(edges_kw, self.cost_per_net_kwh + value * heat_per_kwh)
        offer = offer.leaning_to(guide.planned_kw(self), TIE_BREAK)
        return self._with_reserve(moment.steadied(self, offer, guide), moment)

    def _best_run(self, moment: Moment, guide: Guide, left_kw: float) -> Offer:
        """Only a limit or an override moves it from the load that is worth the most."""
        low, high = self._range_kw(moment, wanted=True)
        if not high:
            return NOTHING
        choice = Choice(self, moment, guide, left_kw)
        load_kw, worth = choice.best_load(low, high)
        if not self._range_kw(moment, wanted=choice.is_to_run(worth))[1]:
            return NOTHING
        return Offer(load_kw).with_reserve(low, high)

    def offer_by_rule(self, moment: Moment) -> Offer:
        """The site's own need for heat comes first."""
        now, long_run = (
            moment.now,
            replace(moment, hours=max(in_hours(self.shortest_run), moment.hours)),
        )
        heat_kw = _sun_kw(moment) - now.heat_demand_kw - self._others_kw(moment)
        sun_kw = float(self.net_from(max(heat_kw, 0.0), now.air_c))
        needed = max(sun_kw, moment.short_kw) >= self.min_kw
        lasts = self.state_in(now.state).orc_running or self.most_kw(long_run) >= self.min_kw
        low, high = self._range_kw(moment, wanted=needed and lasts)
        from_sun = Block(min(max(sun_kw, low), high), Rank.SUN_HEAT)
        from_tank = (
            []
            if now.heat_demand_kw > 0
            else [Block(high, Rank.COSTLY if moment.bought_heat()[0] else Rank.STORED_HEAT)]
        )
        return self._with_reserve(Offer(low, [from_sun, *from_tank]), moment)

    def solar_kw(self, moment: Moment) -> float:
        told_kw = moment.told_kw.get(self.unit)
        return -float(self.heat_for(told_kw, moment.now.air_c)) if told_kw else 0.0

    def from_the_sun_kw(self, moment: Moment) -> float:
        return _sun_kw(moment) * self._share(moment.site.all(Orc)) * self.efficiency

    def most_kw(self, moment: Moment) -> float:
        """What it has the heat for, and says that it can give."""
        if self.state_in(moment.now.state).orc_tripped:
            return 0.0
        heat_kw = max(self._heat_kw(moment) - self.stop_kwh / moment.hours, 0.0)
        return min(self._limit_now_kw(moment), float(self.net_from(heat_kw, moment.now.air_c)))

    def _limit_now_kw(self, moment: Moment) -> float:
        """A unit that states its limit knows better than its tables."""
        if (allowed_kw := moment.allowed_kw(self)[1]) < inf:
            return min(self.max_kw, allowed_kw)
        now = moment.now
        return float(
            self.limit_kw(
                None if self.air_is_learnt else now.air_c,
                now.own.get(SOURCE_C, self.source_c(tank_kwh(now.state))),
            )
        )

    def _range_kw(self, moment: Moment, *, wanted: bool) -> Range:
        """The import limit overrules a wish, minimum times both, and heat all three."""
        most_kw, state = self.most_kw(moment), self.state_in(moment.now.state)
        if not self.min_kw:
            return 0.0, most_kw
        wanted = moment.is_wanted(self, otherwise=wanted)
        wanted = wanted or moment.needs_a_machine(running=state.orc_running)
        on = state.orc_running if self.held_for(state) else wanted
        # A run may use the last of the heat; a start needs enough for the whole stretch.
        possible_kw = self.most_kw(moment.held) if state.orc_running else most_kw
        hot_enough = state.orc_running or tank_kwh(moment.now.state) >= self.start_kwh - 1e-6
        if self.warm_up and not state.orc_running:
            warming_kw = self.warming_kw * min(in_hours(self.warm_up) / moment.hours, 1.0)
            hot_enough &= self._heat_kw(moment) >= warming_kw - 1e-6
        if on and hot_enough and possible_kw >= self.min_kw - 1e-6:
            return self.min_kw, max(self.min_kw, most_kw)
        return 0.0, 0.0

    def _with_reserve(self, offer: Offer, moment: Moment) -> Offer:
        if moment.site.grid.has_limits and (offer.highest_kw or not self.min_kw):
            return offer.with_reserve(offer.lowest_kw, self.most_kw(moment.held))
        return offer

    def _heat_kw(self, moment: Moment) -> float:
        return moment.solar_kw() - self._others_kw(moment)

    def _others_kw(self, moment: Moment) -> float:
        """The heat of what other ORCs have offered, and of the minimum load of any that run."""
        heat_kw = 0.0
        for orc in (each for each in moment.site.all(Orc) if each is not self):
            if offer := moment.offers.get(orc.unit):
                heat_kw += float(orc.heat_for(offer.usual_kw, moment.now.air_c))
            elif (state := orc.state_in(moment.now.state)).orc_running and not state.orc_tripped:
                heat_kw += float(orc.heat_for(orc.min_kw, moment.now.air_c))
        return heat_kw

    def _share(self, orcs: list["Orc"]) -> float:
        return self.max_kw / (sum(orc.max_kw for orc in orcs) or 1.0)


def _sun_kw(moment: Moment) -> float:
    return sum(unit.free_kw(moment) for unit in moment.site.all(Dispatched))
