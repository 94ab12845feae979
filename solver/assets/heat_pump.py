"""An electric heat pump on the heat bus: heat = cop * power.

Where the COP follows the air, it is a share of an ideal machine's:

    cop = carnot_share * (supply_c + 273.15) / (supply_c - air_c)
"""

import numpy as np
from pydantic import Field

from solver.dispatch.merit_order import NOTHING, Block, Offer
from solver.dispatch.moment import (
    TIE_BREAK,
    Controlled,
    Guide,
    Moment,
    Rank,
    blocks_between,
    offer_of,
)
from solver.dispatch.valuation import Source, Valuation, Valued
from solver.inputs import Commodity, Floats, Inputs
from solver.milp.expression import Factor
from solver.parameters import Efficiency, NonNegative, Temperature
from solver.schedule import Schedule
from solver.site.asset import Penalty, Range, Replay, SiteModel, Sizable, Worth

COP = "heat_pump_cop"
LOWEST_COP, HIGHEST_COP = 1.0, 15.0
_LEAST_LIFT_K = 15.0
"""The exchangers need this much, however warm the air is."""


class HeatPump(Controlled, Valued):
    """Its setpoint is its electric power, at most 0."""

    kind, order, noun = "heat_pump", 77, "heat pump"
    columns, flows = ("heat_pump_kw", "heat_pump_heat_kw"), ("", "heat_pump_kw")
    heat_flows, size = ("heat_pump_heat_kw", ""), Sizable("max_kw", "kW")
    doing, serves_heat = ("", "running the heat pump"), True

    max_kw: NonNegative
    steady_cop: float | None = Field(default=None, ge=LOWEST_COP, le=HIGHEST_COP)
    """If the COP neither is a series nor follows the air."""
    follows_the_air: bool = False
    supply_c: Temperature = 45.0
    carnot_share: Efficiency = 0.4
    is_alone: bool = False
    """The site has neither a boiler nor district heat, so it would run without a plan too."""

    @property
    def rated_kw(self) -> Range:
        return -self.max_kw, 0.0

    @property
    def series(self) -> str:
        """The key of the series on which its COP depends, if on any."""
        return "" if self.steady_cop else "air_c" if self.follows_the_air else COP

    def cop_at(self, value: Factor) -> Floats:
        """For a value of `series`."""
        if self.follows_the_air:
            lift_k = np.maximum(self.supply_c - value, _LEAST_LIFT_K)
            value = self.carnot_share * (self.supply_c + 273.15) / lift_k
        return np.asarray(np.clip(self.steady_cop or value, LOWEST_COP, HIGHEST_COP))

    def cops(self, inputs: Inputs) -> Floats:
        given = inputs.required(self.series) if self.series else 0.0
        return np.broadcast_to(self.cop_at(given), inputs.steps)

    def raise_penalty(self, penalty: Penalty) -> None:
        """Nothing sheds electric demand, so a plan must not count on that to make heat."""
        penalty.power_factor = max(penalty.power_factor, 2 * float(self.cops(penalty.inputs).max()))

    def bound_worth(self, worth: Worth) -> None:
        made_for = worth.power / float(self.cops(worth.inputs).mean())
        worth.heat = made_for if self.is_alone else min(worth.heat, made_for)

    def constrain(self, model: SiteModel) -> None:
        cops = self.cops(model.inputs)
        power = model.variable("heat_pump_kw", upper=self._most_kw(model.inputs))
        heat = model.variable("heat_pump_heat_kw", upper=self.max_kw * cops)
        model.equal(heat, power * cops)
        model.power_kw -= power
        model.heat_kw += heat

    def replay(self, replay: Replay) -> None:
        power, heat = self.columns_in(replay.schedule)
        replay.within("the heat pump", power, 0, self._most_kw(replay.inputs))
        replay.same("the heat pump's COP", heat, power * self.cops(replay.inputs))
        replay.power_kw -= power
        replay.heat_kw += heat

    def grid_only_kw(self, inputs: Inputs) -> Factor:
        if not self.is_alone:
            return 0.0
        return (inputs.required("heat_demand_kw") / self.cops(inputs)).clip(0, self.max_kw)

    def source(self, valuation: Valuation, bus: Commodity) -> Source | None:
        if bus == self.bus:
            return None
        cops = self.cops(valuation.inputs)
        return valuation.inputs.buy_per_kwh / cops, self.max_kw * cops[:, None]

    def scheduled_kw(self, schedule: Schedule, bus: Commodity) -> Floats:
        return self.power_in(schedule) if bus == self.bus else schedule["heat_pump_heat_kw"]

    def offer(self, moment: Moment, guide: Guide) -> Offer:
        """A kWh is worth the heat that it replaces. Between equals, the plan decides."""
        if moment.heat_supply is None:
            return Offer(guide.planned_kw(self))
        offer = offer_of(*self._blocks(moment, guide.inputs.unserved_per_kwh))
        return moment.steadied(self, offer.leaning_to(guide.planned_kw(self), TIE_BREAK), guide)

    def offer_by_rule(self, moment: Moment) -> Offer:
        """As its thermostat would: after the sun's heat, and before heat that is paid for."""
        if moment.heat_supply is None:
            return NOTHING
        edges_kw, ranks = self._blocks(moment, Rank.IMPORT)
        unwanted = int((ranks < Rank.COSTLY * self._cop(moment)).sum())
        return Offer(edges_kw.item(unwanted), [Block(0.0, Rank.IMPORT + 1)])

    def unasked_kw(self, moment: Moment, bus: Commodity) -> float:
        """If it does not follow, the others make up for the heat that it really gives."""
        if bus == self.bus:
            return 0.0
        power_kw = moment.told_kw.get(self.unit, 0.0)
        if power_kw and (doubt := moment.now.obedience.get(self.unit)):
            power_kw = min(max(power_kw, doubt.least_kw), doubt.most_kw)
        return -power_kw * self._cop(moment)

    def _blocks(self, moment: Moment, dearest: float) -> tuple[Floats, Floats]:
        """From full power to none: the edges, and what giving up each kWh costs in other heat."""
        assert moment.heat_supply
        (heat_edges_kw, per_kwh), cop = moment.heat_supply, self._cop(moment)
        wanted_kw = min(max(heat_edges_kw.item(0) / cop, -self.max_kw), 0.0)
        edges_kw, middles_kw = blocks_between((wanted_kw, 0.0), heat_edges_kw / cop)
        replaced = per_kwh[heat_edges_kw.searchsorted(middles_kw * cop)]
        return edges_kw, cop * np.minimum(replaced, dearest)

    def _cop(self, moment: Moment) -> float:
        return float(self.cop_at(moment.now.value(self.series)))

    def _most_kw(self, inputs: Inputs) -> float:
        return 0.0 if inputs.heat_demand_kw is None else self.max_kw
