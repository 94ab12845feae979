from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from solver.assets import Grid, Site
from solver.milp.effort import Effort
from solver.planning.rolling import plan_in_windows
from solver.planning.site_planner import plan_site
from solver.state import SiteState
from tests.support.random_sites import random_site, with_random_connection
from tests.support.sites import battery, by_value, inputs, plan
from tests.support.yardstick import Yardstick


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(n, marks=pytest.mark.long) for n in range(1, 8))]
)
def test_random_connections_match_an_independent_model(seed):
    rng = np.random.default_rng(seed)
    for _ in range(30):
        site, given = with_random_connection(rng, *random_site(rng))
        yardstick = Yardstick()
        yardstick.add_site(site, given)
        planned = plan_site(site, given, Effort())
        assert planned.status == "optimal"
        assert planned.objective == approx(yardstick.optimum(), abs=2e-4), site


def test_no_demand_goes_unserved_to_spare_a_dear_peak():
    site = Site("a", grid=Grid(peak_per_kw=50, import_limit_kw=10))
    planned = plan(site, demand=[1, 6, 1], hours=0.25)
    assert (planned.schedule.import_kw, planned.flags) == (approx([1, 6, 1]), ())


def test_dispatch_allows_for_what_the_step_has_already_imported():
    site = Site("a", battery=battery(end_value_per_kwh=0.5), grid=Grid(peak_per_kw=4))
    given = inputs(demand=[2, 2], hours=[0.5, 1], battery_kwh=5, peak_kw=3)

    def battery_kw(imported_kwh):
        state = SiteState(given.state.units, step_import_kwh=imported_kwh, step_metered_h=0.5)
        return by_value(site, given, state=state)["battery"]

    assert [battery_kw(kwh) for kwh in (0.5, 1.5, 2.5, 4)] == approx([-3, -1, 1, 2])


def test_a_battery_keeps_its_charge_for_the_peak_though_energy_is_dearer_now():
    site = Site("a", battery=battery(charge_kw=0), grid=Grid(peak_per_kw=4))
    given = inputs(demand=[2, 2, 6], buy=[0.5, 0.2, 0.2], battery_kwh=3, peak_kw=3)
    assert by_value(site, given)["battery"] == approx(0, abs=0.11)


def test_a_plan_in_windows_carries_a_peak_to_the_end_of_its_month_only():
    days = np.arange(93)
    site = Site("a", battery=battery(capacity_kwh=24), grid=Grid(peak_per_kw=400))
    given = inputs(demand=np.where(days == 1, 5, 1), buy=0.2 + 0.1 * (days % 2), hours=24)
    given = replace(given, own={"month": 1.0 * (days // 31)})
    assert plan_in_windows(site, given, Effort()).cost == approx(plan_site(site, given).cost, abs=1)
