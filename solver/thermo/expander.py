"""A volumetric expander with lumped losses, after Ancona et al. (2022), section 2.4.

The vapour is throttled in the supply port and cooled by the casing. Part of it leaks past. The
rest expands at constant entropy by the built-in volume ratio, and then at constant volume to the
exhaust pressure. The streams mix, and the casing warms them.
"""

import math
from dataclasses import dataclass

from solver.thermo.properties import Fluid, Saturation, State

_MOST_STEPS = 60


@dataclass(frozen=True)
class Expansion:
    mass_flow_kg_s: float
    power_w: float
    """Electric. Negative if the generator has to drive the expander."""
    lost_w: float
    """Heat from the casing and the generator to the air."""
    exhaust_j_kg: float


@dataclass(frozen=True)
class Expander:
    swept_m3: float
    """Taken in with each turn."""
    volume_ratio: float
    supply_area_m2: float
    leak_area_m2: float
    friction_n_m: float
    supply_w_k: float
    """Between the vapour and the casing at `rated_kg_s`, as is `exhaust_w_k`."""
    exhaust_w_k: float
    ambient_w_k: float
    rated_kg_s: float
    generator_efficiency: float

    def run(
        self, fluid: Fluid, supply: State, low: Saturation, speed_rpm: float, air_c: float
    ) -> Expansion:
        """Find the pressure behind the port, and the casing's temperature, that balance."""
        if supply.pressure_pa <= low.pressure_pa:
            raise ValueError("the expander's supply pressure must be above its exhaust pressure")
        swept_m3_s = self.swept_m3 * speed_rpm / 60
        friction_w = self.friction_n_m * math.tau * speed_rpm / 60
        drop_pa = 0.1 * supply.pressure_pa
        casing_c = supply.temperature_c
        flow_kg_s, cooling_w = supply.density_kg_m3 * swept_m3_s, 0.0
        for _ in range(_MOST_STEPS):
            isobar = fluid.saturation_at(supply.pressure_pa - drop_pa)
            intake = fluid.at_enthalpy(isobar, supply.enthalpy_j_kg - cooling_w / flow_kg_s)
            working_kg_s = intake.density_kg_m3 * swept_m3_s
            leak_kg_s = self.leak_area_m2 * nozzle_flux(intake, low.pressure_pa)
            flow_kg_s = working_kg_s + leak_kg_s
            inner_w = working_kg_s * self._work_j_kg(fluid, intake, low.pressure_pa)
            mixed = fluid.at_enthalpy(low, intake.enthalpy_j_kg - inner_w / flow_kg_s)

            supply_w_k = self._conductance(self.supply_w_k, flow_kg_s, supply)
            exhaust_w_k = self._conductance(self.exhaust_w_k, flow_kg_s, mixed)
            casing_c = (
                friction_w
                + supply_w_k * supply.temperature_c
                + exhaust_w_k * mixed.temperature_c
                + self.ambient_w_k * air_c
            ) / (supply_w_k + exhaust_w_k + self.ambient_w_k)
            before_w, cooling_w = cooling_w, supply_w_k * (supply.temperature_c - casing_c)

            port_kg_s = self.supply_area_m2 * nozzle_flux(supply, intake.pressure_pa)
            miss = math.log(flow_kg_s / port_kg_s)
            if abs(miss) < 1e-5 and abs(cooling_w - before_w) < flow_kg_s:
                break
            # The port's flow goes about as the root of the drop, the intake's as the pressure.
            share = drop_pa / supply.pressure_pa
            drop_pa *= math.exp(miss / (max(0.5 - share, 0.0) + share / (1 - share)))
            drop_pa = min(drop_pa, 0.9 * supply.pressure_pa)
        else:
            raise ValueError("the expander's flow does not settle at these pressures")

        shaft_w = inner_w - friction_w
        generator_w = abs(shaft_w) * (1 - self.generator_efficiency)
        warming_w = exhaust_w_k * (casing_c - mixed.temperature_c)
        return Expansion(
            mass_flow_kg_s=flow_kg_s,
            power_w=shaft_w - generator_w,
            lost_w=self.ambient_w_k * (casing_c - air_c) + generator_w,
            exhaust_j_kg=mixed.enthalpy_j_kg + warming_w / flow_kg_s,
        )

    def _work_j_kg(self, fluid: Fluid, intake: State, exhaust_pa: float) -> float:
        """The two expansion terms of equation 8. The second is negative in over-expansion."""
        opened = fluid.expanded(intake, self.volume_ratio)
        at_constant_volume = (opened.pressure_pa - exhaust_pa) / opened.density_kg_m3
        return intake.enthalpy_j_kg - opened.enthalpy_j_kg + at_constant_volume

    def _conductance(self, rated_w_k: float, flow_kg_s: float, vapour: State) -> float:
        """Effectiveness times heat capacity rate (equation 7), with AU as the flow to the 0.8."""
        capacity_w_k = flow_kg_s * vapour.heat_capacity_j_kg_k
        units = rated_w_k * math.pow(flow_kg_s / self.rated_kg_s, 0.8) / capacity_w_k
        return -math.expm1(-units) * capacity_w_k


def nozzle_flux(inlet: State, outlet_pa: float) -> float:
    """In kg/s per m2 of an isentropic nozzle, which may choke (equation 6).

    The isentrope is p / density^k = constant, with the real fluid's k at the inlet.
    """
    k = inlet.density_kg_m3 * inlet.sound_m_s**2 / inlet.pressure_pa
    if abs(k - 1) < 1e-6:
        k = 1 + 1e-6
    choking = math.pow(2 / (k + 1), k / (k - 1))
    ratio = min(max(outlet_pa / inlet.pressure_pa, choking), 1.0)
    drop_j_kg = inlet.sound_m_s**2 * (1 - math.pow(ratio, (k - 1) / k)) / (k - 1)
    return inlet.density_kg_m3 * math.pow(ratio, 1 / k) * math.sqrt(2 * abs(drop_j_kg))
