from itertools import product

import numpy as np
import pytest
from pytest import approx

from solver.assets import Collector, Orc, Site, Tank
from solver.sizing.periods import representative
from tests.support.processes import invoke, invoke_json
from tests.support.reference import ROOT, case
from tests.support.scenarios import write_scenario
from tests.support.sites import battery, inputs
from tests.support.yardstick import Yardstick

DAY = {"steps": 4, "step": "6h"}
SUN, DEMAND, BUY = [700, 900, 0, 0], [0, 1, 3, 2], [0.2, 0.2, 0.5, 0.3]


def plant(**invest):
    return {
        "name": "a",
        "demand_kw": DEMAND,
        "collector": {"area_m2": 80, "efficiency": 0.6, "irradiance_w_m2": SUN},
        "orc": {"max_kw": 3, "efficiency": 0.1},
        "tank": {"capacity_kwh": 200, "loss_per_hour": 0.02},
        "battery": {
            "capacity_kwh": 10,
            "charge_kw": 5,
            "discharge_kw": 5,
            "charge_efficiency": 0.9,
        },
        "invest": invest,
    }


def size(folder, site):
    return invoke_json(
        "sorc", "size", write_scenario(folder, site, horizon=DAY, grid={"buy_per_kwh": BUY})
    )


@pytest.mark.long
def test_sizing_matches_an_exhaustive_search(tmp_path):
    prices = {"collector": (22, 20), "orc": (130, 1), "tank": (1.5, 100), "battery": (60, 5)}
    invest = {
        kind: {"cost": 10 * cost, "annuity": 0.1, "unit": unit}
        for kind, (cost, unit) in prices.items()
    }

    def yearly_cost(sizes):
        area, kw, heat, kwh = sizes
        site = Site(
            "a",
            collector=Collector(area_m2=area, efficiency=0.6),
            orc=Orc(max_kw=kw, efficiency=0.1),
            tank=Tank(capacity_kwh=heat, loss_per_hour=0.02, end_value_per_kwh=0),
            battery=battery(
                capacity_kwh=kwh, charge_kw=kwh / 2, discharge_kw=kwh / 2, charge_efficiency=0.9
            ),
        )
        model = Yardstick()
        model.add_site(site, inputs(DEMAND, BUY, 0.05, SUN, hours=6))
        return 365 * model.optimum() + np.dot(sizes, [cost for cost, _ in prices.values()])

    best = min(
        product(range(0, 81, 20), range(4), range(0, 201, 100), range(0, 11, 5)), key=yearly_cost
    )
    sized = size(tmp_path, plant(**invest))
    chosen = {asset["asset"]: asset["size"] for asset in sized["assets"]}
    assert [chosen[kind] for kind in prices] == list(best)
    assert sized["annual_cost"] == approx(yearly_cost(best))
    assert 0 < best[0] < 80
    saving = 365 * 6 * np.dot(DEMAND, BUY) - sized["operating_cost"]
    assert sized["payback_years"] == approx(sized["investment"] / saving)


def test_it_says_so_when_building_nothing_is_best(tmp_path):
    dear = {kind: {"cost": 5000, "years": 20} for kind in ("collector", "orc", "battery")}
    sized = size(tmp_path, plant(**dear))
    assert (sized["build_nothing"], sized["investment"], sized["payback_years"]) == (True, 0, None)
    assert "Building nothing is best" in invoke("sorc", "size", tmp_path / "scenario.toml").stdout


def test_the_published_cost_lines_of_the_heat_network():
    sized = invoke_json("sorc", "size", ROOT / "examples/heat-network.toml", "--market", "off")
    lines = {(each["site"], each["asset"]): each for each in sized["assets"]}
    assert lines["prosumer-1", "boiler"]["annual_cost"] == approx(3402, abs=1)
    assert lines["store", "collector"]["count"] == 0
    sized = invoke_json("sorc", "size", ROOT / "examples/heat-network.toml")
    assert (sized["assets"][0]["count"], sized["assets"][0]["annual_cost"]) == (
        78,
        approx(14224, abs=1),
    )


def test_typical_days_keep_the_years_demand_and_its_peak_of_heat():
    rng = np.random.default_rng(0)
    demand = np.repeat(rng.choice([1.0, 5.0], 364), 24) * np.tile(rng.uniform(0.5, 1.5, 24), 364)
    year = inputs(demand)
    object.__setattr__(year, "heat_demand_kw", np.where(np.arange(len(demand)) == 999, 9.0, 1.0))
    periods = representative([year], 2)
    assert sum(p.times * p.inputs[0].demand_kw.sum() for p in periods) == approx(
        demand.sum() * 365 / 364
    )
    assert max(p.inputs[0].heat_demand_kw.max() for p in periods) == 9


@pytest.mark.parametrize(
    ("invest", "message"),
    [
        ({}, "no site has one"),
        ({"orc": {"cost": 1}}, "either years"),
        ({"boiler": {"cost": 1, "years": 1}}, "needs a boiler table"),
    ],
)
def test_bad_investments_are_refused(tmp_path, invest, message):
    result = invoke("sorc", "size", write_scenario(tmp_path, plant(**invest)))
    assert (result.exit_code, message in result.stderr) == (2, True)


@pytest.mark.parametrize("unit", ["", ", unit = 12.52"])
@pytest.mark.long
def test_a_shared_store_brings_no_heat_that_nobody_makes(tmp_path, unit):
    path = case(
        tmp_path, "heat-sizing", whole=("306, annuity = 0.0476", f"306, annuity = 0.0476{unit}")
    )
    sized = invoke_json("sorc", "size", path, "--typical-days", 4, "--time-limit", "60s")
    sizes = {each["site"]: each["size"] for each in sized["assets"] if each["asset"] == "boiler"}
    assert sizes == approx({"p1": 425, "p2": 675, "c1": 475, "c2": 540})
    assert sized["status"] == "optimal"


def test_a_part_of_a_year_is_not_passed_off_as_a_whole_one(tmp_path):
    site = plant(battery={"cost": 400, "years": 15})
    path = write_scenario(tmp_path, site, horizon=DAY, grid={"buy_per_kwh": BUY})
    june = invoke("sorc", "size", path, "--start", "2025-06-01", "--days", 30).stdout
    assert "2025-06-01 to 2025-06-30 stands for the year. Other seasons are not counted." in june
    year = invoke("sorc", "size", path, "--start", "2025-01-01", "--days", 365).stdout
    assert "2025-01-01 to 2025-12-31 stands for the year.\n" in year
