"""A counterflow heat exchanger with moving boundaries, after Ancona et al. (2022), section 2.6."""

import math
from dataclasses import dataclass
from itertools import pairwise

from solver.thermo.properties import Saturation, State


@dataclass(frozen=True)
class Exchanger:
    """Between the working fluid and a stream of water or air that follows the load."""

    area_m2: float
    glide_k: float
    """How much the stream warms on its way through. Negative in an evaporator."""
    stream_w_m2_k: float
    liquid_w_m2_k: float
    """The working fluid's film coefficient at `rated_kg_s`, as are the next two."""
    two_phase_w_m2_k: float
    vapour_w_m2_k: float
    rated_kg_s: float

    def needed_m2(
        self, isobar: Saturation, inlet: State, outlet: State, flow_kg_s: float, stream_c: float
    ) -> float:
        """The sum over the zones, for a stream that enters at `stream_c`.

        Each zone's area is its heat over U times the logarithmic mean temperature difference,
        which is equations 11 to 13 solved for the area. Infinite if the temperatures cross.
        """
        cold, hot = sorted((inlet, outlet), key=lambda state: state.enthalpy_j_kg)
        inside = [
            end for end in isobar if cold.enthalpy_j_kg < end.enthalpy_j_kg < hot.enthalpy_j_kg
        ]

        def difference_k(state: State) -> float:
            passed = state.enthalpy_j_kg - outlet.enthalpy_j_kg
            beside_c = stream_c + self.glide_k * passed / (
                inlet.enthalpy_j_kg - outlet.enthalpy_j_kg
            )
            return (state.temperature_c - beside_c) * math.copysign(1, self.glide_k)

        area_m2 = 0.0
        for first, second in pairwise((cold, *inside, hot)):
            mean_k = _logarithmic_mean(difference_k(first), difference_k(second))
            if not mean_k:
                return math.inf
            heat_w = flow_kg_s * (second.enthalpy_j_kg - first.enthalpy_j_kg)
            area_m2 += heat_w / (self._overall_w_m2_k(first, second, flow_kg_s) * mean_k)
        return area_m2

    def spare(
        self, isobar: Saturation, inlet: State, outlet: State, flow_kg_s: float, stream_c: float
    ) -> float:
        """The area over what is needed, less 1: 0 where the duty just fits, and never below -1."""
        return self.area_m2 / self.needed_m2(isobar, inlet, outlet, flow_kg_s, stream_c) - 1

    def _overall_w_m2_k(self, first: State, second: State, flow_kg_s: float) -> float:
        """Two films in series (equation 14). The flow's exponent is that of Dittus and Boelter."""
        films = {0.0: self.liquid_w_m2_k, 2.0: self.vapour_w_m2_k}
        rated = films.get(first.quality + second.quality, self.two_phase_w_m2_k)
        return 1 / (
            1 / (rated * math.pow(flow_kg_s / self.rated_kg_s, 0.8)) + 1 / self.stream_w_m2_k
        )


def _logarithmic_mean(first: float, second: float) -> float:
    if min(first, second) <= 0:
        return 0.0
    return first if math.isclose(first, second) else (first - second) / math.log(first / second)
