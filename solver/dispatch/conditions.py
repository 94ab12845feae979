"""What dispatch is given and what it decides."""

from collections.abc import Mapping
from dataclasses import dataclass, field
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
class Obedience:
    """How far a device can be counted on to deliver what it is told."""

    measured_kw: float
    least_kw: float = -inf
    most_kw: float = inf
    """What it has been seen not to get past, whatever it is told."""
    error_kw: float = 0.0
    """What it delivers above its setpoint while it follows."""
    is_proven: bool = True
    """False if a new setpoint may not have been reached by the next dispatch."""

    @property
    def is_bounded(self) -> bool:
        return self.least_kw > -inf or self.most_kw < inf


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
    obedience: Mapping[str, Obedience] = field(default_factory=dict)
    """By device. One that is left out does as it is told, at once."""
    stays_past_import_limit: bool = False
    """For longer than the last setpoints can explain."""
