from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
from pytest import approx

from solver.assets import Grid, Orc, Pv, Site, Tank
from solver.milp.effort import Effort
from solver.planning.plan import check_schedule
from solver.planning.site_planner import plan_site
from solver.schedule import Schedule
from solver.site.asset import RejectedPlanError
from tests.support.sites import ONE_KW_OF_HEAT_PER_W_M2, battery, inputs, plan

LOSSY = {"charge_efficiency": 0.9, "discharge_efficiency": 0.9}


def orc_site(tank=None, **keys):
    orc = Orc(**{"max_kw": 5, "min_kw": 2, "efficiency": 0.1} | keys)
    return Site("a", collector=ONE_KW_OF_HEAT_PER_W_M2, orc=orc, tank=tank)


def test_a_level_below_the_floor_gives_a_flagged_plan_without_discharge():
    result = plan(Site("a", battery=battery(min_kwh=1.5)), demand=1, battery_kwh=1.4)
    assert result.schedule.discharge_kw == approx([0])
    assert result.schedule.battery_kwh == approx([1.4])
    assert "starts at 1.4 kWh" in result.flags[0]


def test_demand_past_the_import_limit_is_unserved_and_flagged():
    result = plan(Site("a", battery=battery(), grid=Grid(import_limit_kw=5)), demand=7)
    assert result.schedule.import_kw == approx([5])
    assert result.schedule.unserved_kw == approx([2])
    assert result.objective == approx(1.5 + 20)
    assert "unserved" in result.flags[0]


def test_demand_is_served_in_a_currency_with_large_prices():
    result = plan(Site("a", grid=Grid(import_limit_kw=5)), demand=2, buy=35)
    assert result.schedule.unserved_kw == approx([0])


def test_a_selling_price_above_the_buying_price_is_no_money_pump():
    result = plan(Site("a"), demand=2, buy=0.05, sell=0.10)
    assert (result.schedule.import_kw[0], result.schedule.export_kw[0]) == approx((2, 0))
    assert result.cost == approx(0.10)


def test_a_full_battery_does_not_burn_energy_at_negative_prices():
    result = plan(Site("a", battery=battery(**LOSSY)), buy=-0.1, sell=-0.1, battery_kwh=10)
    flows = ("charge_kw", "discharge_kw", "import_kw", "export_kw")
    assert [getattr(result.schedule, flow)[0] for flow in flows] == approx([0] * 4)


def test_pv_is_curtailed_rather_than_exported_at_a_negative_price():
    site = Site("a", pv=Pv(), battery=battery(end_value_per_kwh=0.05))
    schedule = plan(site, pv=8, demand=1, buy=0.1, sell=-0.05, battery_kwh=8).schedule
    assert (schedule.charge_kw[0], schedule.pv_kw[0], schedule.export_kw[0]) == approx((2, 3, 0))


def test_losses_fall_on_the_level():
    result = plan(Site("a", battery=battery(**LOSSY)), buy=[0.1, 0.5], demand=[0, 4.05])
    assert result.schedule.import_kw == approx([5, 0])
    assert result.schedule.battery_kwh == approx([4.5, 0])
    assert result.cost == approx(0.5)


@pytest.mark.parametrize("end_value", [0.2, None])
def test_storage_is_neither_dumped_nor_hoarded_at_the_end(end_value):
    site = Site("a", battery=battery(end_value_per_kwh=end_value))
    assert plan(site, buy=0.3, sell=0.05, battery_kwh=5).schedule.battery_kwh == approx([5])


def test_a_step_that_is_partly_over_is_pro_rated():
    site = Site("a", battery=battery(charge_kw=4, end_value_per_kwh=0.2))
    schedule = plan(site, hours=0.25, buy=0.1).schedule
    assert (schedule.charge_kw[0], schedule.battery_kwh[0]) == approx((4, 1))


def test_fade_lowers_the_ceiling_within_a_plan_and_across_plans():
    site = Site("a", battery=battery(fade=0.2, lifetime_throughput_kwh=20, end_value_per_kwh=0.2))
    cycle = {"buy": [1, 0, 0], "demand": [5, 0, 0], "battery_kwh": 5}
    assert plan(site, **cycle).schedule.battery_kwh[-1] == approx(9.5)
    assert plan(site, **cycle, discharged_kwh=10).schedule.battery_kwh[-1] == approx(8.5)
    measured = plan(site, **cycle, discharged_kwh=10, state_of_health=0.7)
    assert measured.schedule.battery_kwh[-1] == approx(6.5)


