"""Plans over periods that are too long to search in one piece."""

from dataclasses import replace
from datetime import timedelta

import numpy as np

from solver.assets import Site
from solver.inputs import Inputs, SiteState
from solver.milp.effort import Effort
from solver.planning.plan import Plan, check_schedule
from solver.planning.site_planner import build_model, plan_site
from solver.schedule import COLUMNS, Schedule

_LINEAR_WINDOW_H, _SWITCHING_WINDOW_H = (24 * 21, 24 * 7), (24, 24)
"""The hours that are kept of each window, and the hours that it looks beyond them."""


def plan_in_windows(site: Site, inputs: Inputs, effort: Effort) -> Plan:
    """With perfect foresight within each window. It has no bound unless one window holds all."""
    kept_h, ahead_h = (
        _SWITCHING_WINDOW_H if build_model(site, inputs.part(0, 1)).binaries else _LINEAR_WINDOW_H
    )
    kept, ahead = (max(round(hours / float(inputs.hours[-1])), 1) for hours in (kept_h, ahead_h))
    if inputs.steps <= kept + ahead:
        return plan_site(site, inputs, effort)
    parts, state = [], inputs.state
    for first in range(0, inputs.steps, kept):
        window = replace(inputs.part(first, first + kept + ahead), state=state)
        planned = site if first + window.steps == inputs.steps else site.without_end_values()
        parts.append(schedule := plan_site(planned, window, effort).schedule.part(0, kept))
        state = state_after(schedule, window.part(0, kept))
    return check_schedule(site, inputs, Schedule.joined(parts))


def state_after(schedule: Schedule, inputs: Inputs) -> SiteState:
    state, on = inputs.state, schedule.orc_on > 0.5
    switches = np.flatnonzero(np.diff(on, prepend=state.orc_running))
    since = timedelta(hours=float(inputs.hours[switches[-1] if len(switches) else 0 :].sum()))
    levels = {name: float(getattr(schedule, name)[-1]) for name in COLUMNS if name.endswith("_kwh")}
    return replace(
        state,
        discharged_kwh=state.discharged_kwh + float(inputs.hours @ schedule.discharge_kw),
        heat_peak_kw=max(state.heat_peak_kw, float(schedule.heat_import_kw.max())),
        orc_running=bool(on[-1]),
        orc_since=since if len(switches) else state.orc_since + since,
        **levels,  # type: ignore[arg-type]
    )
