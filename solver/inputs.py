"""What a plan starts from: the measured state of a site and a forecast for each step."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from datetime import timedelta
from enum import StrEnum
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from solver.parameters import LARGEST

Floats: TypeAlias = NDArray[np.floating[Any]]

LONG_AGO = timedelta(days=365)


@dataclass(frozen=True)
class SiteState:
    """A site at one instant. Fields of assets that the site lacks are ignored."""

    battery_kwh: float = 0.0
    discharged_kwh: float = 0.0
    """What the battery has delivered in its life."""
    state_of_health: float | None = None
    """Measured share of the battery's capacity that is left. Overrides the estimate from fade."""
    tank_kwh: float = 0.0
    orc_running: bool = False
    orc_since: timedelta = LONG_AGO
    """How long the ORC has been running, or standing."""
    orc_tripped: bool = False


class Commodity(StrEnum):
    POWER = "electricity"
    HEAT = "heat"


@dataclass(frozen=True, eq=False)
class Peers:
    """What a site's peers offer in each step. It takes that where it beats its own tariff."""

    buy_per_kwh: Floats
    sell_per_kwh: Floats
    net_kw: Floats | None = None
    """How much they supply or, below zero, take. None: any amount, either way."""

    def over(self, steps: int, first: int = 0) -> "Peers":
        """These steps of the offer. Beyond its end there is none."""
        if (first, steps) == (0, len(self.buy_per_kwh)):
            return self

        def part(values: Floats, beyond: float) -> Floats:
            return np.concatenate((values[first:], np.full(steps, beyond)))[:steps]

        net_kw = None if self.net_kw is None else part(self.net_kw, 0.0)
        return Peers(part(self.buy_per_kwh, LARGEST), part(self.sell_per_kwh, -LARGEST), net_kw)


@dataclass(frozen=True, eq=False)
class Inputs:
    """One value a step of everything that a site cannot choose, and the state it starts in."""

    hours: Floats
    demand_kw: Floats
    buy_per_kwh: Floats
    sell_per_kwh: Floats
    irradiance_w_m2: Floats
    pv_available_kw: Floats
    state: SiteState = field(default_factory=SiteState)
    peers: Mapping[Commodity, Peers] = field(default_factory=dict)

    def __post_init__(self) -> None:
        # CBC drops a constraint that holds a NaN and still reports an optimum.
        for name in SERIES:
            values = getattr(self, name)
            if values.shape != self.hours.shape or not np.isfinite(values).all():
                raise ValueError(f"{name} needs one finite value for each step")

    @property
    def steps(self) -> int:
        return len(self.hours)

    def part(self, first: int, end: int) -> "Inputs":
        series = {name: getattr(self, name)[first:end] for name in SERIES}
        peers = {key: each.over(len(series["hours"]), first) for key, each in self.peers.items()}
        return replace(self, peers=peers, **series)

    @property
    def begins_h(self) -> Floats:
        """Hours from the start of the plan to the start of each step."""
        return np.cumsum(self.hours) - self.hours

    @property
    def grid_only_cost(self) -> float:
        """What the demand would cost with no assets at all."""
        return float(self.hours @ (self.demand_kw * self.buy_per_kwh))

    @property
    def resting_per_kwh(self) -> float:
        """What a kWh is taken to be worth after the last step.

        It lies midway between the last day's mean selling price and its lowest buying price. Above
        the first, storage is not dumped on the grid; below the second, nothing is bought to hoard.
        """
        last_day = self.begins_h >= self.begins_h[-1] - 23.99
        cheapest = float(self.buy_per_kwh[last_day].min())
        return min(cheapest, (cheapest + float(self.sell_per_kwh[last_day].mean())) / 2)

    @property
    def unserved_per_kwh(self) -> float:
        """The penalty on demand that is not met: 10, or more where prices come near that."""
        return max(10.0, 2 * float(self.buy_per_kwh.max()), 2 * float(self.sell_per_kwh.max()))


SERIES = tuple(each.name for each in fields(Inputs) if each.name not in ("state", "peers"))


@dataclass(frozen=True, eq=False)
class Ensemble:
    """Equally likely courses of demand and sun: one row a course, one column a step."""

    demand_kw: Floats
    irradiance_w_m2: Floats
    pv_available_kw: Floats

    @classmethod
    def certain(cls, inputs: Inputs) -> "Ensemble":
        """The single course that the inputs describe."""
        return cls(
            inputs.demand_kw[None], inputs.irradiance_w_m2[None], inputs.pv_available_kw[None]
        )
