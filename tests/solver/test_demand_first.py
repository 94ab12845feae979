"""No end value, and no price of heat, makes it pay to leave demand unserved."""

import pytest
from pytest import approx

from solver.planning.site_planner import plan_site
from tests.support.rig import NOON
from tests.support.scenarios import BATTERY, scenario

DEAR = {"end_value_per_kwh": 50}
TANK = {"capacity_kwh": 100, "initial_kwh": 100}
AT_THE_LIMIT = {"demand_kw": 2, "grid": {"import_limit_kw": 2}}
PAST_THE_LIMIT = {"demand_kw": 6, "grid": {"import_limit_kw": 2}}
HEAT = {"demand_kw": 5, "buy_per_kwh": 0.1, "import_limit_kw": 0}
WATER = {"litres": 500, "heater_kw": 1, "demand_l_h": 0}
BIG = BATTERY | {"capacity_kwh": 100, "initial_kwh": 50}
SITES = {
    "a battery charging": AT_THE_LIMIT | {"battery": BATTERY | DEAR},
    "a lossy battery": PAST_THE_LIMIT
    | {"battery": BIG | {"end_value_per_kwh": 9, "discharge_efficiency": 0.8}},
    "a tank behind an ORC": PAST_THE_LIMIT
    | {
        "tank": {"capacity_kwh": 500, "initial_kwh": 500, "end_value_per_kwh": 2},
        "orc": {"max_kw": 5, "efficiency": 0.1},
    },
    "a tank behind a part load": PAST_THE_LIMIT
    | {
        "tank": {"capacity_kwh": 500, "initial_kwh": 500, "end_value_per_kwh": 2},
        "orc": {"part_load": [[4, 90], [20, 100]]},
    },
    "a tank that serves heat": {"tank": TANK | DEAR, "heat": HEAT},
    "a phase-change store": PAST_THE_LIMIT
    | {"phase_change": {"initial_kwh": 300, "end_value_per_kwh": 5}},
    "a water heater": AT_THE_LIMIT | {"water_heater": WATER | DEAR},
    "dear district heat": {"heat": {"demand_kw": 5, "buy_per_kwh": 30}},
    "a dear boiler": {"heat": HEAT, "boiler": {"max_kw": 9, "gas_per_kwh": 30}},
}


def planned(folder, site):
    given = scenario(folder, {"name": "a"} | site)
    member = given.members[0]
    return plan_site(member.site, member.inputs(given.horizon(NOON)))


@pytest.mark.parametrize("name", SITES)
def test_demand_that_can_be_served_is_served(tmp_path, name):
    plan = planned(tmp_path, SITES[name])
    schedule = plan.schedule
    assert sum(schedule.unserved_kw + schedule.heat_unserved_kw + schedule.water_short_kw) < 1e-6
    assert plan.status == "optimal"


def test_the_objective_counts_the_end_value_as_it_was_given(tmp_path):
    plan = planned(tmp_path, SITES["a battery charging"])
    assert plan.objective == approx(4 * 2 * 0.3 - 5 * 50)


def test_the_solver_and_the_replay_agree_on_a_raised_penalty(tmp_path):
    plan = planned(tmp_path, PAST_THE_LIMIT | {"battery": BATTERY | DEAR})
    assert (plan.objective, plan.gap) == (approx(4 * 2 * 0.3 + (16 - 5) * 100), 0)
