import re

import pytest
from pytest import approx

from tests.support.processes import answer, free_address, invoke, invoke_json, until
from tests.support.scenarios import BATTERY, write_scenario

START = ("--start", "2026-06-01")
STARVED = {"name": "home", "demand_kw": 3, "grid": {"import_limit_kw": 2}}
COLD = {"name": "house", "heat_pump": {"max_kw": 1, "cop": 3}, "heat": {"demand_kw": 5}}


def test_a_plan_says_what_power_and_heat_go_unserved(tmp_path):
    path = write_scenario(tmp_path, STARVED, COLD, {"name": "shop", "demand_kw": 1})
    plan = invoke_json("sorc", "plan", path, *START)
    assert plan["unserved_kwh"] == approx(12)
    assert [site["unserved_kwh"] for site in plan["sites"].values()] == approx([4, 8, 0])
    text = invoke("sorc", "plan", path, *START).stdout
    assert re.search(r"Saving +Unserved.*Community[^\n]* 12.0", text, re.DOTALL)


@pytest.mark.long
def test_simulations_count_the_heat_that_no_unit_made(tmp_path):
    """Nothing sheds electric load in a plant: it passes the limit, and is billed."""
    path = write_scenario(tmp_path, STARVED, COLD, timezone="Asia/Tokyo")
    day = (path, *START, "--days", 1)
    backtest = invoke_json("sorc-sim", "backtest", *day)
    for policy, kwh in (("rule", 48), ("controller", 48), ("hindsight", 72)):
        assert backtest["unserved_kwh"][policy] == approx(kwh, rel=0.02)
    demo = invoke_json("sorc-sim", "demo", *day)
    assert demo["unserved_kwh"] == approx(48, rel=0.02)
    assert demo["sites"]["house"]["unserved_kwh"] == approx(48, rel=0.02)
    for command, words in (("backtest", "Unserved kWh"), ("demo", "Unserved")):
        text = invoke("sorc-sim", command, *day).stdout
        assert words in text
        assert text.startswith("2026-06-01 00:00 JST to 2026-06-02 00:00 JST")


@pytest.mark.long
def test_risk_says_what_its_plans_leave_unserved(tmp_path):
    options = (write_scenario(tmp_path, STARVED), *START, "--points", 2, "--draws", 2)
    risk = invoke_json("sorc", "risk", *options, "--demand-error", 0)
    assert risk["unserved_kwh"] == approx(4)
    assert [each["unserved_kwh"] for each in risk["monte_carlo"].values()] == approx([4] * 4)
    assert "Unserved demand: 4.0 kWh" in invoke("sorc", "risk", *options).stdout


@pytest.mark.long
def test_status_says_what_a_sites_plan_leaves_unserved(tmp_path, processes):
    address = free_address()
    site = STARVED | {"endpoint": free_address()}
    settings = {"listen": address, "dispatch_every": "0.2s", "lease": "5s"}
    path = write_scenario(tmp_path, site, controller=settings)
    processes.start("sorc-sim", "plant", path)
    processes.start("sorc", "run", path)

    def unserved_kwh():
        sites = answer("sorc", "status", address).get("sites")
        return sites and sites["home"].get("planned_unserved_kwh")

    assert 3 <= until(unserved_kwh) <= 4.01
    assert "kWh of demand unserved" in invoke("sorc", "status", address).stdout


def test_sizing_says_what_goes_unserved_with_and_without_the_investment(tmp_path):
    site = STARVED | {"pv": {"available_kw": 2}, "demand_kw": [1, 1, 5, 5], "battery": BATTERY}
    site["invest"] = {"battery": {"cost": 10, "annuity": 0.1}}
    path = write_scenario(tmp_path, site, horizon={"step": "6h"})
    text = invoke("sorc", "size", path).stdout
    assert "0 kWh a year goes unserved, at a penalty; with nothing built, 4,380 kWh." in text
