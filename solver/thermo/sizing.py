"""A machine of a few kW, sized for a fluid and a heat source. docs/cycles.md gives the reasons."""

import math
from dataclasses import replace

from solver.thermo.exchanger import Exchanger
from solver.thermo.expander import Expander
from solver.thermo.fluids import working_fluid
from solver.thermo.machine import LEAST_SUPERHEAT_K, Machine, subcooled
from solver.thermo.properties import Fluid, Saturation, State
from solver.thermo.pump import Pump

DESIGN_AIR_C = 20.0

MEASURED_EXPANDER = Expander(
    swept_m3=8.27e-05,
    volume_ratio=8.88,
    supply_area_m2=0.000184,
    leak_area_m2=2.87e-05,
    friction_n_m=0.614,
    supply_w_k=36.9,
    exhaust_w_k=36.9,
    ambient_w_k=12.1,
    rated_kg_s=0.241,
    generator_efficiency=0.9,
)
"""`fit_expander` on two thirds of the R245fa points that ORCmKit publishes, rounded."""

_MEASURED_SUPPLY_PA = 9e5
_SPEED_RPM = 3000.0

_EVAPORATOR = Exchanger(
    area_m2=1.0,
    glide_k=-2.0,
    stream_w_m2_k=5000.0,
    liquid_w_m2_k=1000.0,
    two_phase_w_m2_k=3000.0,
    vapour_w_m2_k=500.0,
    rated_kg_s=1.0,
)
_CONDENSER = replace(_EVAPORATOR, glide_k=5.0, stream_w_m2_k=1000.0)

_EVAPORATING_BELOW_SOURCE_K = LEAST_SUPERHEAT_K + 3.0
CONDENSING_C = DESIGN_AIR_C + 10.0
_BELOW_CRITICAL_K = 10.0
_PRESSURE_MARGIN_K = 10.0
_LEAST_DESIGN_LIFT_K = 10.0
_PUMP_EFFICIENCY = 0.6
_PUMP_SLIP = 0.1


def size_machine(fluid_name: str, hot_c: float, condensing_c: float = CONDENSING_C) -> Machine:
    """At its design point the source at `hot_c` and a sink 10 K below the condenser."""
    fluid = working_fluid(fluid_name)
    highest_c = fluid.critical_c - _BELOW_CRITICAL_K
    _check_source(fluid, hot_c, highest_c, condensing_c)
    high = fluid.saturation(min(hot_c - _EVAPORATING_BELOW_SOURCE_K, highest_c))
    low = fluid.saturation(condensing_c)
    supply = fluid.at_temperature(high, hot_c - _EVAPORATING_BELOW_SOURCE_K + LEAST_SUPERHEAT_K)

    expander = _size_expander(fluid, supply, low)
    expansion = expander.run(fluid, supply, low, _SPEED_RPM, DESIGN_AIR_C)
    flow_kg_s, liquid = expansion.mass_flow_kg_s, subcooled(fluid, low)
    slip_m3_s = _PUMP_SLIP * flow_kg_s / liquid.density_kg_m3
    pump = Pump(_PUMP_EFFICIENCY, slip_m3_s / (high.pressure_pa - low.pressure_pa))
    pump_w = pump.power_w(liquid, high.pressure_pa, flow_kg_s)
    if pump_w >= expansion.power_w:
        raise ValueError(
            f"{fluid.name} makes no net power from {hot_c:g} C: the pump takes more than the "
            "expander gives; choose a hotter source or another fluid"
        )

    def sized(
        kind: Exchanger, isobar: Saturation, ends: tuple[State, State], c: float
    ) -> Exchanger:
        rated = replace(kind, rated_kg_s=flow_kg_s)
        return replace(rated, area_m2=rated.needed_m2(isobar, *ends, flow_kg_s, c))

    feed = fluid.at_enthalpy(high, liquid.enthalpy_j_kg + pump_w / flow_kg_s)
    exhaust = fluid.at_enthalpy(low, expansion.exhaust_j_kg)
    return Machine(
        fluid=fluid,
        expander=expander,
        pump=pump,
        evaporator=sized(_EVAPORATOR, high, (feed, supply), hot_c),
        condenser=sized(
            _CONDENSER, low, (exhaust, liquid), DESIGN_AIR_C + condensing_c - CONDENSING_C
        ),
        speed_rpm=_SPEED_RPM,
        top_evaporating_c=min(high.temperature_c + _PRESSURE_MARGIN_K, highest_c),
    )


def _size_expander(fluid: Fluid, supply: State, low: Saturation) -> Expander:
    """The measured geometry, with the volume ratio that suits the design pressures.

    Friction and heat exchange go with the supply pressure, so they keep their share of the power.
    """
    measured, scale = MEASURED_EXPANDER, supply.pressure_pa / _MEASURED_SUPPLY_PA
    matched = supply.density_kg_m3 / fluid.at_entropy(low, supply.entropy_j_kg_k).density_kg_m3
    return replace(
        measured,
        volume_ratio=min(matched, measured.volume_ratio),
        friction_n_m=measured.friction_n_m * scale,
        supply_w_k=measured.supply_w_k * scale,
        exhaust_w_k=measured.exhaust_w_k * scale,
        ambient_w_k=measured.ambient_w_k * scale,
        rated_kg_s=measured.rated_kg_s * scale,
    )


def _check_source(fluid: Fluid, hot_c: float, highest_c: float, condensing_c: float) -> None:
    lowest_c = condensing_c + _LEAST_DESIGN_LIFT_K
    if highest_c < lowest_c:
        raise ValueError(
            f"{fluid.name} is critical at {fluid.critical_c:.1f} C, too low for a cycle that "
            f"condenses at {condensing_c:g} C; choose another fluid"
        )
    if fluid.triple_c > DESIGN_AIR_C:
        raise ValueError(
            f"{fluid.name} freezes at {fluid.triple_c:.1f} C, so it would in the condenser; "
            "choose another fluid"
        )
    if not math.isfinite(hot_c) or hot_c < lowest_c + _EVAPORATING_BELOW_SOURCE_K:
        raise ValueError(
            f"a source at {hot_c:g} C cannot drive a cycle that condenses at {condensing_c:g} C; "
            f"it must be at least {lowest_c + _EVAPORATING_BELOW_SOURCE_K:g} C"
        )
    if hot_c > fluid.hottest_c:
        raise ValueError(
            f"a source at {hot_c:g} C is beyond the equation of state of {fluid.name}, which ends "
            f"at {fluid.hottest_c:.1f} C; choose a cooler source or another fluid"
        )
