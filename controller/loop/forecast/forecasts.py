"""All that one site's plan needs to know about the time ahead."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from controller.devices.kinds import devices_of
from controller.inputs.horizon import Horizon
from controller.inputs.scenario import Member
from controller.inputs.scenario.member import TARIFF_NAMES
from controller.inputs.series.months import Months
from controller.inputs.series.series import Timeline
from controller.loop.forecast.clear_sky import ClearSky
from controller.loop.forecast.demand import DemandForecaster
from controller.loop.forecast.forecaster import Forecaster
from controller.loop.forecast.limits import Limits
from controller.loop.forecast.prices import Prices
from controller.loop.forecast.sun import SunForecaster
from controller.loop.timing import Timing
from solver.assets import Site
from solver.dispatch.conditions import Conditions
from solver.inputs import Commodity, Ensemble, Inputs
from solver.site.peak import MONTH

_FORETOLD = ":foretold"
"""Ends the name under which a given forecast of a series is put on record."""


@dataclass(frozen=True)
class Forecast:
    inputs: Inputs
    ensemble: Ensemble
    price_bases: list[int]
    """The `Basis` of each step's prices."""


class Forecasts:
    """A forecaster for each series that the site measures, and its prices."""

    def __init__(self, member: Member, timing: Timing, sky: ClearSky) -> None:
        site = member.site
        self._lowest_demand_kw = -site.grid.most_export_kw
        self.limits = Limits(member)
        self._months = Months(timing.zone) if site.grid.peak_per_kw else None
        names = (name for commodity in site.connections for name in TARIFF_NAMES[commodity])
        self.prices = {name: Prices(member.sources[name].required) for name in names}
        clearness: dict[str, float | None] = dict.fromkeys(("demand_kw", "heat_demand_kw"))
        for device in devices_of(site):
            clearness |= {key: measured.clearness for key, measured in device.series().items()}
        self.forecasters: dict[str, Forecaster] = {
            key: DemandForecaster(timing.step, timing.zone)
            if usual is None
            else SunForecaster(timing.step, sky, usual)
            for key, usual in clearness.items()
            if key in member.sources
        }
        for key, source in member.forecasts.items():
            self.forecasters[key].given.series = source.series

    def observe(self, now: datetime, name: str, value: float) -> tuple[float, float]:
        """Learn from a measurement. Returns the start of its slot of time, and that slot's mean."""
        return self.forecasters[name].history.record(now.timestamp(), value)

    def foretold(self) -> Iterator[tuple[str, float, float]]:
        """What given forecasts have said since the last call: a name, a slot's start, its mean."""
        for name, forecaster in self.forecasters.items():
            slots, forecaster.given.unsaved = forecaster.given.unsaved, []
            yield from ((name + _FORETOLD, *slot) for slot in slots)

    def recall(self, name: str, slot_s: float, mean: float) -> None:
        """Take back what `observe` or `foretold` gave in an earlier run."""
        if forecaster := self.forecasters.get(name.removesuffix(_FORETOLD)):
            history = forecaster.given.foretold if name.endswith(_FORETOLD) else forecaster.history
            history.record(slot_s, mean)

    def push(self, name: str, timeline: Timeline, now: datetime) -> None:
        """Take prices, or someone else's forecast."""
        if receiver := self.prices.get(name) or self.forecasters.get(name):
            receiver.push(timeline, now)

    def withdraw_prices(self) -> None:
        for prices in self.prices.values():
            prices.pushed = None

    @property
    def prices_version(self) -> int:
        """Rises whenever a price may have become known."""
        return sum(prices.version for prices in self.prices.values())

    def trades(self, commodity: Commodity) -> bool:
        return TARIFF_NAMES[commodity][0] in self.prices

    def tariff(
        self, commodity: Commodity, start_s: float, end_s: float
    ) -> tuple[float, float] | None:
        """The published buying and selling price over that time. An estimate is never billed."""
        edges_s = np.array([start_s, end_s])
        buy, sell = (self.prices[name].known(edges_s).item() for name in TARIFF_NAMES[commodity])
        return None if np.isnan(buy + sell) else (buy, sell)

    def forecast(
        self, site: Site, horizon: Horizon, now: Conditions, unmeasured: Collection[str] = ()
    ) -> Forecast:
        """`unmeasured` conditions hold for the first step only. Raises `NoPricesError`."""
        wanted = self.forecasters.keys() - ({"heat_demand_kw"} if site.heat is None else set())
        trajectories = {
            name: self.forecasters[name].trajectories(
                horizon, now.value(name), measured=name not in unmeasured
            )
            for name in wanted
        }
        of_the_grid, lowest_kw = self.limits.over(horizon), self._lowest_demand_kw
        if (export_kw := of_the_grid.get("export_limit_kw")) is not None:
            trajectories["demand_kw"] = np.maximum(trajectories["demand_kw"], -export_kw)
        trajectories["demand_kw"] = np.maximum(trajectories["demand_kw"], lowest_kw)
        if self._months:
            of_the_grid[MONTH] = self._months.means(horizon.edges_s)
        if site.heat:
            trajectories["heat_demand_kw"] = np.maximum(trajectories["heat_demand_kw"], 0)
        prices = {name: each.over(horizon) for name, each in self.prices.items()}
        series = {name: rows.sum(axis=0) / len(rows) for name, rows in trajectories.items()}
        series |= {name: values for name, (values, _) in prices.items()}
        inputs = Inputs.of(horizon.hours, series | of_the_grid, now.state, horizon.edges_s.item(0))
        bases = np.max([bases for _, bases in prices.values()], axis=0)
        return Forecast(inputs, trajectories, bases.tolist())
