"""Sizes and operation in one program, after Ismail and others, whose objective is the cost a year.

Each period ends with its stores as it began. Operation is linear: an ORC runs at any load, at its
rated efficiency.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from solver.inputs import Commodity
from solver.market import Terms
from solver.milp.effort import Effort
from solver.milp.expression import Expression, Variable
from solver.milp.program import Program
from solver.planning.joint import Joined, add_trades
from solver.planning.site_planner import build_model
from solver.site.site import Site
from solver.sizing.investment import Investment
from solver.sizing.peaks import MonthlyPeaks
from solver.sizing.periods import Period
from solver.sizing.sharing import Sharing
from solver.sizing.whole_units import with_whole_counts
from solver.state import SiteState

Candidates = Mapping[tuple[str, str], Investment]
"""By site and unit."""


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
    needed_only: bool = False,
) -> Design:
    """No terms: no trading. With `needed_only`, no optional candidate is built."""
    program = Program(periods[0].inputs[0].steps)
    named = {site.name: _linear(site, candidates) for site in sites}
    counts, shares = {}, {}
    for key, investment in candidates.items():
        asset = next(each for each in named[key[0]].units if each.unit == key[1])
        assert asset.size
        most, unit = getattr(asset, asset.size.key), investment.unit or 1.0
        upper = np.floor(most / unit + 1e-9) if investment.unit else most
        barred = needed_only and asset.size.is_optional
        counts[key] = program.constant_variable(upper=0.0 if barred else upper)
        size = counts[key] * unit
        shares[key] = size / (most or 1.0)
        program.pay(size * (investment.yearly_cost / program.steps))
    peaks = [MonthlyPeaks(program, site.grid, at, periods) for at, site in enumerate(sites)]
    joined = [_operate(program, list(named.values()), p, shares, terms, peaks) for p in periods]
    operated = list(zip(periods, joined, strict=True))
    unserved = [each for period, own in operated for each in _unserved(own, period)]
    sharing = [Sharing.add(program, own, p.formula, p.times) for p, own in operated if p.formula]

    whole = [
        int(counts[key].columns[0]) for key, investment in candidates.items() if investment.unit
    ]
    solution = with_whole_counts(program.matrix(), whole, effort)
    built = {}
    for key, investment in candidates.items():
        count = float(solution.values[counts[key].columns[0]])
        built[key] = round(count) * investment.unit if investment.unit else round(count, 6) + 0.0
    capital = sum(size * candidates[key].yearly_cost for key, size in built.items())
    overstated = sum(each.overstated(solution.values) for each in sharing)
    return Design(
        built,
        investment=sum(size * candidates[key].cost for key, size in built.items()),
        capital_cost=capital,
        operating_cost=solution.objective + overstated - capital,
        unserved_kwh=sum(float(hours @ solution.values[each.columns]) for each, hours in unserved),
        gap=max(solution.objective - solution.bound, 0.0) / max(abs(solution.objective), 1.0),
    )


def _operate(
    program: Program,
    sites: Sequence[Site],
    period: Period,
    shares: Mapping[tuple[str, str], Expression],
    terms: Terms | None,
    peaks: Sequence[MonthlyPeaks],
) -> list[Joined]:
    """Adds one period."""
    joined: list[Joined] = []
    for site, inputs, peak in zip(sites, period.inputs, peaks, strict=True):
        site = Site(site.name, site.units, grid=site.grid.model_copy(update={"peak_per_kw": 0.0}))
        if heat := site.heat:  # A peak is charged each month, and a period stands for all of one.
            monthly = heat.peak_per_kw * 12 * float(inputs.hours.sum()) / 8760
            site = Site(
                site.name, site.units, heat=heat.model_copy(update={"peak_per_kw": monthly})
            )
        empty = {unit.unit: state for unit in site.units if (state := unit.when_empty())}
        sized = [unit for name, unit in shares if name == site.name]
        model = build_model(site, replace(inputs, state=SiteState(empty)), cyclic=True, sized=sized)
        joined.append((site, inputs, program.include(model, period.times)))
        peak.bound(joined[-1][2], period)
    from_peers = {
        each: add_trades(program, joined, terms, each, period.times) if terms else {}
        for each in ([Commodity.HEAT] if period.formula else Commodity)
    }
    for site, _, variables in joined:
        if site.heat and site.heat.peers_only:
            program.at_most(
                variables["heat_import_kw"], from_peers[Commodity.HEAT].get(site.name, 0.0)
            )
        for asset in (each for each in site.units if (site.name, each.unit) in shares):
            share = shares[site.name, asset.unit]
            program.equal(variables[f"{asset.unit}.built"], share)
            if asset.size and asset.stands_in():
                fired = variables["heat_import_kw"] - from_peers[Commodity.HEAT].get(site.name, 0.0)
                program.at_most(fired, share * getattr(asset, asset.size.key))
            for flow in filter(None, (variables.get(asset.key(name)) for name in asset.columns)):
                program.at_most(flow, share * program.largest(flow))
    return joined


def _unserved(joined: Sequence[Joined], period: Period) -> list[tuple[Variable, np.ndarray]]:
    """What goes unserved in a period, with its hours in a year."""
    names = ("unserved_kw", "heat_unserved_kw")
    return [
        (v[name], given.hours * period.times)
        for _, given, v in joined
        for name in names
        if name in v
    ]


def _linear(site: Site, candidates: Candidates) -> Site:
    units = (u.for_sizing(is_candidate=(site.name, u.unit) in candidates) for u in site.units)
    return Site(site.name, units)
