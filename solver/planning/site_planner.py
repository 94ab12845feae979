"""The S-ORC model: the cheapest schedule for one site on its own."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import timedelta

import numpy as np

from solver.assets import Site
from solver.assets.asset import Replay, SiteModel
from solver.inputs import Floats, Inputs
from solver.milp.cbc import InfeasibleError, Solution
from solver.milp.effort import Effort
from solver.milp.search import solve
from solver.planning.plan import Plan, check_schedule
from solver.schedule import COLUMNS, Schedule

_EXACT = Effort()


def build_model(site: Site, inputs: Inputs, *, cyclic: bool = False) -> SiteModel:
    model = SiteModel(inputs, cyclic=cyclic)
    for asset in site.with_end_values(inputs).assets:
        asset.constrain(model)
    for column in inputs.idle_at_first & model.variables.keys():
        model.zero_at_first(column)
    model.equal(model.power_kw, 0.0)
    if model.solar_kw.terms:
        model.equal(model.solar_kw, 0.0)
    return model


def plan_site(
    site: Site, inputs: Inputs, effort: Effort = _EXACT, fixed: Mapping[str, Floats] | None = None
) -> Plan:
    """Solve and replay. Raises `NoSolutionError` or `RejectedPlanError`."""
    model = build_model(site, inputs)
    for column, values in (fixed or {}).items():
        model.fix(column, values)
    try:
        solution = solve(model, effort)
    except InfeasibleError:
        if not (site.orc and inputs.state.orc_running and site.orc.held_for(inputs.state)):
            raise
        return _plan_with_shorter_run(site, inputs, effort)
    return check_schedule(site, inputs, _schedule(model, solution), solution.bound)


def sketch_site(site: Site, inputs: Inputs, effort: Effort) -> Plan:
    """A plan whose on/off decisions may be fractions. It is priced for a bid, and never run."""
    model = build_model(site, inputs)
    solution = solve(model, effort)
    schedule = _schedule(model, solution)
    replay = Replay(inputs, schedule)
    for connection in site.connections.values():
        connection.price(replay)
    objective = solution.objective + replay.discounts
    return Plan(schedule, replay.grid_cost, 0.0, objective, solution.bound + replay.discounts)


def _schedule(model: SiteModel, solution: Solution) -> Schedule:
    rows = np.where(np.abs(solution.values) < 1e-9, 0.0, solution.values).reshape(-1, model.steps)
    found = dict(zip(model.variables, rows, strict=True))
    nothing = np.zeros(model.steps)
    if "orc_on" not in found:
        found["orc_on"] = np.sign(found.get("orc_kw", nothing))
    return Schedule(*[found.get(name, nothing) for name in COLUMNS])


def _plan_with_shorter_run(site: Site, inputs: Inputs, effort: Effort) -> Plan:
    """Only a minimum run can rule out every plan, for want of heat or of a use for the power."""
    longer = inputs.state.orc_since + timedelta(hours=float(inputs.hours.max()))
    plan = plan_site(site, replace(inputs, state=replace(inputs.state, orc_since=longer)), effort)
    flag = "the ORC cannot finish its minimum run"
    return plan if flag in plan.flags else replace(plan, flags=(*plan.flags, flag))
