from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from solver.assets import Boiler, Grid, HeatNetwork, HeatPump, Pv, Site, SolarHeat
from solver.dispatch.conditions import Conditions, Obedience
from solver.dispatch.setpoints import dispatch_by_rule
from solver.milp.effort import Effort
from solver.planning.site_planner import plan_site
from tests.support.random_sites import random_site, with_random_heat_pump
from tests.support.sites import ONE_KW_OF_HEAT_PER_W_M2, battery, by_value, inputs
from tests.support.yardstick import Yardstick

PUMP = HeatPump(max_kw=3, steady_cop=3)
GAS = Boiler(max_kw=20, efficiency=1, gas_per_kwh=0.1, is_backup=True)
HOUSE = Site("a", heat_pump=PUMP, boiler=GAS, heat=HeatNetwork(import_limit_kw=20))
ALONE = Site("a", heat_pump=PUMP, heat=HeatNetwork(import_limit_kw=0))


def heated(heat_kw, **keys):
    given = inputs(**keys)
    heat = {"heat_demand_kw": heat_kw, "heat_buy_per_kwh": 0.1, "heat_sell_per_kwh": 0}
    return given.with_series({key: value + 0 * given.hours for key, value in heat.items()})


def test_it_runs_where_its_heat_is_cheaper_than_gas():
    plan = plan_site(HOUSE, heated(np.array([6, 6, 12]), buy=[0.24, 0.36, 0.24]), Effort())
    assert plan.schedule["heat_pump_kw"] == approx([2, 0, 3])
    assert plan.cost == approx(0.48 + 0.6 + 0.72 + 0.3)


def test_its_cop_falls_with_the_air():
    pump = HeatPump(max_kw=3, follows_the_air=True, supply_c=35)
    assert pump.cop_at(np.array([-7, 7, 35])) == approx([2.935, 4.402, 8.217], abs=1e-3)


def test_at_the_import_limit_it_is_heat_that_goes_short():
    site = Site("a", ALONE.units, grid=Grid(import_limit_kw=3))
    plan = plan_site(site, heated(6, demand=2), Effort())
    assert plan.flags == ("3 kWh of heat demand is unserved",)
    assert by_value(site, heated(6, demand=2))["heat_pump"] == approx(-1)


@pytest.mark.parametrize(
    ("buy", "measured_kw", "pump_kw", "boiler_kw"),
    [(0.24, 6, -2, 0), (0.24, 3, -1, 0), (0.24, 12, -3, 3), (0.36, 6, 0, 6), (-0.1, 6, -2, 0)],
)
def test_dispatch_meets_the_measured_heat_demand(buy, measured_kw, pump_kw, boiler_kw):
    told = by_value(HOUSE, heated(6, buy=buy, sell=-0.2), heat_demand_kw=measured_kw)
    assert (told["heat_pump"], told["boiler"]) == approx((pump_kw, boiler_kw))


def test_dear_power_is_not_bought_for_it_but_spare_sun_is_used():
    site = Site("a", HOUSE.units, pv=Pv())
    told = by_value(site, heated(6, buy=0.5, sell=0.05, demand=1, pv=2.5))
    assert (told["heat_pump"], told["boiler"]) == approx((-1.5, 1.5))


def test_the_boiler_makes_up_for_one_that_has_stopped():
    told = by_value(HOUSE, heated(6, buy=0.2), obedience={"heat_pump": Obedience(0, least_kw=0)})
    assert (told["heat_pump"], told["boiler"]) == approx((-2, 6))


def test_without_a_plan_it_comes_after_the_sun_and_before_gas():
    solar = {"collector": ONE_KW_OF_HEAT_PER_W_M2, "solar_heat": SolarHeat(max_kw=9)}
    site = Site("a", HOUSE.units, battery=battery(), **solar)
    now = Conditions(inputs(battery_kwh=5).state, 1, irradiance_w_m2=3, heat_demand_kw=9)
    told = dispatch_by_rule(site, now, 0.1).told_kw
    assert told == approx({"solar_heat": 3, "heat_pump": -2, "boiler": 0, "battery": 3})
    assert dispatch_by_rule(site, replace(now, heat_demand_kw=2), 0.1).told_kw["heat_pump"] == 0


def test_random_sites_with_one_match_an_independent_model():
    rng, running = np.random.default_rng(19), 0
    for _ in range(40):
        site, given = with_random_heat_pump(rng, *random_site(rng))
        plan, yardstick = plan_site(site, given, Effort()), Yardstick()
        yardstick.add_site(site, given)
        assert plan.objective == approx(yardstick.optimum(), abs=3e-4), site
        running += plan.schedule["heat_pump_kw"].any()
    assert running > 25
