"""The live loop's plan when it is to be risk-averse."""

from dataclasses import replace

import numpy as np

from solver.dispatch.policy import Policy, make_policy
from solver.inputs import Ensemble, Inputs
from solver.milp.effort import Effort
from solver.planning.site_planner import sketch_site
from solver.risk.deviation import Deviation
from solver.risk.igdt import Gap, Point, run
from solver.site.site import Site


def make_cautious_policy(
    site: Site, inputs: Inputs, ensemble: Ensemble, effort: Effort, budget: float
) -> Policy:
    """Plan for the best compromise of more demand and less sun that the budget allows.

    The first step is measured, so it is left as it is.
    """
    ahead = np.arange(inputs.steps) > 0
    quick = replace(effort, exact_steps=1, on_or_off=False)

    def deviation(point: Point) -> Deviation:
        return Deviation(point.demand_alpha * ahead, point.solar_alpha * ahead)

    def cost_at(point: Point) -> float:
        return sketch_site(site, deviation(point).of(inputs), quick).objective

    gap = Gap(cost_at(Point(0, 0)), budget, tolerance=0.02)
    point = run(gap.indices(points=2), cost_at).compromise or Point(0, 0)
    point = Point(min(point.demand_alpha, 1.0), point.solar_alpha)
    feared = deviation(point)
    policy = make_policy(site, feared.of(inputs), feared.of_series(ensemble), effort)
    flag = "planned for {:.1%} more demand and {:.1%} less sun".format(*point)
    return replace(policy, plan=replace(policy.plan, flags=(*policy.plan.flags, flag)))
