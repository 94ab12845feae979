"""Hourly weather, demand and prices for a study. What the user does not give is generated."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import timedelta, timezone
from math import ceil, isfinite

import numpy as np
import pandas as pd

from controller.inputs.series.series import Series
from controller.inputs.series.typical_year import HOUR_S, YEAR_HOURS, TypicalYear
from controller.runtime.clock import iso
from controller.runtime.errors import InputError
from controller.runtime.quantities import POWER, PRICE, Quantity
from simulators.demo.generated import load, wholesale
from simulators.studies.climate import BOLOGNA, Climate, Place, climate_in, generated_climate
from simulators.studies.periods import Calendar
from simulators.studies.user_files import UserFiles
from solver.inputs import Floats

USUAL_FEES_PER_KWH = 0.12
_GENERATED_YEAR = "2025"


@dataclass(frozen=True)
class Load:
    mean: float
    shape: str | None = None
    """One of the built-in community's. None is flat."""


@dataclass(frozen=True)
class Needs:
    """What a study runs on by default, and so which files can take its place."""

    loads: Mapping[str, Load] = field(default_factory=dict)
    places: Sequence[Place] = (BOLOGNA,)
    demand_files: range = range(1, 2)
    demand: Quantity = POWER
    prices: bool = True


@dataclass(frozen=True, eq=False)
class Data:
    calendar: Calendar
    climates: Sequence[Climate]
    demands: Mapping[str, Floats]
    buy_per_kwh: Floats
    sell_per_kwh: Floats
    origins: Sequence[str]

    @property
    def demand(self) -> Floats:
        """Of a study with one site."""
        return next(iter(self.demands.values()))

    def hourly(self, series: Series) -> Floats:
        return series.means(self.calendar.edges_s)


def gather_data(study: str, needs: Needs, files: UserFiles) -> Data:
    _refuse_unused(study, needs, files)
    climates = files.read("weather", climate_in)
    demands = dict(
        files.read(
            "demand", lambda file, keys, name: (name, file.read(keys, needs.demand).checked())
        )
    )
    prices = dict(
        files.read("prices", lambda file, keys, name: (name, file.read(keys, PRICE).checked()))
    )
    climates = climates or [generated_climate(place) for place in needs.places]
    named: list[tuple[str, Series]] = [(each.name, each.irradiance_w_m2) for each in climates]
    named += [*demands.items(), *prices.items()]
    calendar = _calendar(named, climates, files)
    hours, edges_s = calendar.hours, calendar.edges_s

    values = {name: series.means(edges_s) for name, series in demands.items()} or {
        name: each.mean * (load(each.shape, hours) if each.shape else np.ones(len(hours)))
        for name, each in needs.loads.items()
    }
    for name in (name for name, each in values.items() if not np.nansum(each) > 0):
        raise InputError(f"--demand: {name} is 0 throughout; name another column or file")
    sell = next(iter(prices.values())).means(edges_s) if prices else wholesale(hours)
    fees = USUAL_FEES_PER_KWH if files.fees_per_kwh is None else files.fees_per_kwh
    origins = [f"Weather: {each.origin}." for each in climates]
    if values:
        origins.append(f"Demand: {', '.join(demands) or _generated(needs)}.")
    if needs.prices:
        origin = ", ".join(prices) or "generated, in EUR"
        origins.append(f"Prices: {origin}; buying costs {fees:g} a kWh more than selling.")
    return Data(calendar, climates, values, sell + fees, sell, origins)


def _refuse_unused(study: str, needs: Needs, files: UserFiles) -> None:
    allowed = {
        "weather": range(1, 9 if len(needs.places) > 1 else 2),
        "demand": needs.demand_files if needs.loads else range(0),
        "prices": range(1, 1 + needs.prices),
    }
    for option, counts in allowed.items():
        count = len(getattr(files, option))
        if count and not counts:
            raise InputError(f"--{option}: {study} has no use for it; leave it out")
        if count and count not in counts:
            many = f"{counts[0]} to {counts[-1]}" if len(counts) > 1 else counts[0]
            raise InputError(f"--{option}: {study} takes {many} of these, not {count}")
    if files.fees_per_kwh is not None and not needs.prices:
        raise InputError(f"--fees: {study} has no use for it; leave it out")
    if not 0 <= (files.fees_per_kwh or 0) <= PRICE.highest:
        raise InputError(f"--fees: must be from 0 to {PRICE.highest:,.0f} a kWh")


def _generated(needs: Needs) -> str:
    loads = (f"{name} {each.mean:g} {needs.demand.unit}" for name, each in needs.loads.items())
    return f"generated, with a mean of: {', '.join(loads)}"


def _calendar(
    named: Sequence[tuple[str, Series]], climates: Sequence[Climate], files: UserFiles
) -> Calendar:
    """Up to a year from the first midnight that all files cover. By default, on the sun's clock."""
    sun = climates[0].irradiance_w_m2
    offset_s = sun.utc_offset_s if isinstance(sun, TypicalYear) else 0.0
    zone = files.zone or timezone(timedelta(seconds=offset_s))
    spans = [(name, series.span_s) for name, series in named if isfinite(series.span_s[0])]
    first_s = max((span[0] for _, span in spans), default=None)
    start = pd.Timestamp(_GENERATED_YEAR, tz=zone)
    if first_s is not None:
        start = pd.Timestamp(ceil(first_s / 900) * 900, unit="s", tz="UTC").tz_convert(zone)
        quarters = pd.date_range(start, periods=4 * 48, freq="15min")
        start = quarters[(quarters.hour == 0) & (quarters.minute == 0)][0]
    edges_s = start.timestamp() + HOUR_S * np.arange(YEAR_HOURS + 1.0)
    needed = [*(series for _, series in named), *(each.air_c for each in climates)]
    known = np.isfinite(sum(series.means(edges_s) for series in needed))
    whole = np.flatnonzero(known.reshape(-1, 24).all(axis=1))
    if not len(whole):
        covered = "; ".join(f"{name} runs from {iso(a)} to {iso(b)}" for name, (a, b) in spans)
        raise InputError(
            f"no whole day from midnight in {zone} is in all the files without a gap"
            f"{f' ({covered})' if covered else ''}; give files of the same period"
        )
    return Calendar(pd.date_range(start, periods=YEAR_HOURS, freq="h"), edges_s, whole.tolist())
