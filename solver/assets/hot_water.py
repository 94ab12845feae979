"""Hot water from the ORC's plant, after Vittorini and others.

It comes from a low-temperature tank that the condenser feeds, then from the hot tank, and last from
an electric backup heater, so it is always met.
"""

from typing import Self

import numpy as np
from pydantic import model_validator

from solver.assets.asset import Asset, Replay, SiteModel
from solver.inputs import Floats, Inputs
from solver.parameters import WATER_KWH_PER_L_K, Efficiency, Fraction, NonNegative, Temperature


class HotWater(Asset):
    columns = ("low_water_kw", "tank_water_kw", "backup_kw", "low_tank_kwh")

    supply_c: Temperature = 45.0
    cold_c: Temperature = 10.0
    low_tank_litres: NonNegative = 0.0
    loss_per_hour: Fraction = 0.0
    condenser_share: Efficiency = 0.9

    @model_validator(mode="after")
    def _warms(self) -> Self:
        if self.supply_c <= self.cold_c:
            raise ValueError("supply_c must be above cold_c")
        return self

    @property
    def kwh_per_l(self) -> float:
        return WATER_KWH_PER_L_K * (self.supply_c - self.cold_c)

    @property
    def low_tank_kwh(self) -> float:
        return self.low_tank_litres * self.kwh_per_l

    def need_kw(self, inputs: Inputs) -> Floats:
        return inputs.required("hot_water_l_h") * self.kwh_per_l

    def constrain(self, model: SiteModel) -> None:
        hours = model.inputs.hours
        need_kw = self.need_kw(model.inputs)
        held_kwh = model.inputs.state.low_tank_kwh
        low, hot, backup = (model.variable(name, upper=need_kw) for name in self.columns[:3])
        level = model.variable("low_tank_kwh", upper=max(self.low_tank_kwh, held_kwh))
        kept = level.earlier(initial=held_kwh) * (1 - self.loss_per_hour) ** hours
        # What the low tank cannot take goes to the cooler.
        model.at_most(level, kept + (model.rejected_kw * self.condenser_share - low) * hours)
        model.equal(low + hot + backup, need_kw)
        model.solar_kw -= hot
        model.power_kw -= backup
        model.may_go_short_kw = model.may_go_short_kw + need_kw

    def replay(self, replay: Replay) -> None:
        schedule = replay.schedule
        hours = replay.inputs.hours
        need_kw = self.need_kw(replay.inputs)
        flows = [getattr(schedule, name) for name in self.columns[:3]]
        held_kwh = replay.inputs.state.low_tank_kwh
        for flow in flows:
            replay.within("a source of hot water", flow, 0, need_kw)
        replay.same("the hot water met", np.sum(flows, axis=0), need_kw)
        kept = np.append(held_kwh, schedule.low_tank_kwh[:-1]) * (1 - self.loss_per_hour) ** hours
        most_kwh = (
            kept + (replay.rejected_kw * self.condenser_share - schedule.low_water_kw) * hours
        )
        most_kwh = np.minimum(most_kwh, max(self.low_tank_kwh, held_kwh))
        replay.within("the low tank's level", schedule.low_tank_kwh, 0, most_kwh)
        replay.solar_kw -= schedule.tank_water_kw
        replay.power_kw -= schedule.backup_kw
        replay.may_go_short_kw = replay.may_go_short_kw + need_kw
