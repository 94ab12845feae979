from dataclasses import dataclass
from datetime import timedelta

import numpy as np
from pytest import approx

from controller.inputs.horizon import Horizon
from controller.inputs.series.series import EnsembleSeries, Series, Timeline
from controller.loop.forecast.sun import SunForecaster
from tests.controller.loop.test_forecasts import BOLOGNA, FRIDAY, HOUR, ROME
from tests.support.processes import invoke_json
from tests.support.scenarios import write_scenario

DAYS = 30
MIDNIGHT = FRIDAY - 10 * HOUR
FIRST_S = (MIDNIGHT - timedelta(days=DAYS)).timestamp()
TIMES_S = FIRST_S + 3600 * np.arange(24 * (DAYS + 2))
CLEAR = BOLOGNA.at(TIMES_S + 1800)
SUN = CLEAR * np.repeat(np.random.default_rng(0).uniform(0.2, 1, DAYS + 2), 24)
"""Generated: each day has a clearness of its own."""
NOON = 12


@dataclass
class Renewed(Series):
    current: Series

    def means(self, edges_s):
        return self.current.means(edges_s)


def hourly(values):
    return Timeline.regular(FIRST_S, 3600, values)


def tomorrow(given=None, pushed=None, days=DAYS):
    forecaster = SunForecaster(HOUR, BOLOGNA, 0.6)
    past = slice(24 * (DAYS - days), 24 * DAYS)
    forecaster.history.recall(TIMES_S[past], SUN[past])
    if given:
        forecaster.given.series = given
    if pushed:
        forecaster.push(pushed, MIDNIGHT)
    return forecaster.trajectories(Horizon.at(MIDNIGHT, HOUR, 48, ROME), 0.0)


def test_a_pushed_forecast_keeps_a_spread():
    ahead = SUN[24 * DAYS :]
    trajectories = tomorrow(pushed=Timeline.regular(MIDNIGHT.timestamp(), 3600, ahead))
    assert trajectories.mean(axis=0) == approx(ahead)
    assert trajectories[:, NOON].std() > 0.2 * ahead[NOON]


def test_a_bias_is_learnt_for_each_time_of_day():
    too_bright_before_noon = SUN * np.where(np.arange(len(SUN)) % 24 < NOON, 1.8, 1.4)
    expected = tomorrow(hourly(too_bright_before_noon)).mean(axis=0)
    assert expected == approx(SUN[24 * DAYS :], abs=0.05 * CLEAR.max())


def test_a_wrong_scale_is_mostly_learnt_in_three_days():
    assert tomorrow(hourly(2 * SUN), days=3)[:, NOON].mean() == approx(SUN[-48 + NOON], rel=0.15)


def test_the_spread_is_that_of_past_errors():
    errors = np.repeat(np.random.default_rng(1).normal(size=DAYS + 2), 24)
    good, poor = (tomorrow(hourly(SUN * (1 + size * errors)))[:, NOON] for size in (0.02, 0.3))
    assert 3 * good.std() < poor.std() < tomorrow()[:, NOON].std()


def test_a_forecast_that_knows_nothing_comes_to_be_ignored():
    guesses = CLEAR * np.repeat([*np.random.default_rng(2).uniform(0.2, 1, DAYS), 0, 0], 24)
    assert tomorrow(hourly(guesses))[:, NOON].mean() > 0.75 * tomorrow()[:, NOON].mean()


def test_a_gap_is_no_forecast():
    assert tomorrow(hourly(SUN * np.nan)) == approx(tomorrow())


def test_an_ensemble_gives_its_own_spread_also_when_it_is_renewed():
    def ensemble(width):
        return EnsembleSeries(tuple(hourly(SUN * (1 + s)) for s in np.linspace(-width, width, 40)))

    sure, unsure = (tomorrow(Renewed(ensemble(width)), days=0)[:, NOON] for width in (0.05, 0.5))
    assert sure.mean() == approx(unsure.mean()) and unsure.std() == approx(10 * sure.std())


def test_a_forecast_does_not_limit_a_plan(tmp_path):
    (tmp_path / "old.csv").write_text("time,kw\n2001-01-01T00:00Z,1\n2001-01-01T01:00Z,2\n")
    pv = {"available_kw": 2, "forecast_kw": {"file": "old.csv", "column": "kw"}}
    path = write_scenario(tmp_path, {"name": "home", "demand_kw": 2, "pv": pv})
    assert invoke_json("sorc", "plan", path)["sites"]["home"]["pv_kw"] == approx([2] * 4)
