"""What a program written against the first release does with `solver`'s classes."""

import pickle
from copy import deepcopy
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from solver import Battery, Grid, Inputs, Orc, Site, SiteState, plan_site

BATTERY = Battery(capacity_kwh=10, charge_kw=5, discharge_kw=5, end_value_per_kwh=0)


def test_a_site_has_each_kind_as_a_field():
    site = Site(name="home", battery=BATTERY, orc=None)
    assert (site.battery, site.orc, site.pv, site.grid) == (BATTERY, None, None, Grid())
    assert site == Site(name="home", battery=BATTERY) == pickle.loads(pickle.dumps(site))
    assert len({site, deepcopy(site)}) == 1
    other = replace(site, battery=None, orc=Orc(max_kw=1, efficiency=0.1))
    assert (other.name, other.battery, other.orc.max_kw) == ("home", None, 1)
    with pytest.raises(TypeError):
        Site(name="home", batery=BATTERY)


def test_a_state_has_each_level_as_a_field():
    state = replace(SiteState(battery_kwh=1, tank_kwh=2), orc_running=True)
    assert (state.battery_kwh, state.tank_kwh, state.orc_running) == (1, 2, True)
    assert (state.orc_tripped, state.state_of_health) == (False, None)
    assert state == pickle.loads(pickle.dumps(state))
    assert SiteState(battery_kwh=0) == SiteState()
    assert len({state, deepcopy(state)}) == 1


def test_a_schedule_has_the_columns_of_kinds_that_the_site_lacks():
    two = np.ones(2)
    inputs = Inputs(
        hours=two,
        demand_kw=np.array([0.0, 4.0]),
        buy_per_kwh=np.array([0.1, 0.5]),
        sell_per_kwh=0 * two,
        irradiance_w_m2=0 * two,
        pv_available_kw=0 * two,
        state=SiteState(battery_kwh=1),
    )
    schedule = deepcopy(plan_site(Site(name="home", battery=BATTERY), inputs)).schedule
    assert (schedule.charge_kw, schedule.battery_kwh) == (approx([3, 0]), approx([4, 0]))
    assert (schedule.orc_kw, schedule.tank_kwh) == (approx([0, 0]), approx([0, 0]))
