"""A policy: a plan together with the value of stored energy, ready for dispatch."""

from dataclasses import dataclass

from solver.assets import Site
from solver.dispatch.curves import ValueCurves
from solver.dispatch.valuation import Valuation
from solver.inputs import Ensemble, Inputs
from solver.milp.effort import Effort
from solver.planning.plan import Plan
from solver.planning.site_planner import plan_site


@dataclass(frozen=True, eq=False)
class Policy:
    inputs: Inputs
    plan: Plan
    battery: ValueCurves | None
    tank: ValueCurves | None
    phase_change: ValueCurves | None


def make_policy(site: Site, inputs: Inputs, ensemble: Ensemble, effort: Effort) -> Policy:
    """Plan on the expected trajectory, and value the stores over the whole ensemble."""
    return policy_of(site, inputs, ensemble, plan_site(site, inputs, effort))


def policy_of(site: Site, inputs: Inputs, ensemble: Ensemble, plan: Plan) -> Policy:
    site = site.with_end_values(inputs)
    valuation = Valuation(site, inputs, ensemble, plan.schedule)
    heat_has_a_use = site.orc or site.solar_heat
    return Policy(
        inputs,
        plan,
        valuation.of_battery(site.battery) if site.battery else None,
        valuation.of_tank(site.tank) if site.tank and heat_has_a_use else None,
        valuation.of_phase_change(site.phase_change) if site.phase_change else None,
    )
