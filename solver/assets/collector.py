"""A field of solar thermal collectors."""

import numpy as np
from pydantic import Field

from solver.assets.asset import Asset, Replay, SiteModel
from solver.inputs import USUAL_AIR_C
from solver.milp.expression import Factor
from solver.parameters import Efficiency, NonNegative, Temperature


class Collector(Asset):
    columns = ("collected_kw",)

    area_m2: NonNegative
    efficiency: Efficiency
    """With no heat loss: a datasheet's eta0."""
    a1: NonNegative = 0.0
    a2: NonNegative = 0.0
    inlet_c: Temperature = 60.0
    exchanger_efficiency: Efficiency = 1.0
    full_tank: tuple[float, float] | None = Field(default=None, exclude=True)
    """The level and temperature of a full tank whose water is the inlet; `inlet_c` is then that
    of a half-full one. The field's heat is taken to fall in a straight line through the two."""

    @property
    def feels_the_air(self) -> bool:
        return bool(self.a1 or self.a2)

    def heat_kw(
        self, irradiance_w_m2: Factor, air_c: Factor | None = None, inlet_c: float | None = None
    ) -> Factor:
        """The most heat that the field delivers. What is not taken is defocused."""
        gain_w_m2 = self.efficiency * irradiance_w_m2
        if self.feels_the_air:
            inlet_c = self.inlet_c if inlet_c is None else inlet_c
            above_k = np.maximum(inlet_c - (USUAL_AIR_C if air_c is None else air_c), 0)
            gain_w_m2 = np.maximum(gain_w_m2 - self.a1 * above_k - self.a2 * above_k**2, 0)
        return self.exchanger_efficiency * self.area_m2 / 1000 * gain_w_m2

    def by_level(self, irradiance_w_m2: Factor, air_c: Factor | None) -> tuple[Factor, Factor]:
        """The heat with an empty tank, and how much less for each kWh in the tank."""
        usual_kw = self.heat_kw(irradiance_w_m2, air_c)
        if self.full_tank is None:
            return usual_kw, 0.0
        full_kwh, full_c = self.full_tank
        drop_kw = usual_kw - self.heat_kw(irradiance_w_m2, air_c, full_c)
        return usual_kw + drop_kw, 2 * drop_kw / full_kwh

    def available_kw(
        self, irradiance_w_m2: Factor, air_c: Factor | None, tank_kwh: Factor
    ) -> Factor:
        """With the tank at this level when the step begins."""
        empty_kw, less_per_h = self.by_level(irradiance_w_m2, air_c)
        return (
            empty_kw if self.full_tank is None else np.maximum(empty_kw - less_per_h * tank_kwh, 0)
        )

    def constrain(self, model: SiteModel) -> None:
        """Call this after the tank."""
        inputs = model.inputs
        empty_kw, less_per_h = self.by_level(inputs.irradiance_w_m2, inputs.air_c)
        collected = model.variable("collected_kw", upper=empty_kw)
        model.solar_kw += collected
        if self.full_tank and (level := model.variables.get("tank_kwh")):
            # A reading above full must not make the line fall below zero.
            less_per_h = less_per_h * min(self.full_tank[0] / max(inputs.state.tank_kwh, 1e-9), 1.0)
            model.at_most(
                collected + level.earlier(initial=inputs.state.tank_kwh) * less_per_h, empty_kw
            )

    def replay(self, replay: Replay) -> None:
        inputs, collected = replay.inputs, replay.schedule.collected_kw
        before_kwh: Factor = 0.0
        if self.full_tank:
            shrink = min(self.full_tank[0] / max(inputs.state.tank_kwh, 1e-9), 1.0)
            before_kwh = shrink * np.append(inputs.state.tank_kwh, replay.schedule.tank_kwh[:-1])
        most_kw = self.available_kw(inputs.irradiance_w_m2, inputs.air_c, before_kwh)
        replay.within("collected heat", collected, 0, most_kw)
        replay.solar_kw += collected
