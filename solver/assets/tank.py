"""A heat store between the collectors and the ORC."""

import numpy as np

from solver.assets.asset import Asset, Penalty, Replay, SiteModel
from solver.inputs import Floats, SiteState
from solver.parameters import Fraction, NonNegative, Signed


class Tank(Asset):
    columns = ("tank_kwh",)

    capacity_kwh: NonNegative
    loss_per_hour: Fraction = 0.0
    end_value_per_kwh: Signed | None = None

    def retention(self, hours: Floats) -> Floats:
        """The share of the stored heat that is still there after each step."""
        return np.power(1 - self.loss_per_hour, hours)

    def ceiling_kwh(self, state: SiteState) -> float:
        return max(self.capacity_kwh, state.tank_kwh)

    def raise_penalty(self, penalty: Penalty) -> None:
        penalty.tank_per_kwh = self.end_value_per_kwh or 0.0
        penalty.outweigh(self.end_value_per_kwh)

    def constrain(self, model: SiteModel) -> None:
        self.raise_penalty(model.unserved)
        hours, state = model.inputs.hours, model.inputs.state
        level = model.variable("tank_kwh", upper=self.ceiling_kwh(state))
        model.solar_kw += (
            level.earlier(initial=state.tank_kwh) * self.retention(hours) - level
        ) / hours
        model.pay(level.last() * -(self.end_value_per_kwh or 0.0))

    def replay(self, replay: Replay) -> None:
        self.raise_penalty(replay.unserved)
        hours, state, level = replay.inputs.hours, replay.inputs.state, replay.schedule.tank_kwh
        replay.within("the tank's level", level, 0, self.ceiling_kwh(state))
        before = np.concatenate(([state.tank_kwh], level[:-1]))
        replay.solar_kw += (before * self.retention(hours) - level) / hours
        replay.end_value += (self.end_value_per_kwh or 0.0) * float(level[-1])
