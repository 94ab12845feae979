"""All that one site's plan needs to know about the time ahead."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np

from controller.forecast.clear_sky import ClearSky
from controller.forecast.demand import DemandForecaster
from controller.forecast.forecaster import Forecaster
from controller.forecast.prices import Prices
from controller.forecast.sun import SunForecaster
from controller.horizon import Horizon
from controller.scenario import Member, Scenario
from controller.series.series import Timeline
from solver.dispatch.conditions import Conditions
from solver.inputs import Commodity, Ensemble, Inputs

MEASURED = ("demand_kw", "irradiance_w_m2", "pv_available_kw")
PRICES = ("buy_per_kwh", "sell_per_kwh")

_USUAL_CLEARNESS = 0.6


@dataclass(frozen=True)
class Forecast:
    inputs: Inputs
    ensemble: Ensemble
    estimated_prices: int
    """How many steps have a price that was not published."""


class Outlook:
    def __init__(self, member: Member, scenario: Scenario) -> None:
        site = member.site
        self._lowest_demand_kw = -site.grid.most_export_kw
        self.prices = {name: Prices(member.sources[name].required) for name in PRICES}
        step, sky = scenario.step, ClearSky(scenario.zone, scenario.place)
        self.forecasters: dict[str, Forecaster] = {
            "demand_kw": DemandForecaster(step, scenario.zone)
        }
        if site.collector:
            self.forecasters["irradiance_w_m2"] = SunForecaster(step, sky, _USUAL_CLEARNESS)
        if site.pv:
            self.forecasters["pv_available_kw"] = SunForecaster(step, sky, 0.0)

    def observe(self, now: datetime, name: str, value: float) -> tuple[float, float]:
        """Learn from a measurement. Returns the start of its slot of time, and that slot's mean."""
        return self.forecasters[name].history.record(now.timestamp(), value)

    def push(self, name: str, timeline: Timeline, now: datetime) -> None:
        """Take prices, or someone else's forecast."""
        if receiver := self.prices.get(name) or self.forecasters.get(name):
            receiver.push(timeline, now)

    def tariff(
        self, commodity: Commodity, start_s: float, end_s: float
    ) -> tuple[float, float] | None:
        """The published buying and selling price over that time. An estimate is never billed."""
        edges_s = np.array([start_s, end_s])
        buy, sell = (self.prices[name].known(edges_s).item() for name in PRICES)
        return None if np.isnan(buy + sell) else (buy, sell)

    def forecast(self, horizon: Horizon, now: Conditions) -> Forecast:
        """Raises `NoPricesError`."""
        known = {
            name: forecaster.courses(horizon, getattr(now, name))
            for name, forecaster in self.forecasters.items()
        }
        known["demand_kw"] = np.maximum(known["demand_kw"], self._lowest_demand_kw)
        courses = dict.fromkeys(MEASURED, np.zeros_like(known["demand_kw"])) | known
        (buy, unsure_buy), (sell, unsure_sell) = (self.prices[n].over(horizon) for n in PRICES)
        inputs = Inputs(
            hours=horizon.hours,
            buy_per_kwh=buy,
            sell_per_kwh=sell,
            state=now.state,
            **{name: rows.mean(axis=0) for name, rows in courses.items()},
        )
        return Forecast(inputs, Ensemble(**courses), max(unsure_buy, unsure_sell))
