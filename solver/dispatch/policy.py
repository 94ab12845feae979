"""A policy: a plan together with the value of stored energy and of running, ready for dispatch."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace

from solver.dispatch.commitment import RunValues
from solver.dispatch.curves import ValueCurves
from solver.dispatch.moment import Guide
from solver.dispatch.valuation import Valuation, Valued
from solver.inputs import Ensemble, Inputs
from solver.milp.cbc import InfeasibleError
from solver.milp.effort import Effort
from solver.planning.plan import Plan
from solver.planning.site_planner import plan_site, sketch_site
from solver.site.asset import RejectedPlanError
from solver.site.site import Site


@dataclass(frozen=True, eq=False)
class Policy:
    inputs: Inputs
    plan: Plan
    curves: Mapping[str, ValueCurves]
    """By the unit that stores."""
    runs: Mapping[str, RunValues] = field(default_factory=dict)
    """By the machine that starts and stops on what is measured."""

    def guide(self, step: int) -> Guide:
        return Guide(self.inputs, self.plan.schedule, self.curves, self.runs, step)


def make_policy(site: Site, inputs: Inputs, ensemble: Ensemble, effort: Effort) -> Policy:
    """Plan on the expected trajectory, and value the stores over the whole ensemble.

    A lone machine is planned on and off as its values would run it, which needs no search and
    foretells what dispatch will do. The values come from a plan in which it may be partly on.
    """
    site = site.with_end_values(inputs)
    machines = [unit for unit in site.all(Valued) if unit.is_valued_by_runs]
    if len(machines) == 1 and not inputs.idle_at_first:
        with suppress(InfeasibleError, RejectedPlanError):
            sketch = sketch_site(site, inputs, replace(effort, on_or_off=False))
            runs = policy_of(site, inputs, ensemble, sketch).runs
            on_off = {machines[0].key(machines[0].columns[1]): runs[machines[0].unit].expected_on}
            plan = plan_site(site, inputs, effort, on_off)
            plan = replace(plan, bound=min(sketch.bound, plan.objective))
            return Policy(
                inputs, plan, _curves(Valuation(site, inputs, ensemble, plan.schedule)), runs
            )
    return policy_of(site, inputs, ensemble, plan_site(site, inputs, effort))


def policy_of(site: Site, inputs: Inputs, ensemble: Ensemble, plan: Plan) -> Policy:
    """For a plan that is given, such as the one that the market took."""
    site = site.with_end_values(inputs)
    valuation = Valuation(site, inputs, ensemble, plan.schedule)
    valuation = replace(valuation, curves=_curves(valuation))
    runs = {unit.unit: each for unit in site.all(Valued) if (each := unit.runs(valuation))}
    return Policy(inputs, plan, valuation.curves, runs)


def _curves(valuation: Valuation) -> dict[str, ValueCurves]:
    units = valuation.site.all(Valued)
    return {unit.unit: each for unit in units if (each := unit.curves(valuation))}
