"""The example that has every kind of tariff, rule and load at once, and a load among peers."""

import numpy as np
import pytest
from pytest import approx

from tests.support.processes import invoke_json
from tests.support.reference import ROOT
from tests.support.rig import Rig
from tests.support.scenarios import BATTERY, scenario, write_scenario

FARM = ROOT / "examples/farm.toml"
CAR = {"name": "car", "max_kw": 4, "energy_kwh": 6, "hours": "12:00-16:00"}
COMMUTER = {"name": "commuter", "load": [CAR]}
ROOF = {"name": "roof", "pv": {"available_kw": [0, 0, 3, 3], "forecast_kw": [0, 0, 3, 3]}}


def test_the_farms_plan_keeps_every_rule_and_is_proven_optimal():
    result = invoke_json("sorc", "plan", FARM, "--start", "2026-04-13")
    assert result["status"] == "optimal"
    plan = result["sites"]["farm"]
    kw = {key: np.array(values) for key, values in plan.items() if key.endswith("_kw")}
    assert (kw["pv_kw"] + kw["discharge_kw"] - kw["charge_kw"]).max() == approx(20)
    assert not (kw["discharge_kw"] * kw["export_kw"]).any()
    assert kw["charge_kw"][kw["import_kw"] > 0].max() < 0.05
    assert sum(plan["units"]["chiller"]["load_kw"][7:17]) == approx(15, abs=1e-3)
    assert not kw["load_short_kw"].any()
    assert kw["heat_pump_kw"].any()


@pytest.mark.long
def test_on_the_farm_sorc_beats_the_rule_and_misses_no_deadline():
    result = invoke_json("sorc-sim", "backtest", FARM, "--start", "2026-04-13", "--days", 2)
    assert result["cost"]["controller"] < 0.8 * result["cost"]["rule"]
    assert (result["missed_kwh"]["controller"], result["failed_plans"]) == approx((0, 0), abs=1e-3)


@pytest.mark.long
async def test_a_load_moves_to_the_hours_in_which_a_neighbour_has_sun(tmp_path, workers):
    tables = {"market": {"mode": "coordinated"}, "grid": {"buy_per_kwh": 0.3}}
    tables["controller"] = {"dispatch_every": "15min", "lease": "1h"}
    rig = Rig(scenario(tmp_path, COMMUTER, ROOF, **tables), workers)
    await rig.tick(8)
    assert rig.plant.totals()["car.load_kw"] == approx(0, abs=0.1)
    await rig.tick(8)
    assert rig.plant.totals()["car.load_kw"] == approx(6, abs=1e-3)


@pytest.mark.long
@pytest.mark.parametrize(
    ("tables", "sold_kwh"),
    [({}, 5), ({"inverter": {"max_kw": 1}}, 4), ({"battery": BATTERY | {"grid_export": False}}, 0)],
)
def test_peers_get_only_what_a_battery_may_give(tmp_path, tables, sold_kwh):
    store = {"name": "store", "battery": BATTERY} | tables
    store["battery"] = store["battery"] | {"initial_kwh": 5, "end_value_per_kwh": 0.1}
    path = write_scenario(
        tmp_path, COMMUTER, store, market={"mode": "coordinated"}, grid={"buy_per_kwh": 0.3}
    )
    plan = invoke_json("sorc", "plan", path, "--start", "2026-06-01T12:00")["sites"]
    assert sum(plan["store"]["export_kw"]) == approx(sold_kwh, abs=0.01)
    assert sum(plan["commuter"]["load_kw"]) == approx(6, abs=1e-3)
