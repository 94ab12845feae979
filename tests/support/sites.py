"""Small sites that can be checked by hand."""

from dataclasses import replace

import numpy as np

from solver.assets import Battery, Collector
from solver.dispatch.conditions import Conditions
from solver.dispatch.policy import make_policy
from solver.dispatch.setpoints import dispatch_by_value
from solver.inputs import Inputs
from solver.market import Position
from solver.milp.effort import Effort
from solver.planning.site_planner import plan_site
from solver.state import SiteState

ONE_KW_OF_HEAT_PER_W_M2 = Collector(area_m2=1000, efficiency=1)


def battery(**keys):
    """Lossless, 10 kWh, 5 kW each way, with no wear and no end value."""
    plain = {"capacity_kwh": 10, "charge_kw": 5, "discharge_kw": 5, "end_value_per_kwh": 0}
    return Battery(**plain | keys)


def inputs(demand=0, buy=0.3, sell=0, sun=0, pv=0, hours=1, **state):
    series = np.broadcast_arrays(*map(np.atleast_1d, (hours, demand, buy, sell, sun, pv)))
    return Inputs(*(values.astype(float) for values in series), SiteState(**state))


def plan(site, **keys):
    return plan_site(site, inputs(**keys), Effort())


def policy_for(site, given):
    """As if the forecast were certain."""
    return make_policy(site, given, {key: s[None] for key, s in given.series.items()}, Effort())


def by_value(site, given, **measured):
    """The setpoints for the first step, as it was forecast but for what is `measured`."""
    first = {key: values[0] for key, values in given.series.items()}
    known = {key: first.pop(key, 0.0) for key in ("demand_kw", "irradiance_w_m2", "heat_demand_kw")}
    now = replace(Conditions(given.state, own=first, **known), **measured)
    return dispatch_by_value(site, policy_for(site, given), 0, now, given.hours[0], 0.01).told_kw


def position(site, kwh, buy=0.3, sell=0.1):
    return Position(site, np.array([kwh], float), np.array([buy]), np.array([sell]))
