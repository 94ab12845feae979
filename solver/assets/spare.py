"""Sun that a plan lets go unused, because the grid pays no more than it costs to use it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from solver.assets.collector import Collector
from solver.assets.heat_source import HeatSource
from solver.assets.orc import Orc
from solver.assets.pv import Pv
from solver.inputs import Floats, Inputs
from solver.market.terms import Spare
from solver.planning.plan import Plan, check_schedule
from solver.schedule import Schedule
from solver.site.site import Site

_NEGLIGIBLE_KW = 1e-4


class _More(NamedTuple):
    unit: Orc | Pv
    net_kw: Floats


def spare_of(site: Site, inputs: Inputs, schedule: Schedule) -> Spare | None:
    """At the running cost of the dearest unit that would make it. No ORC is started for it."""
    if not (more := _more(site, inputs, schedule)):
        return None
    costs = np.max([each.unit.cost_per_hour(1.0) * (each.net_kw > 0) for each in more], axis=0)
    return Spare(sum(each.net_kw for each in more) * inputs.hours, costs)


def with_spare_sold(site: Site, inputs: Inputs, plan: Plan, sold_kw: Floats) -> Plan:
    """The plan in which the site exports all that it has sold to its peers."""
    short_kw = (sold_kw - plan.schedule["export_kw"]).clip(0)
    if short_kw.max() <= 1e-7:
        return plan
    columns, unused_kw = dict(plan.schedule.columns), _unused_kw(site, inputs, plan.schedule)
    for unit, most_kw in _more(site, inputs, plan.schedule):
        key, added_kw = unit.key(unit.flows[0]), np.minimum(short_kw, most_kw)
        before_kw, short_kw = columns[key], short_kw - added_kw
        columns |= {key: before_kw + added_kw, "export_kw": columns["export_kw"] + added_kw}
        if isinstance(unit, Pv):
            continue
        columns[unit.key("orc_on")] = np.maximum(columns[unit.key("orc_on")], added_kw > 0)
        heat_kw = unit.heat_for(columns[key], inputs.air_c) - unit.heat_for(before_kw, inputs.air_c)
        for column, left_kw in unused_kw.items():
            taken_kw = np.minimum(heat_kw, left_kw)
            columns[column], unused_kw[column] = columns[column] + taken_kw, left_kw - taken_kw
            heat_kw = heat_kw - taken_kw
    changed = check_schedule(site, inputs, Schedule(columns))
    return replace(
        changed, bound=changed.objective - (plan.objective - plan.bound), flags=plan.flags
    )


def _more(site: Site, inputs: Inputs, schedule: Schedule) -> list[_More]:
    """What each unit could add, the cheapest first."""
    lowest = inputs.sell_per_kwh.min()
    orcs = sorted(
        (o for o in site.all(Orc) if o.cost_per_net_kwh >= lowest), key=lambda o: o.cost_per_net_kwh
    )
    arrays = site.all(Pv) if lowest <= 0 else []
    if not (orcs or arrays):
        return []
    heat_kw = sum(_unused_kw(site, inputs, schedule).values(), 0 * inputs.hours)
    room_kw = (site.grid.limits_kw(inputs)[1] - schedule["export_kw"]).clip(0)
    room_kw = np.where(schedule["import_kw"] > _NEGLIGIBLE_KW, 0.0, room_kw)
    for unit in site.units:
        room_kw = np.where(unit.bars_export(schedule), 0.0, room_kw)
    free_kw = {n: n.max_kw - n.passing_kw(site.units, schedule) for n in site.bottlenecks}
    more: list[_More] = []
    for array in arrays:
        added_kw = np.minimum(inputs.required(array.available) - array.power_in(schedule), room_kw)
        if neck := site.bottleneck_of(array):
            added_kw = np.minimum(added_kw, free_kw[neck])
            free_kw[neck] = free_kw[neck] - added_kw
        added_kw = np.where(added_kw > _NEGLIGIBLE_KW, added_kw, 0.0)
        added_kw[0] *= array.key("pv_kw") not in inputs.idle_at_first
        more, room_kw = [*more, _More(array, added_kw)], room_kw - added_kw
    for orc in orcs:
        net_kw = schedule[orc.key("orc_kw")]
        taken_kw = orc.heat_for(net_kw, inputs.air_c)
        most_kw = np.minimum(
            orc.net_from(taken_kw + heat_kw, inputs.air_c), orc.limits_kw(inputs, schedule)
        )
        added_kw = np.minimum(most_kw - net_kw, room_kw) * orc.is_free_to_rise(inputs, schedule)
        added_kw = np.where(added_kw > _NEGLIGIBLE_KW, added_kw, 0.0)
        heat_kw = (heat_kw + taken_kw - orc.heat_for(net_kw + added_kw, inputs.air_c)).clip(0)
        room_kw = room_kw - added_kw
        more.append(_More(orc, added_kw))
    return [each for each in more if each.net_kw.any()]


def _unused_kw(site: Site, inputs: Inputs, schedule: Schedule) -> dict[str, Floats]:
    """By the column that would bring it in."""
    units = (unit for unit in site.units if isinstance(unit, Collector | HeatSource))
    return {unit.columns[0]: unit.unused_kw(inputs, schedule).clip(0) for unit in units}
