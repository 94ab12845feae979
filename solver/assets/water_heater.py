"""A smart boiler: a full, mixed water tank with an electric heater and a heat exchanger.

With `level` the heat above the cold water's temperature, and `C` the tank's heat capacity:

    d level / dt = heat in - (draw / litres + loss / C) * level + loss * (room - cold)

Each step uses the exact solution, so a draw larger than the tank is still right.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from pydantic import model_validator

from solver.dispatch.merit_order import Block, Offer
from solver.dispatch.moment import Controlled, Guide, Moment, Rank
from solver.inputs import Commodity, Floats, Inputs
from solver.milp.expression import Factor
from solver.parameters import WATER_KWH_PER_L_K, Efficiency, NonNegative, Positive, Temperature
from solver.site.asset import Penalty, Range, Replay, SiteModel, Store, Worth
from solver.state import UnitState


class Mixing(NamedTuple):
    """level' = kept * level + gain_h * (heat in + from_room_kw)"""

    kept: Floats
    gain_h: Floats
    from_room_kw: float

    def after(self, level_kwh: Factor, heat_kw: Factor) -> Floats:
        return np.asarray(self.kept * level_kwh + self.gain_h * (heat_kw + self.from_room_kw))

    def heat_kw(self, level_kwh: Factor, target_kwh: Factor) -> Floats:
        """What takes the level to the target."""
        return np.asarray((target_kwh - self.kept * level_kwh) / self.gain_h - self.from_room_kw)


@dataclass(frozen=True)
class WaterHeaterState(UnitState, kind="water_heater"):
    water_heater_kwh: float = 0.0


