"""The design point of a subcritical Rankine cycle, with saturated liquid at the pump inlet.

Equation numbers are those of Cordieri, Bordin and Mishra.
"""

import functools
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from solver.parameters import Efficiency, Fraction, NonNegative, Parameters, Positive, Signed
from solver.thermo.fluids import working_fluid
from solver.thermo.properties import Fluid, Saturation, State

Power = TypeVar("Power", float, NDArray[np.float64])

_NEAR_CRITICAL_K = 0.5
"""Any closer, and liquid and vapour are too alike to tell apart reliably."""


class Cycle(Parameters):
    fluid: str
    evaporating_c: Signed
    condensing_c: Signed
    superheat_k: NonNegative = 0.0
    expander_efficiency: Efficiency
    pump_efficiency: Efficiency
    recuperator_effectiveness: Fraction = 0.0
    valve_velocity_m_s: Positive = 20.0
    """The paper gives no value. This one is usual in a vapour line."""


@dataclass(frozen=True)
class DesignPoint:
    """The cycle's states and specific energies, from which flows follow for any power."""

    fluid: str
    evaporating_bar: float
    condensing_bar: float
    expander_kj_per_kg: float
    pump_kj_per_kg: float
    heat_in_kj_per_kg: float
    heat_out_kj_per_kg: float
    recuperated_kj_per_kg: float
    supply_density_kg_m3: float
    exhaust_c: float
    exhaust_quality: float
    """Below 1 the expansion ends wet. The expander's efficiency is not lowered for that."""
    valve_velocity_m_s: float

    @property
    def net_kj_per_kg(self) -> float:
        return self.expander_kj_per_kg - self.pump_kj_per_kg

    @property
    def efficiency(self) -> float:
        """Net power over heat in (equation 5)."""
        return self.net_kj_per_kg / self.heat_in_kj_per_kg

    @property
    def back_work_ratio(self) -> float:
        return self.pump_kj_per_kg / self.expander_kj_per_kg

    def mass_flow_kg_s(self, net_kw: Power) -> Power:
        """Expander less pump, each the mass flow times its enthalpy change (equations 6 and 7)."""
        return net_kw / self.net_kj_per_kg

    def valve_section_m2(self, net_kw: Power) -> Power:
        """Mass flow = density * section * velocity (equation 10), at the expander's inlet."""
        return self.mass_flow_kg_s(net_kw) / (self.supply_density_kg_m3 * self.valve_velocity_m_s)


@functools.lru_cache(maxsize=1024)
def design_point(cycle: Cycle) -> DesignPoint:
    """Raises ValueError, with the reason, for a cycle that cannot exist."""
    fluid = working_fluid(cycle.fluid)
    _check_temperatures(cycle, fluid)
    high = fluid.saturation(cycle.evaporating_c)
    low = fluid.saturation(cycle.condensing_c)
    supply = fluid.at_temperature(high, high.temperature_c + cycle.superheat_k)

    ideal_drop = supply.enthalpy_j_kg - fluid.at_entropy(low, supply.entropy_j_kg_k).enthalpy_j_kg
    ideal_rise = (
        fluid.at_entropy(high, low.liquid.entropy_j_kg_k).enthalpy_j_kg - low.liquid.enthalpy_j_kg
    )
    expander, pump = ideal_drop * cycle.expander_efficiency, ideal_rise / cycle.pump_efficiency
    if pump >= expander:
        raise ValueError(
            f"the cycle makes no net work: the pump takes {pump / 1000:.3g} kJ/kg and the expander "
            f"gives {expander / 1000:.3g}; raise expander_efficiency or pump_efficiency"
        )
    exhaust = fluid.at_enthalpy(low, supply.enthalpy_j_kg - expander)
    feed = fluid.at_enthalpy(high, low.liquid.enthalpy_j_kg + pump)
    recuperated = cycle.recuperator_effectiveness * _recoverable(fluid, high, low, exhaust, feed)
    return DesignPoint(
        fluid=fluid.name,
        evaporating_bar=high.pressure_pa / 1e5,
        condensing_bar=low.pressure_pa / 1e5,
        expander_kj_per_kg=expander / 1000,
        pump_kj_per_kg=pump / 1000,
        heat_in_kj_per_kg=(supply.enthalpy_j_kg - feed.enthalpy_j_kg - recuperated) / 1000,
        heat_out_kj_per_kg=(exhaust.enthalpy_j_kg - recuperated - low.liquid.enthalpy_j_kg) / 1000,
        recuperated_kj_per_kg=recuperated / 1000,
        supply_density_kg_m3=supply.density_kg_m3,
        exhaust_c=exhaust.temperature_c,
        exhaust_quality=exhaust.quality,
        valve_velocity_m_s=cycle.valve_velocity_m_s,
    )


def _recoverable(
    fluid: Fluid, high: Saturation, low: Saturation, exhaust: State, feed: State
) -> float:
    """The most J/kg that the exhaust could give the feed, with neither changing phase."""
    coldest_c = max(feed.temperature_c, low.temperature_c)
    if exhaust.temperature_c <= coldest_c:
        return 0.0
    cooled = fluid.at_temperature(low, coldest_c)
    boils = exhaust.temperature_c >= high.temperature_c
    warmed = high.liquid if boils else fluid.at_temperature(high, exhaust.temperature_c)
    given = exhaust.enthalpy_j_kg - cooled.enthalpy_j_kg
    return max(min(given, warmed.enthalpy_j_kg - feed.enthalpy_j_kg), 0.0)


def _check_temperatures(cycle: Cycle, fluid: Fluid) -> None:
    if cycle.condensing_c >= cycle.evaporating_c:
        raise ValueError(
            f"condensing_c ({cycle.condensing_c:g}) must be below "
            f"evaporating_c ({cycle.evaporating_c:g})"
        )
    if cycle.evaporating_c > fluid.critical_c - _NEAR_CRITICAL_K:
        raise ValueError(
            f"evaporating_c ({cycle.evaporating_c:g}) must be at least {_NEAR_CRITICAL_K:g} K "
            f"below the critical temperature of {fluid.name}, {fluid.critical_c:.1f} C; "
            "lower it or choose another fluid"
        )
    if cycle.condensing_c < fluid.triple_c:
        raise ValueError(
            f"condensing_c ({cycle.condensing_c:g}) is below the triple point of {fluid.name}, "
            f"{fluid.triple_c:.2f} C, where it freezes; raise it or choose another fluid"
        )
    if (supply_c := cycle.evaporating_c + cycle.superheat_k) > fluid.hottest_c:
        raise ValueError(
            f"evaporating_c plus superheat_k ({supply_c:g} C) is beyond the equation of state of "
            f"{fluid.name}, which ends at {fluid.hottest_c:.1f} C; lower them"
        )
