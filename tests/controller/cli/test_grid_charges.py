"""Peak and standing charges, and limits that vary, from the scenario file to each command."""

from datetime import UTC, datetime, timedelta

import pytest
from pytest import approx

from controller.runtime.errors import InputError
from tests.support.processes import invoke_json
from tests.support.scenarios import BATTERY, scenario, write_scenario

EMPTY = BATTERY | {"initial_kwh": 0}


def planned(folder, site, start="2026-06-10", steps=4, **tables):
    path = write_scenario(folder, {"name": "a", **site}, horizon={"steps": steps}, **tables)
    return invoke_json("sorc", "plan", path, "--start", start)["sites"]["a"]


def test_a_peak_charge_flattens_the_import(tmp_path):
    grid = {"buy_per_kwh": [0.2, 0.19, 0.2, 0.2] + [0.3] * 4, "peak_per_kw": 4}
    site = {"demand_kw": [1] * 4 + [1.25] * 4, "battery": EMPTY}
    plan = planned(tmp_path, site, steps=8, grid=grid)
    assert plan["import_kw"] == approx([1.125] * 8)
    assert plan["bill"] == approx(6.74, abs=0.005)


def test_an_import_limit_that_varies_is_kept_in_each_step(tmp_path):
    grid = {"buy_per_kwh": [0.3, 0.1], "import_limit_kw": [11, 4.2]}
    plan = planned(tmp_path, {"demand_kw": [2, 8], "battery": EMPTY}, steps=2, grid=grid)
    assert plan["import_kw"] == approx([5.8, 4.2])


def test_an_export_limit_that_varies_is_kept_in_each_step(tmp_path):
    site = {"pv": {"available_kw": 6}, "grid": {"export_limit_kw": [9, 0, 2, 9]}}
    assert planned(tmp_path, site)["export_kw"] == approx([6, 0, 2, 6])


def test_each_local_month_of_a_plan_has_its_peak_and_its_floor(tmp_path):
    grid = {"buy_per_kwh": 0, "sell_per_kwh": 0, "peak_per_kw": 4, "peak_floor_kw": 2.5}
    site = {"demand_kw": [1, 6, 2, 1], "grid": grid | {"standing_per_day": 0.6}}
    plan = planned(tmp_path, site, "2026-06-30T22:00", timezone="Europe/Brussels")
    assert plan["bill"] == approx(4 * (6 + 2.5) + 0.1)


@pytest.mark.parametrize(
    ("grid", "words"),
    [
        ({"import_limit_kw": -1}, "import_limit_kw"),
        ({"export_limit_kw": [1, 2, -3, 4]}, "export_limit_kw: value 3 is -3"),
        ({"peak_floor_kw": 2.5}, "peak_floor_kw needs peak_per_kw"),
        ({"peak_per_kw": -4}, "peak_per_kw"),
    ],
)
def test_a_mistake_in_the_grid_table_is_named(tmp_path, grid, words):
    with pytest.raises(InputError, match=words):
        scenario(tmp_path, grid=grid)


@pytest.mark.long
def test_a_backtest_bills_each_policy_for_the_mean_of_a_step(tmp_path):
    rows = (f"2026-06-30T{n // 2:02}:{n % 2 * 30:02}Z,{7 if n == 21 else 1}" for n in range(48))
    (tmp_path / "demand.csv").write_text("\n".join(["time,demand_kw", *rows]))
    site = {"name": "a", "demand_kw": {"file": "demand.csv"}}
    grid = {"peak_per_kw": 4, "standing_per_day": 0.5, "import_limit_kw": {"daily": [5, 9]}}
    path = write_scenario(tmp_path, site, grid=grid)
    costs = invoke_json("sorc-sim", "backtest", path, "--start", "2026-06-30", "--days", 1)["cost"]
    policies = ("grid_only", "no_battery", "rule", "controller", "hindsight")
    assert costs == approx(dict.fromkeys(policies, 27 * 0.3 + 4 * 4 + 0.5))


@pytest.mark.long
@pytest.mark.parametrize("days", [0, 2])
def test_a_battery_is_sized_for_the_one_day_a_month_that_sets_the_peak(tmp_path, days):
    first, demand_kw = datetime(2026, 7, 1, tzinfo=UTC), [1] * 62 * 4
    demand_kw[42] = demand_kw[162] = 5
    rows = (
        f"{(first + n * timedelta(hours=6)).isoformat()},{kw}" for n, kw in enumerate(demand_kw)
    )
    (tmp_path / "demand.csv").write_text("\n".join(["time,demand_kw", *rows]))
    site = {
        "name": "a",
        "demand_kw": {"file": "demand.csv"},
        "battery": {"capacity_kwh": 40, "charge_kw": 40, "discharge_kw": 40},
        "invest": {"battery": {"cost": 10, "years": 10}},
    }
    grid = {"peak_per_kw": 4, "peak_floor_kw": 3, "standing_per_day": 1}
    path = write_scenario(tmp_path, site, horizon={"step": "6h"}, grid=grid)
    sizing = invoke_json("sorc", "size", path, "--typical-days", days)
    assert sizing["assets"][0]["size"] == approx((5 - 3) * 6)
    unavoidable = sum(demand_kw) * 6 * 0.3 * 365 / 62 + 365
    assert sizing["annual_cost"] - sizing["capital_cost"] == approx(unavoidable + 12 * 4 * 3)
    assert sizing["without"]["annual_cost"] == approx(unavoidable + 12 * 4 * 5)
