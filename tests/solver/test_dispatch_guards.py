"""Limits that dispatch keeps although prices, or an operator, ask for more."""

from dataclasses import replace
from math import inf

import pytest
from pytest import approx

from solver.assets import Grid, Orc, Pv, Site, Tank
from solver.dispatch.by_rule import dispatch_by_rule
from solver.dispatch.conditions import Conditions, Overrides, Setpoints
from solver.dispatch.merit_order import Block, Offer
from solver.dispatch.meter import Meter
from solver.dispatch.site_offers import choose_heat
from solver.inputs import SiteState
from tests.support.sites import ONE_KW_OF_HEAT_PER_W_M2, battery

ORC = Orc(max_kw=5, min_kw=2, efficiency=0.1)
PLANT = Site("a", collector=ONE_KW_OF_HEAT_PER_W_M2, orc=ORC)
SUNNY = Conditions(SiteState(), demand_kw=5, irradiance_w_m2=100, overrides=Overrides(orc_kw=5))


def dispatch(site, now):
    return dispatch_by_rule(site, now, 0.01)


@pytest.mark.parametrize(
    ("change", "orc_kw"),
    [({}, 5), ({"orc_limit_kw": 3}, 3), ({"state": SiteState(orc_tripped=True)}, 0)],
)
def test_an_orc_is_asked_no_more_than_it_says_it_can_give(change, orc_kw):
    assert dispatch(PLANT, replace(SUNNY, **change)).orc_kw == approx(orc_kw)


@pytest.mark.parametrize(("tank_kwh", "orc_kw"), [(49, 0), (50, 5)])
def test_an_orc_starts_only_on_a_hot_tank(tank_kwh, orc_kw):
    orc = Orc(max_kw=5, min_kw=2, efficiency=0.1, start_kwh=50)
    site = replace(PLANT, orc=orc, tank=Tank(capacity_kwh=100))
    now = replace(SUNNY, state=SiteState(tank_kwh=tank_kwh))
    assert dispatch(site, now).orc_kw == approx(orc_kw)


@pytest.mark.parametrize(("demand_kw", "orc_kw"), [(1, 2), (0.5, 0)])
def test_an_orc_stops_when_even_its_minimum_load_is_past_the_export_limit(demand_kw, orc_kw):
    site = replace(PLANT, grid=Grid(export_limit_kw=1))
    now = replace(SUNNY, state=SiteState(orc_running=True), demand_kw=demand_kw)
    assert dispatch(site, now).orc_kw == approx(orc_kw)


def test_a_battery_is_charged_no_faster_than_it_says_it_can_be():
    now = Conditions(SiteState(battery_kwh=5), demand_kw=-4, charge_limit_kw=1)
    assert dispatch(Site("a", battery=battery()), now).battery_kw == approx(-1)


def test_pv_is_limited_before_a_brighter_sky_can_pass_the_export_limit():
    site = Site("a", pv=Pv(), grid=Grid(export_limit_kw=3))
    now = Conditions(SiteState(), demand_kw=1, pv_available_kw=2)
    assert dispatch(site, now).pv_limit_kw == approx(4)


@pytest.mark.parametrize(("sell_per_kwh", "heat_kw"), [(0.0, 1), (0.05, 4)])
def test_heat_that_nobody_pays_for_is_not_exported(sell_per_kwh, heat_kw):
    now = Conditions(SiteState(), 0, heat_demand_kw=1, overrides=Overrides(solar_heat_kw=4))
    meter, solar = Meter(0.1, sell_per_kwh, inf, inf), Offer(0.0, [Block(4, 0.0)])
    chosen = choose_heat(Site("a"), meter, solar, 0.0, now, 1, Setpoints())
    assert chosen.solar_heat_kw == approx(heat_kw)
