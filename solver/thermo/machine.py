"""Pump, evaporator, expander and condenser, solved together for a steady operating point.

The expander turns at a fixed speed, and the pump sets the load through the evaporating pressure.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

from solver.thermo.exchanger import Exchanger
from solver.thermo.expander import Expander
from solver.thermo.properties import Fluid, Saturation, State
from solver.thermo.pump import Pump

LEAST_SUPERHEAT_K = 5.0
SUBCOOLING_K = 0.5

_LEAST_LIFT_K = 2.0
"""With less between evaporating and condensing, the machine is taken to have stalled."""

_MOST_STEPS = 60
_SETTLED_K = 0.01


class StalledError(ValueError):
    """The source is too cold, or the air too warm, to keep the fluid going round."""


@dataclass(frozen=True)
class OperatingPoint:
    evaporating_c: float
    condensing_c: float
    supply_c: float
    mass_flow_kg_s: float
    expander_w: float
    pump_w: float
    heat_in_w: float
    heat_out_w: float
    lost_w: float

    @property
    def net_w(self) -> float:
        return self.expander_w - self.pump_w


@dataclass(frozen=True)
class Machine:
    fluid: Fluid
    expander: Expander
    pump: Pump
    evaporator: Exchanger
    condenser: Exchanger
    speed_rpm: float
    top_evaporating_c: float
    """At the highest pressure allowed."""
    superheat_k: float = LEAST_SUPERHEAT_K
    """The least that its pump's controller keeps."""

    def refilled(self, fluid: Fluid) -> "Machine":
        """The same hardware, and the same highest pressure, with another fluid in it."""
        top_pa = self.fluid.saturation(self.top_evaporating_c).pressure_pa
        top_c = fluid.saturation_at(top_pa).temperature_c
        return replace(self, fluid=fluid, top_evaporating_c=top_c)

    def operate(
        self, hot_c: float, air_c: float, evaporating_c: float | None = None
    ) -> OperatingPoint:
        """At `evaporating_c`, or as near as the evaporator can reach. By default, at full load."""
        fluid = self.fluid
        hot_c = min(hot_c, fluid.hottest_c)  # Hotter water is mixed down before it enters.
        wanted_c = min(self.top_evaporating_c, hot_c - self.superheat_k)
        if evaporating_c is not None:
            wanted_c = min(wanted_c, evaporating_c)
        coldest_c = max(air_c, fluid.triple_c) + 2 * SUBCOOLING_K
        start_c = coldest_c + self.condenser.glide_k
        if wanted_c < start_c + _LEAST_LIFT_K:
            raise StalledError(f"{hot_c:g} C is too close to the air's {air_c:g} C")
        high, low = fluid.saturation(wanted_c), fluid.saturation(start_c)
        supply = fluid.at_temperature(high, hot_c)
        for step in range(_MOST_STEPS):
            expansion = self.expander.run(fluid, supply, low, self.speed_rpm, air_c)
            flow_kg_s = expansion.mass_flow_kg_s
            liquid = subcooled(fluid, low)
            pump_w = self.pump.power_w(liquid, high.pressure_pa, flow_kg_s)
            feed_j_kg = liquid.enthalpy_j_kg + pump_w / flow_kg_s
            point = OperatingPoint(
                evaporating_c=high.temperature_c,
                condensing_c=low.temperature_c,
                supply_c=supply.temperature_c,
                mass_flow_kg_s=flow_kg_s,
                expander_w=expansion.power_w,
                pump_w=pump_w,
                heat_in_w=flow_kg_s * (supply.enthalpy_j_kg - feed_j_kg),
                heat_out_w=flow_kg_s * (expansion.exhaust_j_kg - liquid.enthalpy_j_kg),
                lost_w=expansion.lost_w,
            )
            feed = fluid.at_enthalpy(high, feed_j_kg)
            evaporated_c, supply_c = self._evaporate(feed, flow_kg_s, hot_c, start_c, wanted_c)
            condensed_c = self._condense(
                expansion.exhaust_j_kg, flow_kg_s, air_c, coldest_c, high.temperature_c
            )
            moves = (
                evaporated_c - point.evaporating_c,
                supply_c - point.supply_c,
                condensed_c - point.condensing_c,
            )
            if max(map(abs, moves)) < _SETTLED_K:
                return point
            share = 1.0 if step < 6 else 0.4  # Near the pressure limit, whole steps swing about.
            high = fluid.saturation(point.evaporating_c + share * moves[0])
            supply = fluid.at_temperature(high, point.supply_c + share * moves[1])
            low = fluid.saturation(point.condensing_c + share * moves[2])
            if high.temperature_c < low.temperature_c + _LEAST_LIFT_K:
                raise StalledError(f"{fluid.name} condenses about as hot as it evaporates")
        raise ValueError(f"no steady state for {fluid.name} at {hot_c:g} C with air at {air_c:g} C")

    def _evaporate(
        self, feed: State, flow_kg_s: float, hot_c: float, coldest_c: float, wanted_c: float
    ) -> tuple[float, float]:
        """The evaporating and supply temperatures. Area to spare goes into superheat."""

        def spare(high: Saturation, supply_c: float) -> float:
            supply = self.fluid.at_temperature(high, supply_c)
            return self.evaporator.spare(high, feed, supply, flow_kg_s, hot_c)

        wanted = self.fluid.saturation(wanted_c)
        if spare(wanted, wanted_c + self.superheat_k) > 0:
            return wanted_c, _zero(lambda c: -spare(wanted, c), wanted_c + self.superheat_k, hot_c)
        reached_c = _zero(
            lambda c: -spare(self.fluid.saturation(c), c + self.superheat_k), coldest_c, wanted_c
        )
        return reached_c, reached_c + self.superheat_k

    def _condense(
        self,
        exhaust_j_kg: float,
        flow_kg_s: float,
        air_c: float,
        coldest_c: float,
        hottest_c: float,
    ) -> float:
        """The condensing temperature. The fan slows down before the fluid would freeze."""

        def spare(condensing_c: float) -> float:
            low = self.fluid.saturation(condensing_c)
            exhaust = self.fluid.at_enthalpy(low, exhaust_j_kg)
            return self.condenser.spare(low, exhaust, subcooled(self.fluid, low), flow_kg_s, air_c)

        return _zero(spare, coldest_c, min(hottest_c, coldest_c + 40))


def subcooled(fluid: Fluid, low: Saturation) -> State:
    """What leaves the condenser."""
    return fluid.at_temperature(low, low.temperature_c - SUBCOOLING_K)


def _zero(rising: Callable[[float], float], lowest: float, highest: float) -> float:
    """Where a rising function passes 0, or the nearer end if it does not."""
    from scipy.optimize import brentq

    highest -= _SETTLED_K / 10  # An exchanger's need for area is infinite at the very end.
    if rising(lowest) >= 0:
        return lowest
    if rising(highest) <= 0:
        return highest
    return float(brentq(rising, lowest, highest, xtol=_SETTLED_K / 10))
