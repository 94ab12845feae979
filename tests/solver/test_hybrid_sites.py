from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from solver.assets import Inverter, Orc, Pv, Site
from solver.assets.spare import spare_of, with_spare_sold
from solver.dispatch.conditions import Conditions
from solver.dispatch.setpoints import dispatch_by_rule
from solver.milp.effort import Effort
from solver.planning.plan import check_schedule
from solver.planning.site_planner import plan_site
from solver.site.asset import RejectedPlanError
from solver.sizing.design import best_design
from solver.sizing.investment import Investment
from solver.sizing.periods import Period
from tests.support.hybrid_sites import HybridYardstick, random_hybrid
from tests.support.sites import ONE_KW_OF_HEAT_PER_W_M2, battery, by_value, inputs, plan, policy_for


def hybrid(max_kw=5, **keys):
    return Site("a", pv=Pv(), battery=battery(**keys), inverter=Inverter(max_kw=max_kw))


def test_pv_and_battery_share_the_inverters_limit():
    given = {"pv": [4, 0], "demand": 2, "buy": 0.6, "sell": [0.5, 0.05], "battery_kwh": 10}
    assert plan(hybrid(99), **given).cost == approx(-3.65)
    assert plan(hybrid(), **given).cost == approx(-1.65)


def test_a_battery_keeps_its_room_for_the_sun_that_would_be_clipped():
    site = hybrid(capacity_kwh=3, charge_kw=3, discharge_kw=3, end_value_per_kwh=0.2)
    given = inputs(pv=[5, 8], sell=0.1)
    made = plan_site(site, given, Effort())
    assert (made.cost, *made.schedule.charge_kw) == approx((-1, 0, 3))
    assert by_value(site, given)["battery"] == approx(0, abs=1e-6)


def test_a_battery_that_may_not_export_buys_only_for_the_demand():
    given = {"demand": 1, "buy": [0.1, 0.4], "sell": [0.05, 0.3]}
    assert plan(Site("a", battery=battery()), **given).cost == approx(-0.6)
    site = Site("a", battery=battery(grid_export=False))
    assert plan(site, **given).cost == approx(0.2)
    assert by_value(site, inputs(**given))["battery"] == approx(-1, abs=0.21)


def test_a_battery_that_may_not_buy_takes_what_an_orc_has_to_spare():
    orc = Orc(max_kw=3, efficiency=0.1)
    site = Site(
        "a", collector=ONE_KW_OF_HEAT_PER_W_M2, orc=orc, battery=battery(grid_charging=False)
    )
    given = inputs(demand=[1, 5], buy=[0.1, 0.4], sun=[99, 0])
    assert plan_site(site, given, Effort()).schedule.charge_kw == approx([2, 0])
    assert by_value(site, given) == approx({"orc": 3, "battery": -2})
    assert by_value(site, given, demand_kw=4) == approx({"orc": 3, "battery": 0})


def test_sun_that_cannot_pass_is_stored_while_the_site_imports():
    site, given = hybrid(grid_charging=False), inputs(demand=7, buy=[0.1, 0.4], pv=[8, 0])
    assert plan_site(site, given, Effort()).schedule.charge_kw == approx([3, 0])
    assert by_value(site, given)["battery"] == approx(-3)


@pytest.mark.parametrize(("buy", "charge_kw"), [(-0.01, 2), (-2, 0)])
def test_at_a_negative_price_it_either_imports_or_charges(buy, charge_kw):
    site = Site("a", pv=Pv(), battery=battery(grid_charging=False))
    given = inputs(demand=[1, 5], buy=[buy, 0.4], sell=-3, pv=[3, 0])
    assert plan_site(site, given, Effort()).schedule.charge_kw[0] == approx(charge_kw)
    assert by_value(site, given)["battery"] == approx(-charge_kw)


def test_standby_is_bought_when_it_is_cheap():
    site = Site("a", battery=battery(min_kwh=3, standby_kw=0.1))
    assert plan(site, buy=[0.1, 0.3, 0.3], battery_kwh=3).schedule.charge_kw == approx([0.3, 0, 0])


@pytest.mark.parametrize(
    ("site", "broken"),
    [
        (hybrid(3), "inverter's power"),
        (hybrid(99, grid_charging=False), "charging and import"),
        (hybrid(99, grid_export=False), "discharging and export"),
        (hybrid(99, taper=0.9), "near full"),
        (hybrid(99, standby_kw=0.1), "level"),
    ],
)
def test_the_replay_rejects_a_schedule_made_without_a_feature(site, broken):
    given = inputs(buy=[0.1, 0.5], sell=[0, 0.4])
    with pytest.raises(RejectedPlanError, match=broken):
        check_schedule(site, given, plan_site(hybrid(99), given, Effort()).schedule)


