"""Plans over periods that are too long to search in one piece."""

from dataclasses import replace

from solver.inputs import Inputs
from solver.milp.effort import Effort
from solver.planning.plan import Plan, check_schedule
from solver.planning.site_planner import build_model, plan_site
from solver.schedule import Schedule
from solver.site.site import Site

_LINEAR_WINDOW_H, _SWITCHING_WINDOW_H = (24 * 21, 24 * 7), (24, 24)
"""The hours that are kept of each window, and the hours that it looks beyond them."""
_MONTH_H = 24 * 31


def plan_in_windows(site: Site, inputs: Inputs, effort: Effort) -> Plan:
    """With perfect foresight within each window. It has no bound unless one window holds all."""
    kept_h, ahead_h = (
        _SWITCHING_WINDOW_H if build_model(site, inputs.part(0, 1)).binaries else _LINEAR_WINDOW_H
    )
    if site.grid.peak_per_kw and (kept_h, ahead_h) == _LINEAR_WINDOW_H:
        ahead_h = _MONTH_H  # What a peak is worth shows only by its month's end.
    kept, ahead = (max(round(hours / float(inputs.hours[-1])), 1) for hours in (kept_h, ahead_h))
    if inputs.steps <= kept + ahead:
        return plan_site(site, inputs, effort)
    parts, state = [], inputs.state
    for first in range(0, inputs.steps, kept):
        window = replace(inputs.part(first, first + kept + ahead), state=state)
        planned = site if first + window.steps == inputs.steps else site.without_end_values()
        parts.append(schedule := plan_site(planned, window, effort).schedule.part(0, kept))
        state = site.state_after(schedule, window.part(0, kept))
    return check_schedule(site, inputs, Schedule.joined(parts))
