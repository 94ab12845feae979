"""What a community should build, against building nothing."""

import asyncio
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from controller.inputs.horizon import Horizon
from controller.inputs.scenario import Scenario
from controller.runtime.errors import InputError
from controller.runtime.workers import Workers
from solver.inputs import Floats
from solver.milp.effort import Effort
from solver.site.asset import Asset
from solver.sizing.design import Candidates, Design, best_design
from solver.sizing.periods import Period, representative

_MOST_SITE_STEPS = 40_000


@dataclass(frozen=True)
class Sizing:
    candidates: Candidates
    assets: Mapping[tuple[str, str], Asset]
    """Those of the candidates."""
    best: Design
    nothing: Design
    """With no more than the boilers that the heat demand needs."""
    periods: int

    @property
    def builds_nothing(self) -> bool:
        built = (self.assets[key].size for key, size in self.best.sizes.items() if size)
        return not any(each and each.is_optional for each in built)

    @property
    def payback_years(self) -> float | None:
        saving = self.nothing.operating_cost - self.best.operating_cost
        if self.builds_nothing or saving <= 0:
            return None
        return (self.best.investment - self.nothing.investment) / saving


async def size_community(
    scenario: Scenario,
    period: Horizon,
    days: int,
    effort: Effort,
    workers: Workers,
    on_design: Callable[[], None],
) -> Sizing:
    members = scenario.members
    candidates = {(m.name, u): each for m in members for u, each in m.table.investments.items()}
    if not candidates:
        raise InputError(
            f"{scenario.path}: sites.invest: no site has one; add for instance "
            "invest.battery = { cost = 400, years = 15 } to a site whose battery table has the "
            "largest size to consider"
        )
    periods = representative([member.inputs(period) for member in members], days)
    if len(members) * sum(each.inputs[0].steps for each in periods) > _MOST_SITE_STEPS:
        raise InputError(
            f"--typical-days: sites times steps must be at most {_MOST_SITE_STEPS:,}; use fewer"
        )
    periods = [replace(each, formula=scenario.formula(_edges_s(each))) for each in periods]
    sites = [m.site for m in members]
    terms = None if scenario.market.mode == "off" else scenario.terms

    async def design(*, needed_only: bool) -> Design:
        found = await workers.run(
            effort.killed_after, best_design, sites, periods, candidates, terms, effort, needed_only
        )
        on_design()
        return found

    best, nothing = await asyncio.gather(design(needed_only=False), design(needed_only=True))
    assets = {(site.name, unit.unit): unit for site in sites for unit in site.units}
    return Sizing(candidates, {key: assets[key] for key in candidates}, best, nothing, len(periods))


def _edges_s(period: Period) -> Floats:
    inputs = period.inputs[0]
    hours: Floats = np.append(0.0, inputs.hours.cumsum())
    return (inputs.start_s + 3600 * hours).round()
