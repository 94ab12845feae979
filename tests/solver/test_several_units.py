from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from solver.assets import Grid, Orc, Pv, Site, Tank
from solver.assets.battery import BatteryState
from solver.assets.orc import OrcState
from solver.dispatch.conditions import Conditions
from solver.dispatch.setpoints import dispatch_by_rule
from solver.milp.effort import Effort
from solver.planning.plan import check_schedule
from solver.planning.site_planner import plan_site
from solver.schedule import Schedule
from solver.site.asset import RejectedPlanError
from solver.state import SiteState
from tests.support.sites import ONE_KW_OF_HEAT_PER_W_M2, battery, by_value, inputs


def holding(given, **levels_kwh):
    return replace(given, state=SiteState({n: BatteryState(kwh) for n, kwh in levels_kwh.items()}))


def test_two_halves_cost_what_one_whole_battery_does():
    rng = np.random.default_rng(0)
    lossy = {"charge_efficiency": 0.9, "discharge_efficiency": 0.95, "wear_per_kwh": 0.01}
    half = lossy | {"capacity_kwh": 5, "charge_kw": 2.5, "discharge_kw": 2.5}
    halves = Site("a", [battery(name="x", **half), battery(name="y", **half)])
    for _ in range(10):
        given = inputs(rng.uniform(0, 6, 12), rng.uniform(0.1, 0.5, 12), 0.05, battery_kwh=4)
        whole = plan_site(Site("a", battery=battery(**lossy)), given, Effort())
        split = plan_site(halves, holding(given, x=2, y=2), Effort())
        assert split.cost == approx(whole.cost)
        assert split.schedule.charge_kw == approx(
            split.schedule["x.charge_kw"] + split.schedule["y.charge_kw"]
        )


FULL = battery(name="full", end_value_per_kwh=0)
HUNGRY = battery(name="hungry", end_value_per_kwh=0.2)


def test_a_plan_moves_nothing_between_batteries_even_where_that_would_pay():
    site, given = Site("a", [FULL, HUNGRY]), holding(inputs(demand=[1, 1]), full=10, hungry=0)
    schedule = plan_site(site, given, Effort()).schedule
    assert np.minimum(schedule.charge_kw, schedule.discharge_kw) == approx([0, 0])

    moved = {"full.discharge_kw": [5, 5], "full.battery_kwh": [5, 0], "import_kw": [0, 0]}
    moved |= {"hungry.charge_kw": [4, 4], "hungry.battery_kwh": [4, 8], "export_kw": [0, 0]}
    moving = Schedule(schedule.columns | {key: np.array(kw, float) for key, kw in moved.items()})
    with pytest.raises(RejectedPlanError, match="charging and discharging"):
        check_schedule(site, given, moving)


def test_no_dispatch_charges_one_battery_from_another():
    rng = np.random.default_rng(1)
    for _ in range(60):
        units = [
            battery(name=name, end_value_per_kwh=rng.uniform(0, 0.5), min_kwh=rng.choice([0, 2]))
            for name in "xyz"
        ]
        site = Site("a", [*units, Grid(import_limit_kw=rng.choice([None, 8]))])
        given = inputs(rng.uniform(0, 6, 3), rng.uniform(0.1, 0.5, 3), rng.uniform(0, 0.1))
        given = holding(given, **dict(zip("xyz", rng.uniform(0, 10, 3), strict=True)))
        demand_kw = rng.uniform(-8, 8)
        by_rule = dispatch_by_rule(site, Conditions(given.state, demand_kw), 0.01).told_kw
        for told_kw in (by_value(site, given, demand_kw=demand_kw), by_rule):
            assert min(told_kw.values()) >= 0 or max(told_kw.values()) <= 0


@pytest.mark.parametrize(("asked_kw", "other_kw"), [(-3, 0), (0, 1)])
def test_an_override_that_charges_one_battery_draws_on_the_grid(asked_kw, other_kw):
    given = holding(inputs(demand=1), full=10, hungry=0)
    told_kw = by_value(Site("a", [FULL, HUNGRY]), given, overrides_kw={"hungry": asked_kw})
    assert told_kw == {"hungry": asked_kw, "full": other_kw}


def test_two_arrays_share_the_export_limit_and_the_one_that_is_paid_to_run_is_curtailed_last():
    arrays = [Pv(name="east"), Pv(name="west", curtailment_per_kwh=0.1)]
    site = Site("a", [*arrays, Grid(export_limit_kw=3)])
    suns = {"east.pv_available_kw": np.array([4.0, 1]), "west.pv_available_kw": np.array([2.0, 1])}
    given = inputs(demand=[1, 1], sell=0.05).with_series(suns)
    schedule = plan_site(site, given, Effort()).schedule
    assert (schedule["east.pv_kw"], schedule["west.pv_kw"]) == (approx([2, 1]), approx([2, 1]))
    assert by_value(site, given) == {"east": approx(2), "west": approx(2)}


ORCS = [
    Orc(name="good", max_kw=5, min_kw=2, efficiency=0.2, min_down="1h"),
    Orc(name="poor", max_kw=5, min_kw=2, efficiency=0.1),
]


@pytest.mark.parametrize(("heat_kw", "good_kw", "poor_kw"), [(20, 4, 0), (55, 5, 3), (99, 5, 5)])
def test_two_orcs_share_the_heat_and_the_better_one_gets_it_first(heat_kw, good_kw, poor_kw):
    tank = Tank(capacity_kwh=100, end_value_per_kwh=0)
    site, given = Site("a", [ONE_KW_OF_HEAT_PER_W_M2, tank, *ORCS]), inputs(10, sun=heat_kw)
    schedule = plan_site(site, given, Effort()).schedule
    assert (schedule["good.orc_kw"][0], schedule["poor.orc_kw"][0]) == approx((good_kw, poor_kw))
    assert by_value(site, given) == approx({"good": good_kw, "poor": poor_kw})


def test_one_orc_stands_in_while_the_other_has_tripped():
    site = Site("a", [ONE_KW_OF_HEAT_PER_W_M2, *ORCS])
    given = replace(inputs(10, sun=30), state=SiteState({"good": OrcState(orc_tripped=True)}))
    assert by_value(site, given) == approx({"good": 0, "poor": 3})


def test_units_need_names_of_their_own_and_are_not_mistaken_for_the_only_one():
    with pytest.raises(ValueError, match="share a name"):
        Site("a", [battery(), battery()])
    with pytest.raises(ValueError, match="more than one battery"):
        _ = Site("a", [FULL, HUNGRY]).battery
