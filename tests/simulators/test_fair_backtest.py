from datetime import timedelta

import numpy as np
import pytest
from pytest import approx

from tests.support.processes import invoke_json
from tests.support.reference import case
from tests.support.rig import NOON
from tests.support.scenarios import BATTERY, write_scenario

MIDNIGHT = NOON.replace(hour=0)
EMPTY = BATTERY | {"initial_kwh": 0}


def columns(folder, minutes=60, days_before=0, **values):
    first = MIDNIGHT - timedelta(days=days_before)
    rows = (
        ",".join([(first + timedelta(minutes=minutes * row)).isoformat(), *map(str, cells)])
        for row, cells in enumerate(zip(*values.values(), strict=True))
    )
    (folder / "data.csv").write_text("\n".join([",".join(["time", *values]), *rows]))
    return [{"file": "data.csv", "column": name} for name in values]


def backtest(path, *options, days=1):
    when = ("--start", MIDNIGHT.isoformat(), "--days", days)
    return invoke_json("sorc-sim", "backtest", path, *when, *options)["cost"]


def test_no_policy_buys_for_a_day_after_the_period(tmp_path):
    (price,) = columns(tmp_path, 60, 7, price=([0.4] * 20 + [0.1] * 4) * 10)
    site = {"name": "a", "demand_kw": 1, "battery": EMPTY}
    path = write_scenario(tmp_path, site, grid={"buy_per_kwh": price}, horizon={"steps": 24})
    cost = backtest(path)
    assert cost["controller"] == approx(cost["hindsight"])


def test_data_finer_than_the_step_is_metered_alike_for_all(tmp_path):
    (pv,) = columns(tmp_path, 30, pv=[2, 0] * 24)
    site = {"name": "a", "demand_kw": 1, "pv": {"available_kw": pv}}
    cost = backtest(write_scenario(tmp_path, site))
    assert [cost[policy] for policy in ("no_battery", "rule", "controller", "hindsight")] == approx(
        [12 * 0.3 - 12 * 0.05] * 4
    )


def test_a_battery_whose_charging_tapers_is_full_when_the_cheap_hours_end(tmp_path):
    (demand,) = columns(tmp_path, 15, demand=[1] * 96)
    site = {"name": "a", "demand_kw": demand, "battery": EMPTY | {"charge_efficiency": 0.95}}
    tables = {"grid": {"buy_per_kwh": [0.1] * 5 + [0.4] * 19}, "horizon": {"steps": 24}}
    tapering = site | {"simulator": {"battery_derating": 0.2}}
    truth = write_scenario(tmp_path, tapering, name="truth.toml", **tables)
    backtest(write_scenario(tmp_path, site, **tables), "--truth", truth, "--report", tmp_path)
    steps = np.genfromtxt(tmp_path / "steps.csv", delimiter=",", names=True)
    assert steps["battery_kwh"][4] > 9.95


@pytest.mark.parametrize("efficiency", [1, 0.95])
def test_on_a_flat_tariff_the_rule_is_never_better(tmp_path, efficiency):
    random = np.random.default_rng(3)
    sun = np.tile(np.sin(np.linspace(-np.pi / 2, 1.5 * np.pi, 24)).clip(0), 10)
    sun *= np.repeat(random.uniform(0, 6, 10), 24)
    demand, pv = columns(tmp_path, 60, 7, demand=random.exponential(0.8, 240), pv=sun)
    battery = EMPTY | {"charge_efficiency": efficiency, "discharge_efficiency": efficiency}
    site = {"name": "a", "demand_kw": demand, "pv": {"available_kw": pv}, "battery": battery}
    cost = backtest(write_scenario(tmp_path, site, horizon={"steps": 24}), days=3)
    assert cost["controller"] <= cost["rule"] + 1e-6


@pytest.mark.long
def test_a_forecast_of_a_dull_day_fills_the_battery_the_night_before(tmp_path):
    sun = np.outer([3, 0.2, 3, 3, 0.2, 3, 3, 0.2, 3], [0] * 8 + [1] * 8 + [0] * 8).ravel()
    prices = ([0.2] * 6 + [0.3] * 18) * 9
    pv, told, price = columns(tmp_path, 60, 7, pv=sun, told=1.5 * sun, price=prices)
    tables = {"grid": {"buy_per_kwh": price, "sell_per_kwh": 0}, "horizon": {"steps": 24}}
    site = {"name": "a", "demand_kw": 1, "battery": EMPTY}
    blind, seeing = (
        backtest(write_scenario(tmp_path, site | {"pv": {"available_kw": pv} | given}, **tables))
        for given in ({}, {"forecast_kw": told})
    )
    assert seeing["controller"] == approx(seeing["hindsight"], abs=0.02)
    assert blind["controller"] > seeing["controller"] + 0.2


@pytest.mark.long
def test_a_week_of_the_reference_community_scores_about_as_the_year_does(tmp_path):
    options = ("--start", "2024-02-26", "--days", 7, "--market", "off")
    result = invoke_json("sorc-sim", "backtest", case(tmp_path, "community"), *options)
    assert result["captured"]["controller"] > 0.88
