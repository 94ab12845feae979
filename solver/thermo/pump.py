"""A gear pump, after Ancona et al. (2022), section 2.5."""

from dataclasses import dataclass

from solver.thermo.properties import State


@dataclass(frozen=True)
class Pump:
    efficiency: float
    """Of the motor and the gears together."""
    slip_m3_s_pa: float
    """Liquid runs back past the gears in proportion to the pressure rise (equation 9)."""

    def power_w(self, inlet: State, outlet_pa: float, flow_kg_s: float) -> float:
        """Equation 19, on all that the gears displace. It all ends up in the liquid."""
        rise_pa = outlet_pa - inlet.pressure_pa
        displaced_m3_s = flow_kg_s / inlet.density_kg_m3 + self.slip_m3_s_pa * rise_pa
        return displaced_m3_s * rise_pa / self.efficiency
