"""Whether an ORC should run now, and at what load: by what it earns and what it leaves."""

from dataclasses import dataclass, replace
from datetime import timedelta
from functools import cached_property
from math import inf

import numpy as np

from solver.assets.orc.condenser import Condenser
from solver.assets.orc.model import OrcModel
from solver.assets.orc.runs import Earnings, heat_per_kwh
from solver.dispatch.merit_order import Supply
from solver.dispatch.meter import Meter
from solver.dispatch.moment import WORTH_A_MOVE, Controlled, Dispatched, Guide, Moment
from solver.inputs import Floats
from solver.parameters import in_hours

_SAVED_FOR_GOOD = 0.5
"""Of what the condenser gives to a store now. A later run would have given the rest."""
_LOADS = np.linspace(0, 1, 25)
_WORTH_A_SWITCH_H, _WORTH_ANOTHER_H, _SETTLED_AFTER = 0.005, 0.1, timedelta(minutes=15)
"""So that it does not cycle, a start or stop must gain as much as that long at full power: the
second figure just after a switch, falling to the first."""
_ALWAYS_WORTH_IT = 0.2
"""A gain of this share of full power is enough, however little is left of the step."""
_ONCE = np.zeros(1)


@dataclass(frozen=True, eq=False)
class Choice:
    """Worths are of the rest of the step, if the readings last, and of all the time after it."""

    orc: OrcModel
    moment: Moment
    guide: Guide
    left_kw: float
    """The heat that it can have."""

    def best_load(self, low_kw: float, high_kw: float) -> tuple[float, float]:
        """And its worth. Also tried are the loads at the tank's ends, and where prices change."""
        orc, moment, hours, air_c = self.orc, self.moment, self.moment.hours, self.moment.now.air_c
        last_kw = (moment.now.previous_kw or {}).get(orc.unit, 0.0)
        ends_kwh = self.guide.runs[orc.unit].levels_kwh[[0, -1]]
        to_ends_kw = self.left_kw - moment.bought_heat()[0] - ends_kwh / hours
        marks_kw = (
            orc.net_from(to_ends_kw.clip(0), air_c),
            -self._earnings.power.edges_kw,
            [last_kw],
        )
        high_kw = min(high_kw, max(low_kw, float(orc.net_from(max(self.left_kw, 0.0), air_c))))
        loads_kw = np.concatenate((low_kw + (high_kw - low_kw) * _LOADS, *marks_kw))
        loads_kw = np.append(loads_kw, self.guide.planned_kw(orc)).clip(low_kw, high_kw)

        gain, heat_kw = self._earnings.running(loads_kw)
        lasting = (max(self.left_kw - orc.stop_kwh / hours, 0.0) / heat_kw.clip(1e-9)).clip(max=1)
        for unit in moment.site.all(Dispatched):
            heat_kw = heat_kw - _SAVED_FOR_GOOD * unit.saved_kw(moment, heat_kw - loads_kw)
        worth = gain * lasting * hours + self._afterwards(heat_kw * lasting, on=True)
        moved = WORTH_A_MOVE * abs(self.guide.buy_per_kwh) * hours * abs(loads_kw - last_kw)
        best = int((worth - moved * bool(last_kw)).argmax())
        return loads_kw.item(best), worth.item(best)

    def is_to_run(self, running_worth: float) -> bool:
        """It keeps to the plan's on or off while peers count on that."""
        if self._meter.peers_kw:
            return self._is_planned
        orc, hours = self.orc, self.moment.hours
        state = orc.state_in(self.moment.now.state)
        fresh = max(1 - state.orc_since / _SETTLED_AFTER, 0.0)
        margin_h = min(_WORTH_A_SWITCH_H + _WORTH_ANOTHER_H * fresh, _ALWAYS_WORTH_IT * hours)
        margin = margin_h * orc.max_kw * abs(self.guide.buy_per_kwh)
        gain = running_worth - self._idle_worth(orc.standby_kw, 0.0, on=False)
        return (
            gain > -margin if state.orc_running else gain > margin + self._start_cost(running_worth)
        )

    def _start_cost(self, running_worth: float) -> float:
        orc, hours = self.orc, self.moment.hours
        typical_per_kwh = heat_per_kwh(orc, self.guide.inputs.buy_per_kwh)
        cost = self._earnings.start_cost(hours, typical_per_kwh, _ONCE).item()
        if not orc.warm_up:
            return cost
        lost = running_worth - self._idle_worth(orc.auxiliary_kw, orc.warming_kw, on=True)
        return cost + min(in_hours(orc.warm_up) / hours, 1.0) * max(lost, 0.0)

    def _idle_worth(self, taken_kw: float, heat_kw: float, *, on: bool) -> float:
        paid = self._earnings.taking(taken_kw, _ONCE) * self.moment.hours
        return float((paid + self._afterwards(_ONCE + heat_kw, on=on))[0])

    def _afterwards(self, heat_kw: Floats, *, on: bool) -> Floats:
        orc, hours, (bought_kw, per_kwh) = self.orc, self.moment.hours, self.moment.bought_heat()
        state, held = orc.state_in(self.moment.now.state), orc.shortest_run if on else orc.min_down
        held_h = in_hours(orc.held_for(state) if on == state.orc_running else held) - hours
        left_kwh = (self.left_kw - bought_kw - heat_kw) * hours
        value = self.guide.runs[orc.unit].at(self.guide.step, left_kwh, on=on, held_h=held_h)
        return np.asarray(value + per_kwh * left_kwh.clip(max=0))

    @property
    def _is_planned(self) -> bool:
        return self.guide.planned(self.orc.key("orc_on")) > 0.5

    @cached_property
    def _meter(self) -> Meter:
        """A passing peak above the import limit is no reason to start."""
        meter = self.moment.grid_meter(self.guide)
        return meter if self._is_planned else replace(meter, most_import_kw=inf)

    @cached_property
    def _earnings(self) -> Earnings:
        """A machine whose turn is still to come is taken to run as planned."""
        orc, moment, guide, now = self.orc, self.moment, self.guide, self.moment.now
        units = (unit for unit in moment.site.all(Controlled) if unit.makes_power)
        later = (unit for unit in units if unit.unit not in (*moment.offers, orc.unit))
        demand_kw = now.demand_kw - sum(map(guide.planned_kw, later))
        edges_kw, prices = self._meter.supply(list(moment.offers.values()), demand_kw, orc.max_kw)
        dearest = guide.inputs.unserved_per_kwh
        power = Supply(edges_kw, prices.clip(-dearest, dearest))
        condenser, heat_prices = moment.site.get(Condenser), guide.inputs.heat_buy_per_kwh
        if not (condenser and orc.heat_share and moment.site.heat and heat_prices is not None):
            return Earnings(orc, power, now.air_c)
        others_kw = {}
        for other in (each for each in moment.site.all(OrcModel) if each is not orc):
            offer = moment.offers.get(other.unit)
            net_kw = offer.usual_kw if offer else guide.planned_kw(other)
            others_kw[other.unit] = other.recoverable_kw(net_kw, now.air_c)
        unmet_kw = now.heat_demand_kw - max(guide.planned("solar_heat_kw"), 0.0)
        unmet_kw -= float(condenser.usable_kw(others_kw, now.heat_demand_kw))
        room_kw = float(condenser.room_kw(orc.unit, others_kw, now.heat_demand_kw))
        heat = Supply(np.zeros(0), heat_prices[guide.step, None])
        return Earnings(orc, power, now.air_c, heat, max(min(room_kw, unmet_kw), 0.0))
