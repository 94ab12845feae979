"""What dispatch is given."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from math import inf

from solver.inputs import USUAL_AIR_C
from solver.site.asset import Range
from solver.state import SiteState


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
    air_c: float = USUAL_AIR_C
    heat_demand_kw: float = 0.0
    own: Mapping[str, float] = field(default_factory=dict)
    """The present values of the units' own series, by their keys."""
    allowed_kw: Mapping[str, Range] = field(default_factory=dict)
    """What each unit says that it can do now, if that is less than its rating."""
    previous_kw: Mapping[str, float] | None = None
    """The last setpoints."""
    overrides_kw: Mapping[str, float] = field(default_factory=dict)
    """Powers that an operator asks for. They overrule prices, but no limit."""
    obedience: Mapping[str, Obedience] = field(default_factory=dict)
    """By unit. One that is left out does as it is told, at once."""
    stays_past_import_limit: bool = False
    """For longer than the last setpoints can explain."""
    unreported: Collection[str] = ()
    """The units that follow the weather, and do not say how much more they could give."""
    time_s: float = 0.0
    """Since 1970."""

    def value(self, key: str) -> float:
        """The present value of any series. One that is not measured is 0."""
        return float(self.own.get(key, vars(self).get(key, 0.0)))
