"""What dispatch is given and what it decides."""

from dataclasses import dataclass
from math import inf

from solver.inputs import USUAL_AIR_C, SiteState


@dataclass(frozen=True)
class Setpoints:
    """Power or heat into the site's bus: a battery that charges has a negative one."""

    orc_kw: float = 0.0
    pv_limit_kw: float = inf
    battery_kw: float = 0.0
    phase_change_kw: float = 0.0
    water_heater_kw: float = 0.0
    solar_heat_kw: float = 0.0
    boiler_kw: float = 0.0
    reason: str = ""


@dataclass(frozen=True)
class Overrides:
    """Powers that an operator asks for. They overrule prices, but no limit."""

    orc_kw: float | None = None
    pv_kw: float | None = None
    battery_kw: float | None = None
    phase_change_kw: float | None = None
    water_heater_kw: float | None = None
    solar_heat_kw: float | None = None
    boiler_kw: float | None = None


@dataclass(frozen=True)
class Conditions:
    """A site as it is measured now."""

    state: SiteState
    demand_kw: float
    irradiance_w_m2: float = 0.0
    pv_available_kw: float = 0.0
    orc_limit_kw: float = inf
    charge_limit_kw: float = inf
    discharge_limit_kw: float = inf
    air_c: float = USUAL_AIR_C
    heat_demand_kw: float = 0.0
    hot_water_l_h: float = 0.0
    previous: Setpoints | None = None
    overrides: Overrides = Overrides()
