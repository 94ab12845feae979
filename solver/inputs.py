"""What a plan starts from: the measured state of a site and a forecast for each step."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import StrEnum
from functools import cached_property
from math import isfinite
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from solver.parameters import LARGEST
from solver.state import SiteState

Floats: TypeAlias = NDArray[np.floating[Any]]
Ensemble: TypeAlias = Mapping[str, Floats]
"""Equally likely trajectories of each forecast series: one row a trajectory, one column a step."""

USUAL_AIR_C = 20.0
SOURCE_C = "source_c"
"""The key of the temperature at which the ORCs are fed, where a heat source gives that."""


def qualified(unit: str, name: str) -> str:
    """The key of a series or a column: "garage.charge_kw", or "charge_kw" if no unit is named."""
    return f"{unit}.{name}" if unit else name


def unqualified(key: str) -> str:
    return key.rpartition(".")[2]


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
    air_c: Floats | None = None
    hot_water_l_h: Floats | None = None
    heat_demand_kw: Floats | None = None
    heat_buy_per_kwh: Floats | None = None
    heat_sell_per_kwh: Floats | None = None
    idle_at_first: frozenset[str] = frozenset()
    """Powers of the schedule that are 0 in the first step, as their device is out of reach."""
    own: Mapping[str, Floats] = field(default_factory=dict)
    """The series that have no field, such as those of a unit with a name, by their keys."""
    start_s: float = 0.0
    """When the first step begins, in seconds since 1970."""

    @classmethod
    def of(
        cls, hours: Floats, series: Mapping[str, Floats], state: SiteState, start_s: float = 0.0
    ) -> "Inputs":
        """From series by their keys. Without any of the sun's, there is no sun."""
        dark = dict.fromkeys(("irradiance_w_m2", "pv_available_kw"), 0 * hours)
        return cls(hours, state=state, start_s=start_s, **_by_field(dark | dict(series), {}))

    def __post_init__(self) -> None:
        # CBC drops a constraint that holds a NaN and still reports an optimum.
        series, shape = self.series, self.hours.shape
        if all(each.shape == shape for each in series.values()) and isfinite(
            np.concatenate(tuple(series.values())).sum()
        ):
            return
        for name, values in series.items():
            if values.shape != shape or not np.isfinite(values).all():
                raise ValueError(f"{name} needs one finite value for each step")

    @property
    def series(self) -> dict[str, Floats]:
        """Those that the site has, by their keys."""
        series = {name: each for name, each in vars(self).items() if isinstance(each, np.ndarray)}
        return {**series, **self.own}

    def required(self, key: str) -> Floats:
        values: Floats | None = self.own.get(key, vars(self).get(key))
        if values is None:
            raise ValueError(f"this site needs {key}")
        return values

    def with_series(self, series: Mapping[str, Floats]) -> "Inputs":
        return replace(self, **_by_field(series, self.own))

    def tariff(self, commodity: Commodity) -> tuple[Floats, Floats]:
        """The buying and the selling price."""
        if commodity == Commodity.POWER:
            return self.buy_per_kwh, self.sell_per_kwh
        return self.required("heat_buy_per_kwh"), self.required("heat_sell_per_kwh")

    @property
    def steps(self) -> int:
        return len(self.hours)

    def part(self, first: int, end: int) -> "Inputs":
        series = {name: values[first:end] for name, values in self.series.items()}
        peers = {key: each.over(len(series["hours"]), first) for key, each in self.peers.items()}
        start_s = self.start_s + 3600 * float(self.hours[:first].sum())
        return replace(self, peers=peers, start_s=start_s, **_by_field(series, {}))

    @property
    def begins_h(self) -> Floats:
        """Hours from the start of the plan to the start of each step."""
        return np.cumsum(self.hours) - self.hours

    def resting_per_kwh(self, commodity: Commodity) -> float:
        """What a kWh is taken to be worth after the last step.

        It lies midway between the last day's mean selling price and its lowest buying price. Above
        the first, storage is not dumped on the grid; below the second, nothing is bought to hoard.
        """
        if commodity == Commodity.HEAT and self.heat_demand_kw is None:
            return 0.0
        first = -max(round(24 / self.hours.item(-1)), 1)
        (buy, sell) = self.tariff(commodity)
        cheapest = float(buy[first:].min())
        return min(cheapest, (cheapest + float(sell[first:].mean())) / 2)

    @cached_property
    def unserved_per_kwh(self) -> float:
        """The penalty on demand that is not met: 10, or more where prices come near that."""
        return max(10.0, 2 * float(self.buy_per_kwh.max()), 2 * float(self.sell_per_kwh.max()))


def _by_field(series: Mapping[str, Floats], own: Mapping[str, Floats]) -> dict[str, Any]:
    known = Inputs.__dataclass_fields__
    others = {key: values for key, values in series.items() if key not in known}
    return {key: series[key] for key in series if key in known} | {"own": {**own, **others}}