class WaterHeater(Store, Controlled):
    kind, order, several, noun = "water_heater", 75, True, "water heater"
    flows, level, state_type = ("", "water_heater_kw"), "water_heater_kwh", WaterHeaterState
    heat_flows = ("", "exchanger_kw")
    doing = ("", "heating water")
    columns = ("water_heater_kw", "exchanger_kw", "water_short_kw", "water_heater_kwh")

    litres: Positive
    """The tank's volume."""
    heater_kw: NonNegative
    """The heater's electric rating."""
    heater_efficiency: Efficiency = 1.0
    """Heat over power in."""
    exchanger_kw: NonNegative = 0.0
    """The most heat that it takes from the heat bus, to hold `min_c`."""
    min_c: Temperature = 55.0
    """The lowest temperature allowed."""
    max_c: Temperature = 75.0
    """The highest temperature allowed."""
    cold_c: Temperature = 10.0
    """The temperature of the mains."""
    room_c: Temperature = 20.0
    """The temperature around it."""
    loss_w_k: NonNegative = 0.0
    """Its loss for each kelvin above the room."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        fits = self._round_into("min_c", highest=self.max_c)
        if not fits or self.min_c <= max(self.cold_c, self.room_c):
            raise ValueError("min_c must be above cold_c and room_c, and at most max_c")
        return self

    @property
    def kwh_per_k(self) -> float:
        return self.litres * WATER_KWH_PER_L_K

    @property
    def band_kwh(self) -> tuple[float, float]:
        return self.level_kwh(self.min_c), self.level_kwh(self.max_c)

    @property
    def rated_kw(self) -> Range:
        return -self.heater_kw, 0.0

    def temperature_c(self, level_kwh: Factor) -> Factor:
        return self.cold_c + level_kwh / self.kwh_per_k

    def level_kwh(self, temperature_c: float) -> float:
        return (temperature_c - self.cold_c) * self.kwh_per_k

    def mixing(self, draw_l_h: Factor, hours: Factor) -> Mixing:
        loss_kw_k = self.loss_w_k / 1000
        rate = np.asarray(draw_l_h / self.litres + loss_kw_k / self.kwh_per_k) + 1e-12
        gain_h = -np.expm1(-rate * hours) / rate
        return Mixing(np.exp(-rate * hours), gain_h, loss_kw_k * (self.room_c - self.cold_c))

    def raise_penalty(self, penalty: Penalty) -> None:
        penalty.outweigh(self.end_value_per_kwh)

    def constrain(self, model: SiteModel) -> None:
        inputs, (floor, ceiling) = model.inputs, self.band_kwh
        mixing, held_kwh = self._mixing(inputs), self.level_in(inputs.state)
        heater = model.variable(self.key("water_heater_kw"), upper=self.heater_kw)
        exchanger = model.variable(self.key("exchanger_kw"), upper=self._most_exchanged_kw(inputs))
        short = model.variable(self.key("water_short_kw"))
        level = model.variable(
            self.key("water_heater_kwh"), lower=floor, upper=max(ceiling, held_kwh)
        )
        heat = heater * self.heater_efficiency + exchanger + short + mixing.from_room_kw
        model.equal(level, level.earlier(initial=held_kwh) * mixing.kept + heat * mixing.gain_h)
        model.power_kw -= heater
        model.heat_kw -= exchanger
        model.pay(short * model.unserved.per_kwh * inputs.hours)
        model.pay(level.last() * -(self.end_value_per_kwh or 0.0))

    def replay(self, replay: Replay) -> None:
        inputs, (floor, ceiling) = replay.inputs, self.band_kwh
        heater, exchanger, short, level = self.columns_in(replay.schedule)
        held_kwh = self.level_in(inputs.state)
        replay.within("the water heater", heater, 0, self.heater_kw)
        replay.within("its exchanger", exchanger, 0, self._most_exchanged_kw(inputs))
        replay.within("the water's shortfall", short, 0, np.inf)
        replay.within("the water's temperature", level, floor, max(ceiling, held_kwh))
        heat_kw = heater * self.heater_efficiency + exchanger + short
        mixed = self._mixing(inputs).after(np.append(held_kwh, level[:-1]), heat_kw)
        replay.same("the water's energy balance", level, mixed)
        replay.power_kw -= heater
        replay.heat_kw -= exchanger
        replay.end_value += (self.end_value_per_kwh or 0.0) * float(level[-1])
        replay.go_short(short, "heat is missing to keep the water at min_c")

    def earns_per_kwh(self, worth: Worth) -> float:
        by_exchanger = self.exchanger_kw and worth.has_heat_bus
        return min(worth.power, worth.heat) if by_exchanger else worth.power

    def grid_only_kw(self, inputs: Inputs) -> Floats:
        floor = self.band_kwh[0]
        return self._mixing(inputs).heat_kw(floor, floor) / self.heater_efficiency

    def offer(self, moment: Moment, guide: Guide) -> Offer:
        """It makes for the planned temperature, and gives way only to the import limit."""
        heater_kw, exchanger_kw, _, level_kwh = (guide.planned(self.key(c)) for c in self.columns)
        low, high = self._range_kw(moment)
        target_kw = self._power_kw(moment, level_kwh) + exchanger_kw / self.heater_efficiency
        target_kw = min(max(target_kw * (heater_kw > 0), low), high)
        return Offer(target_kw, [Block(high, guide.inputs.unserved_per_kwh)])

    def offer_by_rule(self, moment: Moment) -> Offer:
        low, high = self._range_kw(moment)
        return Offer(low, [Block(high, Rank.HEAT_LESS)])

    def unasked_kw(self, moment: Moment, bus: Commodity) -> float:
        """The exchanger takes what the heater leaves missing at `min_c`."""
        if bus == self.bus:
            return 0.0
        heated_kw = -moment.told_kw[self.unit] * self.heater_efficiency
        missing_kw = self._heat_kw(moment, self.band_kwh[0]) - heated_kw
        return -min(max(missing_kw, 0.0), self.exchanger_kw)

    def _range_kw(self, moment: Moment) -> Range:
        least_kw, most_kw = (self._power_kw(moment, level_kwh) for level_kwh in self.band_kwh)
        by_exchanger_kw = self.exchanger_kw / self.heater_efficiency if moment.site.heat else 0.0
        return most_kw, min(least_kw + by_exchanger_kw, 0.0)

    def _power_kw(self, moment: Moment, target_kwh: float) -> float:
        """The heater's, at most 0, that takes the water as near to a level as it can."""
        power_kw = self._heat_kw(moment, target_kwh) / self.heater_efficiency
        return -min(max(power_kw, 0.0), self.heater_kw)

    def _heat_kw(self, moment: Moment, target_kwh: float) -> float:
        mixing = self.mixing(moment.now.value(self.key("hot_water_l_h")), moment.hours)
        return float(mixing.heat_kw(self.level_in(moment.now.state), target_kwh))

    def _mixing(self, inputs: Inputs) -> Mixing:
        return self.mixing(inputs.required(self.key("hot_water_l_h")), inputs.hours)

    def _most_exchanged_kw(self, inputs: Inputs) -> Floats:
        """The exchanger has a thermostat at `min_c`, so it cannot be used to store heat."""
        floor = self.band_kwh[0]
        before = np.full(inputs.steps, floor)
        before[0] = min(floor, self.level_in(inputs.state))
        holding_kw = self._mixing(inputs).heat_kw(before, floor)
        return holding_kw.clip(0, self.exchanger_kw * (inputs.heat_demand_kw is not None))
