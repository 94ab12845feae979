"""A smart boiler: a full, mixed water tank with an electric heater and a heat exchanger.

With `level` the heat above the cold water's temperature, and `C` the tank's heat capacity:

    d level / dt = heat in - (draw / litres + loss / C) * level + loss * (room - cold)

Each step uses the exact solution, so a draw larger than the tank is still right.
"""

from typing import NamedTuple, Self

import numpy as np
from pydantic import model_validator

from solver.assets.asset import Asset, Penalty, Replay, SiteModel
from solver.inputs import Floats, Inputs
from solver.milp.expression import Factor
from solver.parameters import (
    WATER_KWH_PER_L_K,
    Efficiency,
    NonNegative,
    Positive,
    Signed,
    Temperature,
)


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


class WaterHeater(Asset):
    columns = ("water_heater_kw", "exchanger_kw", "water_short_kw", "water_heater_kwh")

    litres: Positive
    heater_kw: NonNegative
    heater_efficiency: Efficiency = 1.0
    exchanger_kw: NonNegative = 0.0
    min_c: Temperature = 55.0
    max_c: Temperature = 75.0
    cold_c: Temperature = 10.0
    room_c: Temperature = 20.0
    loss_w_k: NonNegative = 0.0
    end_value_per_kwh: Signed | None = None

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
        self.raise_penalty(model.unserved)
        inputs, (floor, ceiling) = model.inputs, self.band_kwh
        mixing, held_kwh = self._mixing(inputs), inputs.state.water_heater_kwh
        heater = model.variable("water_heater_kw", upper=self.heater_kw)
        exchanger = model.variable("exchanger_kw", upper=self._most_exchanged_kw(inputs))
        short = model.variable("water_short_kw")
        level = model.variable("water_heater_kwh", lower=floor, upper=max(ceiling, held_kwh))
        heat = heater * self.heater_efficiency + exchanger + short + mixing.from_room_kw
        model.equal(level, level.earlier(initial=held_kwh) * mixing.kept + heat * mixing.gain_h)
        model.power_kw -= heater
        model.heat_kw -= exchanger
        model.pay(short * model.unserved.per_kwh * inputs.hours)
        model.pay(level.last() * -(self.end_value_per_kwh or 0.0))

    def replay(self, replay: Replay) -> None:
        self.raise_penalty(replay.unserved)
        inputs, schedule, (floor, ceiling) = replay.inputs, replay.schedule, self.band_kwh
        level, held_kwh = schedule.water_heater_kwh, inputs.state.water_heater_kwh
        heater, exchanger, short = (getattr(schedule, name) for name in self.columns[:3])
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

    def _mixing(self, inputs: Inputs) -> Mixing:
        return self.mixing(inputs.required("hot_water_l_h"), inputs.hours)

    def _most_exchanged_kw(self, inputs: Inputs) -> Floats:
        """The exchanger has a thermostat at `min_c`, so it cannot be used to store heat."""
        floor = self.band_kwh[0]
        before = np.full(inputs.steps, floor)
        before[0] = min(floor, inputs.state.water_heater_kwh)
        holding_kw = self._mixing(inputs).heat_kw(before, floor)
        return holding_kw.clip(0, self.exchanger_kw * (inputs.heat_demand_kw is not None))
