"""A field of solar thermal collectors."""

from typing import Self

import numpy as np
from pydantic import Field

from solver.assets.tank import tank_kwh
from solver.dispatch.moment import Dispatched, Moment
from solver.dispatch.valuation import Valuation, Valued
from solver.inputs import USUAL_AIR_C, Floats, Inputs
from solver.milp.expression import Factor
from solver.parameters import Efficiency, NonNegative, Temperature
from solver.schedule import Schedule
from solver.site.asset import Replay, SiteModel, Sizable


class Collector(Dispatched, Valued):
    """Gives the solar loop as much of the sun's heat as is wanted, and defocuses the rest."""

    kind, order, columns, size = "collector", 10, ("collected_kw",), Sizable("area_m2", "m2")

    area_m2: NonNegative
    """The aperture."""
    efficiency: Efficiency
    """With no heat loss: a datasheet's eta0. `type` or `eta0` may give it."""
    a1: NonNegative = 0.0
    """Heat per m2 is `eta0 * G - a1 * dT - a2 * dT^2`, with `dT` the inlet less the air."""
    a2: NonNegative = 0.0
    """The second coefficient of that loss."""
    inlet_c: Temperature = 60.0
    """The temperature at the inlet."""
    exchanger_efficiency: Efficiency = 1.0
    """The share of the collected heat that reaches the solar loop."""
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
        self, irradiance_w_m2: Factor, air_c: Factor | None, level_kwh: Factor
    ) -> Factor:
        """With the tank at this level when the step begins."""
        empty_kw, less_per_h = self.by_level(irradiance_w_m2, air_c)
        return (
            empty_kw if self.full_tank is None else np.maximum(empty_kw - less_per_h * level_kwh, 0)
        )

    def constrain(self, model: SiteModel) -> None:
        inputs = model.inputs
        empty_kw, less_per_h = self.by_level(inputs.irradiance_w_m2, inputs.air_c)
        collected = model.variable("collected_kw", upper=empty_kw)
        model.solar_kw += collected
        if self.full_tank and (level := model.variables.get("tank_kwh")):
            # A reading above full must not make the line fall below zero.
            less_per_h = less_per_h * min(
                self.full_tank[0] / max(tank_kwh(inputs.state), 1e-9), 1.0
            )
            model.at_most(
                collected + level.earlier(initial=tank_kwh(inputs.state)) * less_per_h, empty_kw
            )

    def unused_kw(self, inputs: Inputs, schedule: Schedule) -> Floats:
        """What a schedule defocuses."""
        before_kwh: Factor = 0.0
        if self.full_tank:
            shrink = min(self.full_tank[0] / max(tank_kwh(inputs.state), 1e-9), 1.0)
            before_kwh = shrink * np.append(tank_kwh(inputs.state), schedule.tank_kwh[:-1])
        most_kw = self.available_kw(inputs.irradiance_w_m2, inputs.air_c, before_kwh)
        return most_kw - schedule["collected_kw"]

    def replay(self, replay: Replay) -> None:
        collected = replay.schedule["collected_kw"]
        most_kw = collected + self.unused_kw(replay.inputs, replay.schedule)
        replay.within("collected heat", collected, 0, most_kw)
        replay.solar_kw += collected
        replay.solar_scale_kw = replay.solar_scale_kw + collected

    def for_sizing(self, *, is_candidate: bool) -> Self:
        return self.model_copy(update={"full_tank": None})

    def solar_supply(self, valuation: Valuation) -> tuple[Floats, Floats]:
        irradiance, air_c = valuation.ensemble["irradiance_w_m2"].T, valuation.inputs.air_c
        heat_kw, less_per_h = self.by_level(irradiance, None if air_c is None else air_c[:, None])
        return heat_kw + 0 * irradiance, (less_per_h + 0 * irradiance).mean(axis=1)

    def solar_kw(self, moment: Moment) -> float:
        now = moment.now
        return float(self.available_kw(now.irradiance_w_m2, now.air_c, tank_kwh(now.state)))

    def free_kw(self, moment: Moment) -> float:
        return self.solar_kw(moment)