def test_the_tank_carries_heat_into_the_night_less_its_losses():
    site = orc_site(Tank(capacity_kwh=50, loss_per_hour=0.1, end_value_per_kwh=0), min_kw=0)
    schedule = plan(site, sun=[50, 0], demand=[0, 9]).schedule
    assert schedule.orc_kw == approx([0, 4.5])


def test_the_running_cost_is_on_gross_output():
    result = plan(orc_site(back_work_ratio=0.2, cost_per_kwh=0.04), sun=40, demand=4)
    assert result.cost == approx(0.04 * 4 / 0.8)


def test_the_orc_stays_off_without_heat_for_its_minimum_load():
    assert plan(orc_site(), sun=[19, 20], demand=5).schedule.orc_kw == approx([0, 2])


def test_a_start_must_pay_for_itself():
    assert plan(orc_site(start_cost=1), sun=30, demand=3).schedule.orc_kw == approx([0])
    assert plan(orc_site(start_cost=1), sun=[30, 30], demand=3).cost == approx(1)


def test_a_running_orc_finishes_its_minimum_run_unless_it_tripped():
    site = orc_site(min_up="3h", cost_per_kwh=1)
    running = {"sun": [50] * 4, "orc_running": True, "orc_since": timedelta(hours=1)}
    assert plan(site, **running).schedule.orc_kw == approx([2, 2, 0, 0])
    assert plan(site, **running, orc_tripped=True).schedule.orc_kw == approx([0] * 4)


def test_a_stopped_orc_waits_out_its_minimum_stop():
    schedule = plan(orc_site(min_down="2h"), sun=[50, 0, 50, 50], demand=[5, 0, 4, 4]).schedule
    assert schedule.orc_on == approx([1, 0, 0, 1])


def test_a_minimum_run_without_heat_is_cut_short_and_flagged():
    site = orc_site(min_up="4h")
    result = plan(site, sun=[50, 0, 0, 0], orc_running=True, orc_since=timedelta())
    assert result.schedule.orc_on == approx([1, 0, 0, 0])
    assert result.flags == ("the ORC cannot finish its minimum run",)


@pytest.mark.long
def test_a_search_that_is_cut_short_says_so():
    rng, day = np.random.default_rng(1), np.sin(np.arange(336) * np.pi / 12).clip(0)
    site = orc_site(
        Tank(capacity_kwh=90, loss_per_hour=0.02), min_kw=4, start_cost=0.4, min_up="3h"
    )
    weeks = inputs(rng.uniform(1, 5, 336), rng.uniform(0.2, 0.4, 336), sun=45 * day)
    result = plan_site(replace(site, battery=battery(**LOSSY)), weeks, Effort(timedelta()))
    assert result.status == "feasible"
    assert result.gap > 0
    assert result.bound < result.objective


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"discharge_kw": [5, 5, 5], "import_kw": [0, 0, 0]}, "step 1 .* battery's level"),
        ({"import_kw": [9, 9, 9]}, "power balance"),
        ({"battery_kwh": [5, 5, 5]}, "energy balance"),
        ({"import_kw": [np.nan] * 3}, "import"),
        ({"orc_kw": [1, 0, 0]}, "orc_kw"),
    ],
)
def test_the_replay_rejects_what_a_solver_wrongly_calls_optimal(changes, complaint):
    site, given = Site("a", battery=battery()), inputs([5] * 3, [0.5, 0.3, 0.3], battery_kwh=5)
    honest = plan_site(site, given, Effort()).schedule
    wrong = Schedule(honest.columns | {name: np.array(kw, float) for name, kw in changes.items()})
    with pytest.raises(RejectedPlanError, match=complaint):
        check_schedule(site, given, wrong)


def test_the_replay_rejects_a_run_that_is_too_short():
    given = inputs(sun=[50, 0], demand=5)
    short_run = plan_site(orc_site(), given, Effort()).schedule
    with pytest.raises(RejectedPlanError, match="minimum times"):
        check_schedule(orc_site(min_up="2h"), given, short_run)


def test_an_input_that_is_not_finite_never_reaches_cbc():
    with pytest.raises(ValueError, match="demand_kw"):
        inputs(demand=np.nan)
