"""Sizes and operation in one program, after Ismail and others, whose objective is the cost a year.

Each period ends with its stores as it began. Operation is linear: an ORC runs at any load, at its
rated efficiency.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import timedelta

import numpy as np

from solver.assets import Site
from solver.inputs import Commodity, SiteState
from solver.market import Terms
from solver.milp.cbc import Loaded
from solver.milp.effort import Effort
from solver.milp.expression import Expression, Variable
from solver.milp.program import Program
from solver.planning.joint import Joined, add_trades
from solver.planning.site_planner import build_model
from solver.sizing.investment import SIZABLE, Investment
from solver.sizing.periods import Period

Candidates = Mapping[tuple[str, str], Investment]
"""By site and asset."""

_NO_TIME = timedelta()
_LINEAR: Mapping[str, Mapping[str, object]] = {
    "collector": {"full_tank": None},
    "battery": {"fade": None, "lifetime_throughput_kwh": None, "end_value_per_kwh": 0.0},
    "tank": {"end_value_per_kwh": 0.0},
    "phase_change": {"end_value_per_kwh": 0.0},
    "water_heater": {"end_value_per_kwh": 0.0},
    "orc": {
        "min_kw": 0.0,
        "part_load": (),
        "start_cost": 0.0,
        "min_up": _NO_TIME,
        "min_down": _NO_TIME,
        "start_kwh": 0.0,
        "stop_kwh": 0.0,
    },
}


@dataclass(frozen=True)
class Design:
    sizes: Mapping[tuple[str, str], float]
    investment: float
    capital_cost: float
    operating_cost: float
    """Both for a year."""
    unserved_kwh: float
    gap: float

    @property
    def yearly_cost(self) -> float:
        return self.capital_cost + self.operating_cost


def best_design(
    sites: Sequence[Site],
    periods: Sequence[Period],
    candidates: Candidates,
    terms: Terms | None,
    effort: Effort,
    barred: frozenset[str] = frozenset(),
) -> Design:
    """No terms: no trading. Of the `barred` kinds of asset, no candidate is built."""
    program = Program(periods[0].inputs[0].steps)
    named = {site.name: _linear(site, candidates) for site in sites}
    counts, sizes, shares = {}, {}, {}
    for (name, kind), investment in candidates.items():
        most = getattr(getattr(named[name], kind), SIZABLE[kind].key)
        unit = investment.unit or 1.0
        upper = 0.0 if kind in barred else np.floor(most / unit + 1e-9) if investment.unit else most
        counts[name, kind] = program.constant_variable(upper=upper)
        sizes[name, kind] = counts[name, kind] * unit
        shares[name, kind] = sizes[name, kind] / (most or 1.0)
        program.pay(sizes[name, kind] * (investment.yearly_cost / program.steps))
    unserved = [
        each
        for period in periods
        for each in _operate(program, list(named.values()), period, shares, terms)
    ]

    matrix = program.matrix()
    loaded = Loaded(matrix, matrix.costs)
    whole = [
        int(counts[key].columns[0]) for key, investment in candidates.items() if investment.unit
    ]
    loaded.make_integer(whole)
    solution = (
        loaded.solve(effort.time_limit.total_seconds(), effort.relative_gap)
        if whole
        else loaded.optimum()
    )
    built = {}
    for key, investment in candidates.items():
        count = float(solution.values[counts[key].columns[0]])
        built[key] = round(count) * investment.unit if investment.unit else round(count, 6) + 0.0
    capital = sum(size * candidates[key].yearly_cost for key, size in built.items())
    return Design(
        built,
        investment=sum(size * candidates[key].cost for key, size in built.items()),
        capital_cost=capital,
        operating_cost=solution.objective - capital,
        unserved_kwh=sum(float(hours @ solution.values[each.columns]) for each, hours in unserved),
        gap=max(solution.objective - solution.bound, 0.0) / max(abs(solution.objective), 1.0),
    )


def _operate(
    program: Program,
    sites: Sequence[Site],
    period: Period,
    shares: Mapping[tuple[str, str], Expression],
    terms: Terms | None,
) -> list[tuple[Variable, np.ndarray]]:
    """Adds one period. Returns what goes unserved in it, with its hours in a year."""
    joined: list[Joined] = []
    for site, inputs in zip(sites, period.inputs, strict=True):
        # A peak is charged each month, and a period stands for the whole of one.
        monthly = (
            {"peak_per_kw": site.heat.peak_per_kw * 12 * float(inputs.hours.sum()) / 8760}
            if site.heat
            else {}
        )
        site = replace(site, heat=site.heat.model_copy(update=monthly)) if site.heat else site
        model = build_model(
            site,
            replace(
                inputs, state=SiteState(battery_kwh=site.battery.min_kwh if site.battery else 0.0)
            ),
            cyclic=True,
        )
        joined.append((site, inputs, program.include(model, period.times)))
    from_peers = {
        each: add_trades(program, joined, terms, each, period.times) if terms else {}
        for each in Commodity
    }
    for site, _, variables in joined:
        for kind in (kind for kind in SIZABLE if (site.name, kind) in shares):
            share = shares[site.name, kind]
            if kind == "boiler" and site.boiler and site.boiler.is_backup:
                fired = variables["heat_import_kw"] - from_peers[Commodity.HEAT].get(site.name, 0.0)
                program.at_most(fired, share * site.boiler.max_kw)
            else:
                for column in SIZABLE[kind].columns:
                    program.at_most(variables[column], share * program.largest(variables[column]))
    names = ("unserved_kw", "heat_unserved_kw")
    return [
        (v[name], given.hours * period.times)
        for _, given, v in joined
        for name in names
        if name in v
    ]


def _linear(site: Site, candidates: Candidates) -> Site:
    changes = {kind: dict(keys) for kind, keys in _LINEAR.items() if getattr(site, kind)}
    if site.battery and (site.name, "battery") in candidates:
        # Only the band between its limits is of use, and that grows with its size.
        changes["battery"] |= {
            "min_kwh": 0.0,
            "max_kwh": site.battery.top_kwh - site.battery.min_kwh,
        }
    return replace(
        site,
        **{kind: getattr(site, kind).model_copy(update=keys) for kind, keys in changes.items()},
    )
