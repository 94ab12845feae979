"""In a plan: units that may not take while the site imports, or give while it exports.

Each rule is an either/or with the meter. A linear bound beside it is exact while all the sun is
used, so that most plans need no search.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from solver.inputs import Floats
from solver.milp.expression import Expression, Factor, Variable
from solver.site.asset import Asset, Replay, SiteModel
from solver.site.bottleneck import Bottleneck


def keep_from_import(model: SiteModel, ruled: Sequence[Asset]) -> None:
    """They may still take their upkeep, and the sun that cannot pass a bottleneck."""
    spilled, share = {}, np.zeros(model.steps)
    for neck, suns in _suns(model.units, ruled):
        sun = sum(map(model.power_of, suns), Expression())
        most_kw = model.largest(sun)
        if (over_kw := (most_kw - neck.max_kw).clip(0)).any():
            over, under = model.variable(upper=over_kw), model.variable(upper=neck.max_kw)
            model.equal(sun + under, over + neck.max_kw)
            model.never_both(over, under)
            model.at_most(over, sun * _share(over_kw, most_kw))
            spilled[neck], share = over, np.maximum(share, _share(over_kw, most_kw))
    for group in _each_and_all(ruled):
        free = [over for neck, over in spilled.items() if neck.among(group)]
        beyond = taken_beyond(model, group, sum(free, Expression()) + _upkeep_kw(group))
        model.never_both(beyond, model.variables["import_kw"])
    made, _, demand_kw = _others(model, ruled)
    most_kw = model.largest(made)
    share = np.maximum(share, _share(most_kw - demand_kw.clip(0), most_kw))
    taken = sum((model.variables[unit.key(unit.flows[1])] for unit in ruled), Expression())
    model.at_most(taken, made * share + (-demand_kw).clip(0) + _upkeep_kw(ruled))


def keep_from_export(model: SiteModel, ruled: Sequence[Asset]) -> None:
    given = [model.variables[unit.key(unit.flows[0])] for unit in ruled]
    for each in given:
        model.never_both(each, model.variables["export_kw"])
    made, used, demand_kw = _others(model, ruled)
    share = _share(demand_kw, model.largest(made))
    most = used + demand_kw.clip(0) + _upkeep_kw(model.units) - made * share
    model.at_most(sum(given, Expression()), most)


def taken_beyond(model: SiteModel, units: Sequence[Asset], free: Expression) -> Variable:
    """A variable that can be 0 only while the units together take no more than `free`."""
    flows = [model.variables[unit.key(unit.flows[1])] for unit in units]
    if len(flows) == 1 and not (free.terms or free.constant):
        return flows[0]
    taken = sum(flows, Expression())
    beyond = model.variable(upper=model.largest(taken))
    model.at_most(taken - free, beyond)
    model.at_most(beyond, taken)
    return beyond


def check_import(replay: Replay, ruled: Sequence[Asset]) -> None:
    schedule = replay.schedule
    for group in _each_and_all(ruled):
        beyond_kw = sum(schedule[unit.key(unit.flows[1])] for unit in group) - _upkeep_kw(group)
        for neck, suns in _suns(replay.units, group):
            beyond_kw = beyond_kw - (neck.passing_kw(suns, schedule) - neck.max_kw).clip(0)
        what = f"{group[0].label}'s charging and import"
        replay.never_both(what, np.asarray(beyond_kw), schedule["import_kw"])


def _each_and_all(units: Sequence[Asset]) -> list[Sequence[Asset]]:
    return [*([unit] for unit in units), *([units] if len(units) > 1 else [])]


def _upkeep_kw(units: Sequence[Asset]) -> float:
    return sum(unit.upkeep_kw for unit in units)


def _suns(
    units: Sequence[Asset], ruled: Sequence[Asset]
) -> Iterator[tuple[Bottleneck, list[Asset]]]:
    """Each bottleneck that any of `ruled` is behind, with its units that only give."""
    for neck in units:
        if isinstance(neck, Bottleneck) and neck.among(ruled):
            yield neck, [unit for unit in neck.among(units) if not unit.flows[1]]


def _others(model: SiteModel, ruled: Sequence[Asset]) -> tuple[Expression, Expression, Floats]:
    """What the units of other kinds make and use, and the demand besides."""
    grid = model.units[-1]
    apart = (unit for unit in model.units if unit.kind == ruled[0].kind or unit is grid)
    keys = {unit.key(column) for unit in apart for column in unit.columns}
    skipped = {model.variables[key].columns[0] for key in keys & model.variables.keys()}
    terms = [term for term in model.power_kw.terms if term[0][0] not in skipped]
    made = Expression(tuple(term for term in terms if term[1] > 0))
    used = Expression(tuple(term for term in terms if term[1] < 0)) * -1.0
    return made, used, np.zeros(model.steps) - model.power_kw.constant


def _share(part_kw: Factor, whole_kw: Floats) -> Floats:
    return np.where(whole_kw > 1e-9, np.clip(part_kw / np.maximum(whole_kw, 1e-9), 0, 1), 0.0)
