"""The expander's parameters, from points measured on a test bench."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import fmean

import numpy as np

from solver.thermo.expander import Expander, Expansion
from solver.thermo.fluids import working_fluid
from solver.thermo.properties import Fluid, State

_FITTED = (
    "swept_m3",
    "volume_ratio",
    "supply_area_m2",
    "leak_area_m2",
    "friction_n_m",
    "supply_w_k",
    "ambient_w_k",
)
_GENERATOR_EFFICIENCY = 0.9
"""Assumed: electric power alone cannot tell the generator's loss from the others."""

_EXHAUST_SCALE_K = 50.0
"""Half a kelvin at the exhaust weighs as much as 1% of power or of mass flow."""

_PULL = 0.05
"""Towards the first guess. It holds a parameter that the points barely fix to a sane value."""


@dataclass(frozen=True)
class Measurement:
    supply_pa: float
    supply_c: float
    exhaust_pa: float
    exhaust_c: float
    speed_rpm: float
    mass_flow_kg_s: float
    power_w: float
    air_c: float = 20.0


def predict(expander: Expander, fluid: Fluid, point: Measurement) -> Expansion:
    """From the point's pressures, supply temperature and speed alone."""
    low = fluid.saturation_at(point.exhaust_pa)
    return expander.run(fluid, _supply(fluid, point), low, point.speed_rpm, point.air_c)


def fit_expander(fluid_name: str, points: Sequence[Measurement]) -> Expander:
    """Least squares on power, mass flow and exhaust temperature."""
    from scipy.optimize import least_squares

    if len(points) < len(_FITTED):
        raise ValueError(f"the fit needs at least {len(_FITTED)} points, and has {len(points)}")
    if any(min(point.power_w, point.mass_flow_kg_s, point.speed_rpm) <= 0 for point in points):
        raise ValueError("each point needs a power, a mass flow and a speed above 0")
    fluid = working_fluid(fluid_name)
    guess = _first_guess(fluid, points)

    def scaled(logs: np.ndarray) -> Expander:
        pairs = zip(_FITTED, logs, strict=True)
        expander = replace(guess, **{key: getattr(guess, key) * math.exp(x) for key, x in pairs})
        return replace(expander, exhaust_w_k=expander.supply_w_k)

    def errors(logs: np.ndarray) -> list[float]:
        expander = scaled(logs)
        misses = [error for point in points for error in _errors(expander, fluid, point)]
        return [*misses, *(_PULL * logs)]

    # A step far above the tolerance of the expander's own iteration, which would blur the slopes.
    def slopes(logs: np.ndarray, step: float = 0.005) -> np.ndarray:
        moved = [errors(logs + step * unit) for unit in np.eye(len(logs))]
        return np.transpose((np.array(moved) - np.array(errors(logs))) / step)

    reach = np.log([3, 5, 10, 20, 100, 100, 10])
    found = least_squares(errors, np.zeros(len(_FITTED)), slopes, (-reach, reach), ftol=1e-4)
    return scaled(found.x)


def _supply(fluid: Fluid, point: Measurement) -> State:
    high = fluid.saturation_at(point.supply_pa)
    return fluid.at_temperature(high, max(point.supply_c, high.temperature_c))


def _errors(expander: Expander, fluid: Fluid, point: Measurement) -> tuple[float, float, float]:
    found = predict(expander, fluid, point)
    exhaust = fluid.at_enthalpy(fluid.saturation_at(point.exhaust_pa), found.exhaust_j_kg)
    return (
        found.power_w / point.power_w - 1,
        found.mass_flow_kg_s / point.mass_flow_kg_s - 1,
        (exhaust.temperature_c - point.exhaust_c) / _EXHAUST_SCALE_K,
    )


def _first_guess(fluid: Fluid, points: Sequence[Measurement]) -> Expander:
    """Of the right size for the points, whatever that is."""
    flow_kg_s = fmean(point.mass_flow_kg_s for point in points)
    volume_m3_s = fmean(p.mass_flow_kg_s / _supply(fluid, p).density_kg_m3 for p in points)
    turns_per_s = fmean(point.speed_rpm for point in points) / 60
    power_w = fmean(point.power_w for point in points)
    return Expander(
        swept_m3=0.8 * volume_m3_s / turns_per_s,
        volume_ratio=3.0,
        supply_area_m2=volume_m3_s / 30,
        leak_area_m2=volume_m3_s / 500,
        friction_n_m=0.1 * power_w / (math.tau * turns_per_s),
        supply_w_k=100 * flow_kg_s,
        exhaust_w_k=100 * flow_kg_s,
        ambient_w_k=power_w / 1000,
        rated_kg_s=flow_kg_s,
        generator_efficiency=_GENERATOR_EFFICIENCY,
    )
