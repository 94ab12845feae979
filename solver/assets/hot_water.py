"""Hot water from the ORC's plant, after Vittorini and others.

It comes from a low-temperature tank that the condenser feeds, then from the hot tank, and last from
an electric backup heater, so it is always met.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from solver.assets.orc.condenser import reach
from solver.dispatch.moment import Dispatched, Moment
from solver.dispatch.valuation import Use, Valuation, Valued
from solver.inputs import Commodity, Floats, Inputs
from solver.parameters import WATER_KWH_PER_L_K, Efficiency, Fraction, NonNegative, Temperature
from solver.site.asset import Replay, SiteModel
from solver.state import UnitState


@dataclass(frozen=True)
class HotWaterState(UnitState, kind="hot_water"):
    low_tank_kwh: float = 0.0


class HotWater(Dispatched, Valued):
    kind, order, state_type = "hot_water", 60, HotWaterState
    flows, level = ("", "backup_kw"), "low_tank_kwh"
    columns = ("low_water_kw", "tank_water_kw", "backup_kw", "low_tank_kwh")

    supply_c: Temperature = 45.0
    """The temperature at the tap."""
    cold_c: Temperature = 10.0
    """The temperature of the mains."""
    low_tank_litres: NonNegative = 0.0
    """The size of the low tank, which the ORC's condenser feeds."""
    loss_per_hour: Fraction = 0.0
    """The share of its heat that the low tank loses in an hour."""
    condenser_share: Efficiency = 0.9
    """The share of the ORC's rejected heat that can reach the low tank."""
    condensing_c: Temperature | None = Field(default=None, exclude=True)
    """If it is below `supply_c`, the low tank can only preheat."""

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
        return self.low_tank_litres * self.kwh_per_l * self.reach

    @property
    def reach(self) -> float:
        """The share of the water's heat that the low tank can give."""
        return reach(self.condensing_c, self.cold_c, self.supply_c)

    def grid_only_kw(self, inputs: Inputs) -> Floats:
        return inputs.required("hot_water_l_h") * self.kwh_per_l

    def constrain(self, model: SiteModel) -> None:
        hours = model.inputs.hours
        need_kw = self.grid_only_kw(model.inputs)
        held_kwh = self.level_in(model.inputs.state)
        low = model.variable("low_water_kw", upper=need_kw * self.reach)
        hot, backup = (model.variable(name, upper=need_kw) for name in self.columns[1:3])
        level = model.variable("low_tank_kwh", upper=max(self.low_tank_kwh, held_kwh))
        kept = level.earlier(initial=held_kwh) * (1 - self.loss_per_hour) ** hours
        # What the low tank cannot take goes to the cooler.
        model.at_most(level, kept + (model.rejected_kw * self.condenser_share - low) * hours)
        model.equal(low + hot + backup, need_kw)
        model.solar_kw -= hot
        model.power_kw -= backup
        model.may_go_short_kw = model.may_go_short_kw + need_kw

    def replay(self, replay: Replay) -> None:
        hours = replay.inputs.hours
        need_kw = self.grid_only_kw(replay.inputs)
        low, hot, backup, level = self.columns_in(replay.schedule)
        held_kwh = self.level_in(replay.inputs.state)
        for flow, share in ((low, self.reach), (hot, 1.0), (backup, 1.0)):
            replay.within("a source of hot water", flow, 0, need_kw * share)
        replay.same("the hot water met", low + hot + backup, need_kw)
        kept = np.append(held_kwh, level[:-1]) * (1 - self.loss_per_hour) ** hours
        most_kwh = kept + (replay.rejected_kw * self.condenser_share - low) * hours
        most_kwh = np.minimum(most_kwh, max(self.low_tank_kwh, held_kwh))
        replay.within("the low tank's level", level, 0, most_kwh)
        replay.solar_kw -= hot
        replay.power_kw -= backup
        replay.may_go_short_kw = replay.may_go_short_kw + need_kw

    def solar_use(self, valuation: Valuation) -> Use:
        """Each trajectory's draw, less the share of it that the low tank is to give."""
        low, hot, backup, _ = self.columns_in(valuation.schedule)
        share = (hot + backup) / (low + hot + backup).clip(1e-9)
        need_kw = valuation.ensemble["hot_water_l_h"].T.clip(0) * self.kwh_per_l * share[:, None]
        return need_kw[..., None] * np.array([1, 0]), valuation.inputs.buy_per_kwh[:, None, None]

    def solar_kw(self, moment: Moment) -> float:
        """What the low tank cannot give comes before all other uses of heat."""
        need_kw = moment.now.value("hot_water_l_h") * self.kwh_per_l
        return min(self.level_in(moment.now.state) / moment.hours, need_kw * self.reach) - need_kw

    def saved_kw(self, moment: Moment, rejected_kw: Floats) -> Floats:
        """What the low tank takes of a condenser's heat, and so spares the hot one later."""
        drawn_kw = moment.now.value("hot_water_l_h") * self.kwh_per_l * self.reach
        room_kw = (self.low_tank_kwh - self.level_in(moment.now.state)) / moment.hours + drawn_kw
        return (rejected_kw * self.condenser_share).clip(0, max(room_kw, 0.0))

    def unasked_kw(self, moment: Moment, bus: Commodity) -> float:
        """The backup heater makes up for want of heat."""
        return min(moment.solar_kw(), 0.0) if bus == Commodity.POWER else 0.0
