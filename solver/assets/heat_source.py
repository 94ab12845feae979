"""Waste heat, a biomass boiler or a well, which feeds the same loop as the collectors."""

import numpy as np

from solver.dispatch.moment import Dispatched, Moment
from solver.dispatch.valuation import Source, Use, Valuation, Valued
from solver.inputs import Floats, Inputs
from solver.parameters import NonNegative
from solver.schedule import Schedule
from solver.site.asset import Penalty, Replay, SiteModel

AVAILABLE = "source_available_kw"


class HeatSource(Dispatched, Valued):
    """It takes no setpoint. Free heat fills the tank; heat with a cost makes up what is drawn."""

    kind, order, noun, columns = "heat_source", 15, "heat source", ("source_kw",)

    steady_kw: NonNegative | None = None
    """What it always has, if that is not a series."""
    cost_per_kwh: NonNegative = 0.0

    def raise_penalty(self, penalty: Penalty) -> None:
        penalty.solar_per_kwh = max(penalty.solar_per_kwh, self.cost_per_kwh)
        penalty.outweigh(self.cost_per_kwh)

    def constrain(self, model: SiteModel) -> None:
        heat = model.variable("source_kw", upper=self._available_kw(model.inputs))
        if self.cost_per_kwh and model.solar_kw.terms:
            model.at_most(model.solar_kw * -1.0, 0.0)
        model.solar_kw += heat
        model.pay(heat * self.cost_per_kwh * model.inputs.hours)

    def replay(self, replay: Replay) -> None:
        heat = replay.schedule["source_kw"]
        replay.within("the source's heat", heat, 0, self._available_kw(replay.inputs))
        if self.cost_per_kwh:
            scale_kw = replay.solar_scale_kw
            replay.within("the sun's heat", replay.solar_kw + scale_kw, scale_kw, np.inf)
        replay.solar_kw += heat
        replay.solar_scale_kw = replay.solar_scale_kw + heat
        replay.running_cost += self.cost_per_kwh * replay.energy(heat)

    def unused_kw(self, inputs: Inputs, schedule: Schedule) -> Floats:
        """Free heat that a schedule lets go."""
        return (self._available_kw(inputs) - schedule["source_kw"]) * (not self.cost_per_kwh)

    def solar_supply(self, valuation: Valuation) -> tuple[Floats, Floats] | None:
        return (
            None
            if self.cost_per_kwh
            else (self._ensemble_kw(valuation), 0 * valuation.inputs.hours)
        )

    def bought_heat(self, valuation: Valuation) -> Source | None:
        return (self.cost_per_kwh, self._ensemble_kw(valuation)) if self.cost_per_kwh else None

    def solar_use(self, valuation: Valuation) -> Use | None:
        """Where stored heat is worth more than its own, it spares the tank."""
        if not self.cost_per_kwh:
            return None
        spared_kw = self._ensemble_kw(valuation)[..., None] * np.array([0, -1])
        return spared_kw, np.full((1, 1, 1), self.cost_per_kwh)

    def solar_kw(self, moment: Moment) -> float:
        return moment.now.value(AVAILABLE) if self.steady_kw is None else self.steady_kw

    def free_kw(self, moment: Moment) -> float:
        return 0.0 if self.cost_per_kwh else self.solar_kw(moment)

    def bought_kw(self, moment: Moment) -> tuple[float, float] | None:
        return (self.solar_kw(moment), self.cost_per_kwh) if self.cost_per_kwh else None

    def _available_kw(self, inputs: Inputs) -> Floats:
        if self.steady_kw is None:
            return inputs.required(AVAILABLE).clip(0)
        return np.full(inputs.steps, self.steady_kw)

    def _ensemble_kw(self, valuation: Valuation) -> Floats:
        if self.steady_kw is None:
            return valuation.ensemble[AVAILABLE].T.clip(0)
        return np.full(valuation.ensemble["demand_kw"].T.shape, self.steady_kw)
