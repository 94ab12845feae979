"""Peak and standing charges, and limits that vary, from the scenario file to each command."""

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
