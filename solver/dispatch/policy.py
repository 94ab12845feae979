"""A policy: a plan together with the value of stored energy, ready for dispatch."""

from collections.abc import Mapping
from dataclasses import dataclass

from solver.dispatch.curves import ValueCurves
from solver.dispatch.valuation import Valuation, Valued
from solver.inputs import Ensemble, Inputs
from solver.milp.effort import Effort
from solver.planning.plan import Plan
from solver.planning.site_planner import plan_site
from solver.site.site import Site


@dataclass(frozen=True, eq=False)
class Policy:
    inputs: Inputs
    plan: Plan
    curves: Mapping[str, ValueCurves]
    """By the unit that stores."""


def make_policy(site: Site, inputs: Inputs, ensemble: Ensemble, effort: Effort) -> Policy:
    """Plan on the expected trajectory, and value the stores over the whole ensemble."""
    return policy_of(site, inputs, ensemble, plan_site(site, inputs, effort))


def policy_of(site: Site, inputs: Inputs, ensemble: Ensemble, plan: Plan) -> Policy:
    site = site.with_end_values(inputs)
    valuation = Valuation(site, inputs, ensemble, plan.schedule)
    curves = {unit.unit: each for unit in site.all(Valued) if (each := unit.curves(valuation))}
    return Policy(inputs, plan, curves)
