"""Limits that dispatch keeps although prices, or an operator, ask for more."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from solver.assets import Grid, Orc, Pv, Site, SolarHeat, Tank
from solver.dispatch.conditions import Conditions
from solver.dispatch.setpoints import dispatch_by_rule
from solver.site.connections import HeatNetwork
from solver.state import SiteState
from tests.support.sites import ONE_KW_OF_HEAT_PER_W_M2, battery, by_value, inputs

ORC = Orc(max_kw=5, min_kw=2, efficiency=0.1)
PLANT = Site("a", collector=ONE_KW_OF_HEAT_PER_W_M2, orc=ORC)
SUNNY = Conditions(SiteState(), demand_kw=5, irradiance_w_m2=100, overrides_kw={"orc": 5})


def dispatch(site, now):
    return dispatch_by_rule(site, now, 0.01).told_kw


@pytest.mark.parametrize(
    ("change", "orc_kw"),
    [({}, 5), ({"allowed_kw": {"orc": (0, 3)}}, 3), ({"state": SiteState(orc_tripped=True)}, 0)],
)
def test_an_orc_is_asked_no_more_than_it_says_it_can_give(change, orc_kw):
    assert dispatch(PLANT, replace(SUNNY, **change))["orc"] == approx(orc_kw)


@pytest.mark.parametrize(("tank_kwh", "orc_kw"), [(49, 0), (50, 5)])
def test_an_orc_starts_only_on_a_hot_tank(tank_kwh, orc_kw):
    orc = Orc(max_kw=5, min_kw=2, efficiency=0.1, start_kwh=50)
    site = replace(PLANT, orc=orc, tank=Tank(capacity_kwh=100))
    now = replace(SUNNY, state=SiteState(tank_kwh=tank_kwh))
    assert dispatch(site, now)["orc"] == approx(orc_kw)


@pytest.mark.parametrize(("demand_kw", "orc_kw"), [(1, 2), (0.5, 0)])
def test_an_orc_stops_when_even_its_minimum_load_is_past_the_export_limit(demand_kw, orc_kw):
    site = replace(PLANT, grid=Grid(export_limit_kw=1))
    now = replace(SUNNY, state=SiteState(orc_running=True), demand_kw=demand_kw)
    assert dispatch(site, now)["orc"] == approx(orc_kw)


def test_a_battery_is_charged_no_faster_than_it_says_it_can_be():
    now = Conditions(SiteState(battery_kwh=5), demand_kw=-4, allowed_kw={"battery": (-1, 5)})
    assert dispatch(Site("a", battery=battery()), now)["battery"] == approx(-1)


def test_pv_is_limited_before_a_brighter_sky_can_pass_the_export_limit():
    site = Site("a", pv=Pv(), grid=Grid(export_limit_kw=3))
    now = Conditions(SiteState(), demand_kw=1, own={"pv_available_kw": 2})
    assert dispatch(site, now)["pv"] == approx(4)


@pytest.mark.parametrize(("sell_per_kwh", "heat_kw"), [(0.0, 1), (0.05, 4)])
def test_heat_that_nobody_pays_for_is_not_exported(sell_per_kwh, heat_kw):
    site = Site("a", [ONE_KW_OF_HEAT_PER_W_M2, SolarHeat(max_kw=4), HeatNetwork()])
    heat = {"heat_demand_kw": 1, "heat_buy_per_kwh": 0.1, "heat_sell_per_kwh": sell_per_kwh}
    given = inputs(sun=4).with_series({key: np.full(1, each) for key, each in heat.items()})
    told_kw = by_value(site, given, overrides_kw={"solar_heat": 4})
    assert told_kw["solar_heat"] == approx(heat_kw)
