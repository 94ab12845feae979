from dataclasses import replace
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from pytest import approx

from solver.assets import Grid, Load, Pv, Site
from solver.assets.load import LoadState, Presence
from solver.dispatch.conditions import Conditions
from solver.dispatch.setpoints import dispatch_by_rule
from solver.milp.effort import Effort
from solver.planning.plan import check_schedule
from solver.planning.rolling import plan_in_windows
from solver.planning.site_planner import plan_site
from solver.schedule import Schedule
from solver.site.asset import RejectedPlanError
from solver.state import SiteState
from tests.support.random_sites import random_site, with_random_loads
from tests.support.sites import by_value, inputs, plan
from tests.support.yardstick import Yardstick


def load(**keys):
    plain = {"max_kw": 4, "energy_kwh": 6, "hours": "00:00-04:00", "end_value_per_kwh": 0}
    return Load(**plain | keys)


def home(*units, limit_kw=None):
    return Site("home", [*units, Grid(import_limit_kw=limit_kw)])


@pytest.mark.parametrize(
    ("keys", "buy", "expected"),
    [
        ({}, [0.4, 0.1, 0.3, 0.2, 0.01], [0, 4, 0, 2, 0]),
        ({}, [0.3] * 4, [4, 2, 0, 0]),
        ({}, [-0.1, -0.2, -0.3, -0.4, -0.5], [0, 0, 2, 4, 0]),
        ({"min_kw": 2.5}, [0.4, 0.1, 0.3, 0.2], [0, 3.5, 0, 2.5]),
        ({"min_kw": 4}, [0.4, 0.1, 0.3, 0.2], [0, 3, 0, 3]),
        ({"hours": "00:30-03:15"}, [0.1, 0.4, 0.3, 0.2], [2, 0, 3, 1]),
        ({"hours": "01:00-04:00"}, [0.1, 0.4, 0.3], [0, 0, 2]),
        ({"hours": "01:30-01:30"}, [0.3, 0.1, -0.2], [4, 2, 4]),
    ],
)
def test_it_takes_its_energy_in_the_cheapest_part_of_its_window(keys, buy, expected):
    planned = plan(home(load(**keys)), buy=buy)
    assert planned.schedule.load_kw == approx(expected)
    assert (planned.flags, planned.status) == ((), "optimal")


@pytest.mark.parametrize(("evening", "hours"), [("2026-03-28", 12), ("2026-10-24", 14)])
def test_a_window_follows_the_wall_clock_through_a_change(evening, hours):
    car = load(max_kw=1, energy_kwh=13, hours="18:00-07:00", zone="Europe/Rome")
    start = datetime.fromisoformat(f"{evening}T17:00").replace(tzinfo=ZoneInfo(car.zone))
    given = replace(inputs(buy=np.linspace(0.4, 0.1, 20)), start_s=start.timestamp())
    planned = plan_site(home(car), given, Effort())
    assert np.flatnonzero(planned.schedule.load_kw)[-1] == hours
    missed = ("the load will be 1 kWh short at 07:00 on 2026-03-29",)
    assert planned.flags == missed * (hours == 12)


def test_demand_comes_before_a_deadline_that_the_limit_rules_out():
    planned = plan(home(load(name="car"), limit_kw=3), demand=[2, 3, 1, 2])
    assert planned.schedule.load_kw == approx([1, 0, 2, 1])
    assert not planned.schedule.unserved_kw.any()
    assert planned.flags == ("the load 'car' will be 2 kWh short at 04:00 on 1970-01-01",)


def test_no_deadline_is_missed_to_spare_a_peak():
    site = Site("home", [load(), Grid(peak_per_kw=100)])
    assert plan(site, buy=[0.4, 0.1, 0.3, 0.2]).schedule.load_kw == approx([1.5] * 4)


@pytest.mark.parametrize(
    ("presence", "expected"),
    [(Presence.READY, [4, 4]), (Presence.UNPLUGGED, [0, 4]), (Presence.FULL, [0, 0])],
)
def test_a_car_that_is_away_is_expected_back_and_a_full_one_is_not(presence, expected):
    car = load(energy_kwh=9, hours="22:00-02:00")
    planned = plan(home(car), buy=[0.1, 0.2], load_kwh=1.0, load_presence=presence)
    assert (list(planned.schedule.load_kw), planned.flags) == (approx(expected), ())


