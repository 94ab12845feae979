import json
import subprocess
import sys
from pathlib import Path

import pytest
from pytest import approx

from tests.support.processes import invoke, invoke_json
from tests.support.reference import ROOT, reference
from tests.support.scenarios import BATTERY, write_scenario


@pytest.mark.parametrize(
    ("day", "grid_only", "alone", "residual"),
    [
        ("2024-01-15", 544.339, 461.2444, 455.6),
        ("2024-04-15", 477.181, 285.5348, 253.7),
        ("2024-07-15", 520.902, 283.5715, 246.8),
        ("2024-10-14", 528.409, 389.0020, 378.4),
    ],
)
@pytest.mark.long
def test_the_reference_weeks_match_an_independent_model(day, grid_only, alone, residual):
    plan = invoke_json(
        "sorc", "plan", reference("cases/community.toml"), "--start", f"{day}T00:00Z"
    )
    assert plan["status"] == "optimal"
    assert plan["grid_only_cost"] == approx(grid_only, rel=1e-4)
    assert sum(site["objective"] for site in plan["sites"].values()) == approx(alone, rel=1e-4)
    assert plan["objective"] == approx(residual, rel=1e-2)
    assert sum(site["bill"] for site in plan["sites"].values()) == approx(plan["cost"])


def test_standard_output_holds_only_the_json_document():
    command = [Path(sys.executable).with_name("sorc"), "plan", ROOT / "examples/village.toml"]
    plan = json.loads(subprocess.run([*command, "--json"], capture_output=True, check=True).stdout)
    assert len(plan["sites"]["dairy"]["tank_kwh"]) == 24
    assert "battery_kwh" not in plan["sites"]["bakery"]
    assert {"step", "seller", "buyer", "kwh", "price_per_kwh"} <= plan["trades"][0].keys()


def test_trading_moves_bills_and_a_site_may_have_its_own_tariff(tmp_path):
    path = write_scenario(
        tmp_path,
        {"name": "sunny", "pv": {"available_kw": 2}},
        {"name": "[bold]shop", "demand_kw": 3, "grid": {"buy_per_kwh": 0.45}},
        horizon={"steps": 1},
        market={"wheeling_per_kwh": 0.1},
    )
    plan = invoke_json("sorc", "plan", path)
    assert plan["sites"]["sunny"]["bill"] == approx(-2 * 0.2)
    assert plan["sites"]["[bold]shop"]["bill"] == approx(2 * (0.2 + 0.1) + 0.45)
    assert invoke_json("sorc", "plan", path, "--market", "off")["cost"] == approx(1.35 - 0.1)
    assert "[bold]shop" in invoke("sorc", "plan", path).stdout


def test_a_start_inside_a_step_is_pro_rated_and_in_the_scenarios_zone(tmp_path):
    battery = BATTERY | {"initial_kwh": 0, "charge_kw": 4, "end_value_per_kwh": 0.2}
    site = {"name": "home", "battery": battery}
    path = write_scenario(tmp_path, site, grid={"buy_per_kwh": 0.1}, timezone="Asia/Kolkata")
    plan = invoke_json("sorc", "plan", path, "--start", "2026-06-01T10:45", "--steps", 1)
    assert plan["time"] == ["2026-06-01T05:15:00Z"]
    assert plan["sites"]["home"]["charge_kw"] == approx([4])
    assert plan["sites"]["home"]["battery_kwh"] == approx([1])