def test_peers_are_offered_only_the_spare_sun_that_can_pass():
    site, given = hybrid(capacity_kwh=0), inputs(demand=1, pv=8, sell=-0.01)
    made = plan_site(site, given, Effort())
    assert spare_of(site, given, made.schedule)[0] == approx([4])
    assert with_spare_sold(site, given, made, np.array([4.0])).schedule.pv_kw == approx([5])


@pytest.mark.parametrize(
    "keys",
    [{}, {"grid_charging": False}, {"grid_export": False}, {"taper": 0.5}, {"standby_kw": 0.2}],
    ids=str,
)
def test_the_value_of_a_kwh_is_what_cbc_saves_with_it(keys):
    rng, site = np.random.default_rng(5), hybrid(3, charge_efficiency=0.9, **keys)
    if "taper" in keys:
        site = Site("a", site.units, inverter=None)
    for _ in range(6):
        series = {
            "demand": rng.uniform(0, 4, 9),
            "buy": rng.uniform(0.2, 0.5, 9),
            "sell": rng.uniform(0, 0.2, 9),
            "pv": rng.uniform(-6, 7, 9).clip(0),
        }
        curves = policy_for(site, inputs(**series)).curves["battery"]
        rest = {name: values[1:] for name, values in series.items()}
        low, high = (plan(site, **rest, battery_kwh=kwh).objective for kwh in (1.25, 10))
        assert curves.per_kwh[0, 6:].sum() * 10 / 48 == approx(low - high, rel=0.03, abs=0.02)


@pytest.mark.long
@pytest.mark.parametrize("seed", range(4))
def test_random_sites_match_an_independent_model(seed):
    rng = np.random.default_rng(seed)
    for _ in range(40):
        site, given = random_hybrid(rng)
        yardstick = HybridYardstick()
        yardstick.add_site(site, given)
        assert plan_site(site, given, Effort()).objective == approx(
            yardstick.optimum(), abs=5e-4
        ), site


def test_dispatch_keeps_the_rules_whatever_is_measured_or_asked():
    rng = np.random.default_rng(0)
    for _ in range(80):
        site, given = random_hybrid(rng, steps=3)
        site = Site("a", site.units, orc=None)
        demand_kw, sun_kw = rng.uniform(0, 8), rng.uniform(-2, 9) * bool(site.pv)
        sun_kw = max(sun_kw, 0)
        measured = {"demand_kw": demand_kw, "own": {"pv_available_kw": sun_kw}}
        now = Conditions(given.state, **measured)
        asked = replace(now, overrides_kw={"one": rng.uniform(-5, 5)})
        by_rule = (dispatch_by_rule(site, each, 0.01).told_kw for each in (now, asked))
        for told in (by_value(site, given, **measured), *by_rule):
            stores = {u: told[u.unit] for u in site.units if u.kind == "battery"}
            pv_kw, spilled_kw = min(told.get("pv", 0), sun_kw), 0
            if neck := site.inverter:
                behind_kw = sum(kw for u, kw in stores.items() if neck.carries(u))
                assert -neck.max_kw - 1e-6 <= pv_kw + behind_kw
                assert behind_kw <= max(neck.max_kw - pv_kw, 0) + 1e-6
                pv_kw = min(pv_kw, neck.max_kw - behind_kw)
                spilled_kw = max(pv_kw - neck.max_kw, 0)
            import_kw = demand_kw - pv_kw - sum(stores.values())
            for unit, kw in stores.items():
                assert unit.grid_charging or min(-kw - spilled_kw, import_kw) < 1e-6
                assert unit.grid_export or min(kw, -import_kw) < 1e-6


@pytest.mark.parametrize(
    ("keys", "size_kwh"),
    [({}, 5), ({"grid_charging": False}, 3), ({"grid_charging": False, "min_kwh": 5}, 6)],
)
def test_sizing_builds_for_what_the_battery_may_take(keys, size_kwh):
    site = hybrid(charge_kw=10, discharge_kw=10, **keys)
    day = Period([inputs(demand=5, buy=[0.1, 0.5], pv=[8, 0])], 365)
    candidates = {("a", "battery"): Investment(cost=100, years=10)}
    design = best_design([site], [day], candidates, None, Effort())
    assert design.sizes["a", "battery"] == approx(size_kwh)
