"""Plans that can be checked by hand, for an ORC with temperatures, a warm-up and its own needs."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
from pytest import approx

from solver.assets import Boiler, Condenser, HeatNetwork, HeatSource, HotWater, Orc, Site, Tank
from solver.milp.effort import Effort
from solver.planning.plan import check_schedule
from solver.planning.site_planner import plan_site
from solver.schedule import Schedule
from solver.site.asset import RejectedPlanError
from tests.support.sites import ONE_KW_OF_HEAT_PER_W_M2, battery, by_value, inputs, policy_for


def orc(**keys):
    return Orc(**{"max_kw": 10, "min_kw": 2, "efficiency": 0.1} | keys)


def sunny(*units):
    return Site("a", [ONE_KW_OF_HEAT_PER_W_M2, *units])


def given(series=None, **keys):
    plain = inputs(**{"demand": 20} | keys)
    return plain.with_series({k: v + 0 * plain.hours for k, v in (series or {}).items()})


def made_kw(site, inputs):
    return plan_site(site, inputs, Effort()).schedule.orc_kw


def test_warm_air_lowers_the_limit_and_what_the_same_heat_gives():
    site = sunny(orc(by_air=((5.0, 1.1), (20.0, 1.0), (35.0, 0.6), (45.0, 0.1))))
    air = {"air_c": np.array([20, 35, 45, 5, 35, 20, 5])}
    made = made_kw(site, given(air, sun=[200, 200, 200, 200, 60, 60, 60]))
    assert made == approx([10, 6, 0, 10, 6 - 0.7 * 4, 6, 6 + 0.7])


def test_a_cooling_tank_lowers_the_limit():
    feels = orc(by_source=((60.0, 0.1), (100.0, 0.9), (120.0, 1.0)), source_by_level=(60.0, 0.1))
    site = Site("a", [Tank(capacity_kwh=600, end_value_per_kwh=0), feels])
    now = given(buy=[0.3, 0.29, 0.28], tank_kwh=400)
    schedule = plan_site(site, now, Effort()).schedule
    assert schedule.orc_kw == approx([9, 7.2, 5.76])
    assert by_value(site, now)["orc"] == approx(9)
    more = {
        "orc_kw": [9, 8, 0],
        "orc_on": [1, 1, 0],
        "tank_kwh": [310, 230, 230],
        "import_kw": [11, 12, 20],
    }
    with pytest.raises(RejectedPlanError, match=r"step 1 .* at its temperatures"):
        check_schedule(
            site, now, Schedule(schedule.columns | {k: np.array(v, float) for k, v in more.items()})
        )


def test_a_heat_sources_temperature_sets_the_limit():
    site = Site("a", [HeatSource(steady_kw=500), orc(by_source=((80.0, 0.1), (120.0, 0.9)))])
    assert made_kw(site, given({"source_c": np.array([120, 100, 82])}, buy=[0.3] * 3)) == approx(
        [9, 5, 0]
    )


@pytest.mark.parametrize(("keys", "warming_kwh"), [({}, 30), ({"warm_up_kwh": 60}, 60)])
def test_a_warm_up_takes_time_heat_and_the_pumps_power(keys, warming_kwh):
    cold = orc(warm_up="90min", part_load=((2.0, 20.0), (10.0, 100.0)), auxiliary_kw=0.4, **keys)
    site = Site("a", [Tank(capacity_kwh=500, end_value_per_kwh=0), cold])
    schedule = plan_site(site, given(buy=[0.3] * 3, tank_kwh=500), Effort()).schedule
    assert schedule.orc_kw == approx([-0.4, 5 - 0.2, 10])
    assert schedule.tank_kwh[-1] == approx(500 - warming_kwh - 150)
    begun = given(buy=[0.3] * 2, tank_kwh=500, orc_running=True, orc_since=timedelta(minutes=75))
    assert made_kw(site, begun) == approx([7.5 - 0.1, 10])


@pytest.mark.parametrize(("warm_up", "kw"), [("5min", 10), ("59min", 0)])
def test_it_is_not_started_for_a_run_that_its_warm_up_would_eat(warm_up, kw):
    site = sunny(orc(warm_up=warm_up, auxiliary_kw=0.5))
    assert by_value(site, given(sun=[200, 0, 0]))["orc"] == kw


def test_pumps_spoil_the_part_load_and_standby_is_paid_while_it_stands():
    site = sunny(orc(auxiliary_kw=1, standby_kw=0.2))
    planned = plan_site(site, given(sun=[100, 50, 20]), Effort())
    assert planned.schedule.orc_kw == approx([10, 4.5, -0.2])
    assert planned.cost == approx(0.3 * (60 - 14.3))


@pytest.mark.parametrize(("cost", "kw"), [(0, [8, 8]), (0.02, [0, 8]), (0.05, [0, 0])])
@pytest.mark.parametrize("min_kw", [0, 2])
def test_heat_that_has_a_price_is_taken_only_where_power_is_worth_it(cost, kw, min_kw):
    site = Site("a", [HeatSource(steady_kw=80, cost_per_kwh=cost), orc(min_kw=min_kw)])
    now = given(buy=[0.15, 0.3])
    assert made_kw(site, now) == approx(kw)
    assert [by_value(site, now.part(step, 2))["orc"] for step in (0, 1)] == approx(kw)


@pytest.mark.parametrize(("cost", "kw"), [(0, [0, 10]), (0.001, [5, 5])])
def test_only_free_heat_fills_the_tank(cost, kw):
    tank = Tank(capacity_kwh=100, end_value_per_kwh=0)
    site = Site("a", [HeatSource(steady_kw=50, cost_per_kwh=cost), tank, orc()])
    assert made_kw(site, given(buy=[0.1, 0.5])) == approx(kw)


HEAT = {"heat_demand_kw": 40, "heat_buy_per_kwh": 0.1, "heat_sell_per_kwh": 0}


@pytest.mark.parametrize(("reach", "share", "kw"), [(1, 1, 40), (0.25, 1, 10), (1, 0.2, 18)])
def test_the_condenser_serves_the_heat_demand_as_far_as_it_can(reach, share, kw):
    boiler = Boiler(max_kw=99, gas_per_kwh=0.09, is_backup=True)
    site = sunny(orc(heat_share=share), Condenser(reaches=(("orc", reach),)), boiler, HeatNetwork())
    now = given(HEAT, sun=100)
    schedule = plan_site(site, now, Effort()).schedule
    assert (schedule.condenser_kw, schedule.heat_import_kw) == (approx([kw]), approx([40 - kw]))
    assert by_value(site, now) == approx({"orc": 10, "boiler": 40 - kw})


@pytest.mark.parametrize("min_kw", [0, 2])
def test_an_orc_that_does_not_pay_for_its_power_alone_runs_for_its_heat(min_kw):
    fuel = HeatSource(steady_kw=200, cost_per_kwh=0.05)
    site = Site("a", [fuel, orc(min_kw=min_kw, heat_share=1), Condenser(), HeatNetwork()])
    assert made_kw(site, given(HEAT)) == approx([40 / 9])
    assert by_value(site, given(HEAT))["orc"] == approx(40 / 9, abs=0.3)


@pytest.mark.parametrize(("condensing_c", "share"), [(None, 1), (60, 1), (30, 20 / 35), (5, 0)])
def test_a_cool_condenser_only_preheats_the_water(condensing_c, share):
    water = HotWater(low_tank_litres=500, condensing_c=condensing_c)
    planned = plan_site(sunny(orc(), water), given({"hot_water_l_h": 100}, sun=90), Effort())
    assert planned.schedule.low_water_kw == approx([share * 100 * water.kwh_per_l])


@pytest.mark.parametrize(("cool_reach", "demand_kw"), [(1.0, 60), (0.25, 60), (0.25, 100)])
def test_two_orcs_share_the_heat_demand_and_a_cool_one_does_not_hold_a_hot_one_back(
    cool_reach, demand_kw
):
    pair = [orc(name=name, max_kw=6, heat_share=1) for name in ("cool", "hot")]
    fuel, condenser = (
        HeatSource(steady_kw=200, cost_per_kwh=0.05),
        Condenser(reaches=(("cool", cool_reach),)),
    )
    site, now = (
        Site("a", [fuel, *pair, condenser, HeatNetwork()]),
        given(HEAT | {"heat_demand_kw": demand_kw}),
    )
    schedule = plan_site(site, now, Effort()).schedule
    assert schedule.condenser_kw == approx([min(demand_kw, 54 + cool_reach * demand_kw)])
    assert sum(by_value(site, now).values()) == approx(schedule.orc_kw[0], abs=0.2)


def test_it_is_not_started_without_the_heat_for_its_warm_up():
    site, now = (
        Site("a", [HeatSource(steady_kw=120), orc(warm_up="2h", warm_up_kwh=250)]),
        given(buy=[0.3] * 9),
    )
    assert by_value(site, now, overrides_kw={"orc": 5})["orc"] == 0


def test_sizing_knows_the_limit_that_the_air_sets():
    machine = orc(by_air=((10.0, 1.0), (35.0, 0.7))).for_sizing(is_candidate=True)
    assert made_kw(sunny(machine), given({"air_c": 35}, sun=200)) == approx([7])


POOR = orc(min_kw=1, part_load=((1.0, 60.0), (10.0, 100.0)))
SMALL_TANK = Tank(capacity_kwh=90, end_value_per_kwh=0.01)


@pytest.mark.parametrize(
    ("sun", "tank_kwh", "kw"), [(60, 0, 0), (60, 50, 10), (110, 0, 10), (0, 50, 0)]
)
def test_it_starts_on_the_sun_and_the_tank_as_measured_whatever_was_planned(sun, tank_kwh, kw):
    """It waits for the heat of a full load, as long as the tank has room."""
    site, forecast = sunny(SMALL_TANK, POOR), given(sun=[30, 70, 70, 70, 0])
    measured = {"irradiance_w_m2": sun, "state": replace(forecast.state, tank_kwh=tank_kwh)}
    assert policy_for(site, forecast).plan.schedule.orc_on[0] == 0
    assert by_value(site, forecast, **measured)["orc"] == approx(kw)


@pytest.mark.long
def test_planning_by_the_values_of_runs_comes_close_to_cbcs_optimum():
    rng, lost, worth = np.random.default_rng(2), 0.0, 0.0
    for _ in range(25):
        times = {key: timedelta(hours=int(rng.integers(0, 4))) for key in ("min_up", "min_down")}
        machine = orc(
            min_kw=4, start_cost=rng.uniform(0, 0.5), auxiliary_kw=rng.choice([0, 2.0]), **times
        )
        tank = Tank(capacity_kwh=rng.uniform(50, 400), loss_per_hour=0.02, end_value_per_kwh=0.005)
        site = sunny(tank, machine, *[battery()] * int(rng.integers(2)))
        series = rng.uniform([0, 0.15, 0, -60], [12, 0.4, 0.1, 140], (12, 4)).T
        now = inputs(*series[:3], sun=series[3].clip(0), tank_kwh=rng.uniform(0, 50))
        best = plan_site(site, now, Effort()).objective
        planned = policy_for(site, now).plan
        assert planned.bound - 1e-6 <= best <= planned.objective + 1e-6
        lost, worth = lost + planned.objective - best, worth + site.grid_only_cost(now) - best
    assert lost < 0.02 * worth