@pytest.mark.parametrize(
    ("power", "short", "level"),
    [
        ([3, 0, 0, 0, 3], [0] * 5, [3, 3, 3, 0, 0]),
        ([3, 0, 0, 0, 0], [0] * 5, [3, 3, 3, 0, 0]),
        ([4, 1, 1, 0, 0], [0] * 5, [4, 5, 6, 0, 0]),
        ([4, 4, 0, 0, 0], [0, 0, 0, -2, 0], [4, 8, 8, 0, 0]),
    ],
)
def test_the_replay_rejects_what_is_late_short_too_weak_or_too_much(power, short, level):
    site, given = home(load(min_kw=2)), inputs(buy=[0.3] * 5)
    columns = dict(plan_site(site, given, Effort()).schedule.columns)
    own = {"load_kw": power, "import_kw": power, "load_short_kw": short, "load_kwh": level}
    columns |= {key: np.array(values, float) for key, values in own.items()}
    with pytest.raises(RejectedPlanError, match="the load"):
        check_schedule(site, given, Schedule(columns))


def test_a_long_plan_made_in_parts_carries_each_window_over():
    car = load(min_kw=3, energy_kwh=17, hours="18:30-07:00")
    given = inputs(demand=1, buy=np.random.default_rng(0).uniform(0.1, 0.4, 24 * 4 + 12))
    planned = plan_in_windows(home(car), given, Effort())
    assert (planned.schedule.load_kw.sum(), planned.flags) == (approx(5 * 17), ())


def test_without_a_plan_to_follow_it_costs_what_running_at_once_does():
    given = inputs(buy=[0.4, 0.3, 0.1, 0.1, 0.1])
    assert home(load()).grid_only_cost(given) == approx(4 * 0.4 + 2 * 0.3)


@pytest.mark.parametrize("seed", [0, *(pytest.param(n, marks=pytest.mark.long) for n in (1, 2))])
def test_random_sites_with_loads_match_an_independent_model(seed):
    rng = np.random.default_rng(seed)
    for _ in range(30):
        site, given = with_random_loads(rng, *random_site(rng, steps=int(rng.integers(1, 15))))
        planned, yardstick = plan_site(site, given, Effort()), Yardstick()
        yardstick.add_site(site, given)
        assert planned.status == "optimal"
        assert planned.objective == approx(yardstick.optimum(), abs=5e-4), site


def test_it_takes_a_surplus_that_the_plan_did_not_foresee():
    site, given = home(load(), Pv()), inputs(buy=[0.4, 0.2, 0.2, 0.3], sell=0.05)
    assert by_value(site, given)["load"] == 0
    assert by_value(site, given, own={"pv_available_kw": 3})["load"] == approx(-3)


def test_it_does_not_leave_all_to_the_last_steps_where_the_limit_is_tight():
    given = inputs(demand=1, buy=[0.4, 0.3, 0.2], hours=1)
    car = load(energy_kwh=8, hours="00:00-03:00")
    assert by_value(home(car, limit_kw=20), given)["load"] == 0
    assert by_value(home(car, limit_kw=5), given)["load"] == approx(-1.6)


@pytest.mark.parametrize(
    ("demand_kw", "car_kwh", "expected"),
    [(0, 0, (-4, -4)), (3, 0, (-2, -4)), (4, 0, (0, -4)), (4, -14, (-4, 0))],
)
def test_the_rule_shares_the_limit_by_deadline_and_keeps_each_minimum(demand_kw, car_kwh, expected):
    car = load(name="car", min_kw=2, energy_kwh=6 - car_kwh, hours="00:00-05:00")
    site = home(car, load(name="pump", min_kw=4), limit_kw=9)
    told = dispatch_by_rule(site, Conditions(SiteState({"car": LoadState()}), demand_kw), 0.01)
    assert (told.told_kw["car"], told.told_kw["pump"]) == approx(expected)


@pytest.mark.parametrize("hours", ["18:00", "25:00-07:00", "18:60-07:00", "6-8, 9-10", ""])
def test_hours_that_are_no_window_are_refused(hours):
    with pytest.raises(ValueError, match="one window a day"):
        load(hours=hours)
