"""A policy: a plan together with the value of stored energy, ready for dispatch."""

from dataclasses import dataclass

from solver.assets import Site
from solver.dispatch.valuation import ValueCurves, value_battery, value_tank
from solver.inputs import Ensemble, Inputs
from solver.milp.search import Effort
from solver.planning.plan import Plan
from solver.planning.site_planner import plan_site


@dataclass(frozen=True, eq=False)
class Policy:
    inputs: Inputs
    plan: Plan
    battery: ValueCurves | None
    tank: ValueCurves | None


def make_policy(site: Site, inputs: Inputs, ensemble: Ensemble, effort: Effort) -> Policy:
    """Plan on the expected course, and value the stores over the whole ensemble."""
    plan = plan_site(site, inputs, effort)
    site = site.with_end_values(inputs.resting_per_kwh)
    battery = tank = None
    if site.battery:
        battery = value_battery(site, site.battery, inputs, ensemble, plan.schedule)
    if site.tank and site.orc:
        tank = value_tank(site, site.tank, site.orc, inputs, ensemble, plan.schedule)
    return Policy(inputs, plan, battery, tank)
