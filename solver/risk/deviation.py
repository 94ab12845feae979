"""Demand and sun that differ from their forecast."""

from dataclasses import replace
from typing import NamedTuple, TypeVar

from solver.inputs import Ensemble, Inputs
from solver.milp.expression import Factor

Forecast = TypeVar("Forecast", Inputs, Ensemble)

_DEMANDS = ("demand_kw", "heat_demand_kw", "hot_water_l_h")
_SUNS = ("irradiance_w_m2", "pv_available_kw")


class Deviation(NamedTuple):
    """How much more demand and how much less sun, as shares. Below zero it is the other way."""

    demand: Factor = 0.0
    solar: Factor = 0.0

    def of(self, forecast: Forecast) -> Forecast:
        factors = dict.fromkeys(_DEMANDS, 1 + self.demand) | dict.fromkeys(_SUNS, 1 - self.solar)
        series = {name: getattr(forecast, name, None) for name in factors}
        return replace(
            forecast, **{n: each * factors[n] for n, each in series.items() if each is not None}
        )
