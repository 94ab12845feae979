"""Demand and sun that differ from their forecast."""

from collections.abc import Mapping
from typing import NamedTuple

from solver.inputs import Floats, Inputs, unqualified
from solver.milp.expression import Factor

_DEMANDS = ("demand_kw", "heat_demand_kw", "hot_water_l_h")
_SUNS = ("irradiance_w_m2", "pv_available_kw")


class Deviation(NamedTuple):
    """How much more demand and how much less sun, as shares. Below zero it is the other way."""

    demand: Factor = 0.0
    solar: Factor = 0.0

    def of(self, inputs: Inputs) -> Inputs:
        return inputs.with_series(self.of_series(inputs.series))

    def of_series(self, series: Mapping[str, Floats]) -> dict[str, Floats]:
        factors = dict.fromkeys(_DEMANDS, 1 + self.demand) | dict.fromkeys(_SUNS, 1 - self.solar)
        return {key: each * factors.get(unqualified(key), 1.0) for key, each in series.items()}
