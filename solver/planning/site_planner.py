"""The S-ORC model: the cheapest schedule for one site on its own."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from datetime import timedelta

import numpy as np

from solver.inputs import Floats, Inputs
from solver.milp.cbc import InfeasibleError, Solution
from solver.milp.effort import Effort
from solver.milp.search import solve
from solver.planning.plan import Plan, check_schedule
from solver.schedule import Schedule
from solver.site.asset import Replay, SiteModel
from solver.site.site import Site
from solver.state import SiteState

_EXACT = Effort()


def build_model(
    site: Site, inputs: Inputs, *, cyclic: bool = False, sized: Iterable[str] = ()
) -> SiteModel:
    """`sized` are the units whose size is being chosen."""
    model = SiteModel(inputs, cyclic=cyclic)
    site.grid.outweigh_peak(model.unserved, inputs)
    model.units = site.with_end_values(inputs).units
    model.built = {unit: model.variable(f"{unit}.built", upper=1.0) for unit in sized}
    for unit in model.units:
        unit.raise_penalty(model.unserved)
        unit.constrain(model)
    for unit in model.units:
        unit.tie(model)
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
    valued = site.with_end_values(inputs)
    model = build_model(valued, inputs)
    for column, values in (fixed or {}).items():
        if column in model.variables:  # A unit without a minimum load has no on or off.
            model.fix(column, values)
    try:
        solution = solve(model, effort)
    except InfeasibleError:
        if not any(unit.must_run(inputs.state) for unit in site.units):
            raise
        return _plan_with_shorter_run(site, inputs, effort)
    return check_schedule(valued, inputs, _schedule(site, model, solution), solution.bound)


def sketch_site(site: Site, inputs: Inputs, effort: Effort) -> Plan:
    """A plan whose on/off decisions may be fractions. It is priced for a bid, and never run."""
    model = build_model(site, inputs)
    solution = solve(model, effort)
    schedule = _schedule(site, model, solution)
    replay = Replay(inputs, schedule)
    for connection in site.connections.values():
        connection.price(replay)
    objective = solution.objective + replay.discounts
    return Plan(schedule, replay.grid_cost, 0.0, objective, solution.bound + replay.discounts)


def _schedule(site: Site, model: SiteModel, solution: Solution) -> Schedule:
    rows = np.where(np.abs(solution.values) < 1e-9, 0.0, solution.values).reshape(-1, model.steps)
    found = dict(zip(model.variables, rows, strict=True))
    nothing, columns = np.zeros(model.steps), {}
    for unit in site.units:
        keys = [unit.key(column) for column in unit.columns]
        for key in keys:
            runs_freely = key not in found and key.endswith("_on")
            columns[key] = np.sign(found[keys[0]]) if runs_freely else found.get(key, nothing)
    return Schedule(columns)


def _plan_with_shorter_run(site: Site, inputs: Inputs, effort: Effort) -> Plan:
    """Only a minimum run can rule out every plan, for want of heat or of a use for the power."""
    state, longer = inputs.state, timedelta(hours=float(inputs.hours.max()))
    held = [unit for unit in site.units if unit.must_run(state)]
    aged = {unit.unit: state.units[unit.unit].aged(longer) for unit in held}
    plan = plan_site(site, replace(inputs, state=SiteState({**state.units, **aged})), effort)
    flags = (f"{unit.label} cannot finish its minimum run" for unit in held)
    return replace(plan, flags=tuple(dict.fromkeys((*plan.flags, *flags))))
