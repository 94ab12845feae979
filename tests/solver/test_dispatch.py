from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
from pytest import approx

from solver.assets import Grid, Orc, Pv, Site, Tank
from solver.dispatch.conditions import Conditions
from solver.dispatch.setpoints import dispatch_by_rule, dispatch_by_value
from solver.milp.effort import Effort
from solver.planning.site_planner import plan_site
from tests.support.random_sites import random_site
from tests.support.sites import ONE_KW_OF_HEAT_PER_W_M2, battery, by_value, inputs, policy_for


@pytest.mark.parametrize("store", ["battery", "tank"])
def test_the_value_of_a_store_is_what_cbc_saves_with_it(store):
    rng = np.random.default_rng(3)
    lossy = battery(charge_efficiency=0.9, discharge_efficiency=0.85, wear_per_kwh=0.01)
    tank = Tank(capacity_kwh=90, loss_per_hour=0.05, end_value_per_kwh=0.01)
    orc = Orc(max_kw=4, efficiency=0.1, cost_per_kwh=0.03)
    stores = {"battery": {"battery": lossy}, "tank": {"tank": tank}}[store]
    site = Site("a", collector=ONE_KW_OF_HEAT_PER_W_M2, orc=orc, **stores)
    for _ in range(10):
        series = {
            "demand": rng.uniform(0, 4, 12),
            "buy": rng.uniform(0.2, 0.5, 12),
            "sell": rng.uniform(0, 0.2, 12),
            "sun": rng.uniform(-30, 60, 12).clip(0),
        }
        curves = policy_for(site, inputs(**series)).curves[store]
        rest = {name: values[1:] for name, values in series.items()}
        empty, half = (
            plan_site(site, inputs(**rest, **{f"{store}_kwh": level}), Effort()).objective
            for level in curves.levels_kwh[[0, 24]]
        )
        assert curves.per_kwh[0, :24] @ np.diff(curves.levels_kwh[:25]) == approx(
            empty - half, rel=0.03
        )


def test_the_battery_follows_the_meter_and_not_the_planned_power():
    site = Site("a", battery=battery(end_value_per_kwh=0.15))
    given = inputs(demand=[1, 0], buy=0.3, sell=0.05, battery_kwh=5)
    assert by_value(site, given, demand_kw=3)["battery"] == approx(3)
    assert by_value(site, given, demand_kw=-2)["battery"] == approx(-2)
    assert by_value(site, given, demand_kw=3, allowed_kw={"battery": (-5, 2)})["battery"] == approx(
        2
    )


def test_the_battery_is_kept_for_a_dearer_hour():
    given = inputs(demand=[1, 5], buy=[0.3, 0.6], battery_kwh=5)
    assert by_value(Site("a", battery=battery()), given, demand_kw=3)["battery"] == approx(0)


def test_noise_between_equally_cheap_steps_moves_nothing_but_a_real_saving_does():
    site, rng = Site("a", battery=battery()), np.random.default_rng(0)

    def answer(first, second, previous):
        given = inputs(demand=[0, 0, 5], buy=[first, second, 0.5])
        return by_value(site, given, previous_kw=previous)

    held = answer(0.1, 0.11, None)
    assert held["battery"] == approx(-5)
    for _ in range(20):
        held = answer(*0.1 * (1 + rng.uniform(-0.001, 0.001, 2)), held)
        assert held["battery"] == approx(-5)
    assert answer(0.1, 0.09, held)["battery"] == approx(0)


def test_dispatch_keeps_the_orcs_minimum_times_whatever_the_plan_says():
    orc = Orc(max_kw=5, min_kw=2, efficiency=0.1, min_up="1h", min_down="1h")
    site, lately = Site("a", collector=ONE_KW_OF_HEAT_PER_W_M2, orc=orc), timedelta(minutes=50)
    paying, costing = inputs(sun=50, demand=5), inputs(sun=50, buy=-1, sell=-1)
    assert by_value(site, paying)["orc"] == 5
    assert by_value(site, paying, state=replace(paying.state, orc_since=lately))["orc"] == 0
    running = replace(costing.state, orc_running=True, orc_since=lately)
    assert by_value(site, costing)["orc"] == 0
    assert by_value(site, costing, state=running)["orc"] == 2


def test_the_rule_charges_on_surplus_and_discharges_on_deficit():
    site = Site("a", pv=Pv(), battery=battery(), grid=Grid(export_limit_kw=1))
    state = inputs(battery_kwh=5).state
    assert (
        dispatch_by_rule(site, Conditions(state, 3, own={"pv_available_kw": 1}), 1).told_kw[
            "battery"
        ]
        == 2
    )
    sunny = dispatch_by_rule(site, Conditions(state, 1, own={"pv_available_kw": 9}), 1)
    assert sunny.told_kw == {"battery": -5, "pv": 7}


def test_no_dispatch_breaks_a_limit_however_wrong_the_forecast_was():
    rng = np.random.default_rng(7)
    for _ in range(60):
        site, given = random_site(rng)
        demand, sun, pv = rng.uniform(0, [9, 1000, 6 * bool(site.pv)])
        now, hours = (
            Conditions(given.state, demand, sun, own={"pv_available_kw": pv}),
            given.hours[0],
        )
        planned = dispatch_by_value(site, policy_for(site, given), 0, now, hours, hours)
        for chosen in (planned, dispatch_by_rule(site, now, hours)):
            orc_kw, battery_kw, pv_kw = (chosen.told_kw.get(u, 0) for u in ("orc", "battery", "pv"))
            grid_kw = demand - orc_kw - battery_kw - min(pv, pv_kw)
            assert -grid_kw <= site.grid.most_export_kw + 1e-6
            assert grid_kw <= site.grid.most_import_kw + 1e-6 or battery_kw >= 0
            if site.orc:
                assert orc_kw == 0 or site.orc.min_kw - 1e-6 <= orc_kw
                assert orc_kw <= site.orc.max_kw + 1e-6
            if cells := site.battery:
                share = 1 / cells.discharge_efficiency
                share = share if battery_kw > 0 else cells.charge_efficiency
                level = given.state.battery_kwh - battery_kw * share * hours
                floor, ceiling = cells.band_kwh(given.state)
                assert floor - 1e-6 <= level <= ceiling + 1e-6
