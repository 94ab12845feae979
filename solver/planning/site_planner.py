"""The S-ORC model: the cheapest schedule for one site on its own."""

from dataclasses import replace
from datetime import timedelta

import numpy as np

from solver.assets import Site
from solver.assets.asset import SiteModel
from solver.inputs import Inputs
from solver.milp.cbc import InfeasibleError
from solver.milp.effort import Effort
from solver.milp.search import solve
from solver.planning.plan import Plan, check_schedule
from solver.schedule import COLUMNS, Schedule


def build_model(site: Site, inputs: Inputs) -> SiteModel:
    model = SiteModel(inputs)
    for asset in site.with_end_values(inputs.resting_per_kwh).assets:
        asset.constrain(model)
    model.equal(model.power_kw, 0.0)
    if model.heat_kw.terms:
        model.equal(model.heat_kw, 0.0)
    return model


def plan_site(site: Site, inputs: Inputs, effort: Effort) -> Plan:
    """Solve and replay. Raises `NoSolutionError` or `RejectedPlanError`."""
    model = build_model(site, inputs)
    try:
        solution = solve(model, effort)
    except InfeasibleError:
        if not (site.orc and inputs.state.orc_running and site.orc.held_for(inputs.state)):
            raise
        return _plan_with_shorter_run(site, inputs, effort)
    values = np.where(solution.values < 1e-9, 0.0, solution.values)
    columns = {name: np.zeros(inputs.steps) for name in COLUMNS}
    columns |= {
        name: values[model.variables[name].columns] for name in columns.keys() & model.variables
    }
    if "orc_on" not in model.variables:
        columns["orc_on"] = np.sign(columns["orc_kw"])
    return check_schedule(site, inputs, Schedule(**columns), solution.bound)


def _plan_with_shorter_run(site: Site, inputs: Inputs, effort: Effort) -> Plan:
    """Only a minimum run can rule out every plan, for want of heat or of a use for the power."""
    longer = inputs.state.orc_since + timedelta(hours=float(inputs.hours.max()))
    plan = plan_site(site, replace(inputs, state=replace(inputs.state, orc_since=longer)), effort)
    flag = "the ORC cannot finish its minimum run"
    return plan if flag in plan.flags else replace(plan, flags=(*plan.flags, flag))
