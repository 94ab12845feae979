import csv
import re
from datetime import timedelta

import numpy as np
import pytest
from pytest import approx

from tests.support.processes import invoke, invoke_json
from tests.support.reference import ROOT, reference
from tests.support.rig import NOON
from tests.support.scenarios import BATTERY, write_scenario

MIDNIGHT = NOON.replace(hour=0)


def decisions(folder, data):
    """The battery's level in each of the 48 hours that follow five days of history."""
    times = (MIDNIGHT + timedelta(hours=hour - 120) for hour in range(len(data)))
    rows = [
        f"{time.isoformat()},{a:.4f},{b:.4f},{c:.4f}\n"
        for time, (a, b, c) in zip(times, data, strict=True)
    ]
    (folder / "data.csv").write_text("".join(["time,demand,pv,price\n", *rows]))
    demand, pv, price = ({"file": "data.csv", "column": name} for name in ("demand", "pv", "price"))
    battery = BATTERY | {"capacity_kwh": 60}
    site = {"name": "a", "demand_kw": demand, "pv": {"available_kw": pv}, "battery": battery}
    path = write_scenario(folder, site, grid={"buy_per_kwh": price}, horizon={"steps": 48})
    options = ("--start", MIDNIGHT.isoformat(), "--days", 2, "--report", folder)
    invoke_json("sorc-sim", "backtest", path, *options)
    return [float(row["battery_kwh"]) for row in csv.DictReader((folder / "steps.csv").open())]


@pytest.mark.long
def test_changing_the_future_changes_no_decision_before_it_is_known(tmp_path):
    data = np.random.default_rng(0).uniform([0, 0, 0.1], [3, 2, 0.4], (24 * 9, 3))
    as_it_was = decisions(tmp_path, data)

    other_weather = data.copy()
    other_weather[120 + 20 :, :2] = data[120 + 20 :, :2][::-1] * [3, 0.2]
    changed = decisions(tmp_path, other_weather)
    assert changed[:20] == as_it_was[:20]
    assert changed[20:] != as_it_was[20:]

    dear_tomorrow = data.copy()
    dear_tomorrow[120 + 24 :, 2] += 1
    changed = decisions(tmp_path, dear_tomorrow)
    assert changed[:13] == as_it_was[:13]
    assert changed[13:24] != as_it_was[13:24]


def test_a_battery_that_is_left_alone_gains_nothing_from_its_first_charge(tmp_path):
    site = {"name": "a", "battery": BATTERY | {"end_value_per_kwh": 0.2}}
    cost = invoke_json("sorc-sim", "backtest", write_scenario(tmp_path, site), "--days", 1)["cost"]
    assert cost == approx(dict.fromkeys(cost, 0), abs=1e-9)


@pytest.mark.long
def test_the_example_with_an_on_off_orc_lies_between_the_rule_and_hindsight():
    options = ("--start", "2026-06-01", "--days", 3, "--market", "off")
    result = invoke_json("sorc-sim", "backtest", ROOT / "examples/village.toml", *options)
    cost = result["cost"]
    assert cost["hindsight"] - 0.05 < cost["controller"] < cost["rule"] < cost["grid_only"]
    assert result["failed_plans"] == 0


@pytest.mark.long
@pytest.mark.timeout(900)
@pytest.mark.parametrize(("start", "days"), [("2024-01-01", 91), ("2024-08-05", 28)])
def test_the_reference_community_captures_most_of_hindsight(start, days):
    options = ("--start", start, "--days", days, "--market", "off")
    captured = invoke_json("sorc-sim", "backtest", reference("cases/community.toml"), *options)[
        "captured"
    ]
    assert captured["controller"] > max(0.9, captured["rule"])


@pytest.mark.long
def test_a_loss_beside_a_tiny_worth_is_not_shown_as_thousands_of_percent(tmp_path):
    battery = BATTERY | {"initial_kwh": 0, "wear_per_kwh": 0.1249}
    site = {"name": "a", "demand_kw": 1, "pv": {"available_kw": {"daily": [3, 0]}}}
    grid = {"buy_per_kwh": {"daily": [0.3, 0.2, 0.2, 0.3]}}
    command = (
        "sorc-sim",
        "backtest",
        write_scenario(tmp_path, site | {"battery": battery}, grid=grid),
    )
    assert invoke_json(*command, "--days", 1)["captured"]["rule"] < -10
    assert re.search("on deficit .* under -100%", invoke(*command, "--days", 1).stdout)
