"""What a community should build, against building nothing."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass

from controller.inputs.horizon import Horizon
from controller.inputs.scenario import Scenario
from controller.runtime.errors import InputError
from controller.runtime.workers import Workers
from solver.milp.effort import Effort
from solver.sizing.design import Candidates, Design, best_design
from solver.sizing.investment import SIZABLE
from solver.sizing.periods import representative

_MOST_SITE_STEPS = 40_000
_OPTIONAL = frozenset(SIZABLE) - {"boiler"}


@dataclass(frozen=True)
class Sizing:
    candidates: Candidates
    best: Design
    nothing: Design
    """With no more than the boilers that the heat demand needs."""
    periods: int

    @property
    def builds_nothing(self) -> bool:
        return not any(size for (_, kind), size in self.best.sizes.items() if kind in _OPTIONAL)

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
    candidates = {(m.name, kind): each for m in members for kind, each in m.table.invest if each}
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
    sites = [m.site for m in members]
    terms = None if scenario.market.mode == "off" else scenario.terms

    async def design(barred: frozenset[str]) -> Design:
        found = await workers.run(
            effort.killed_after, best_design, sites, periods, candidates, terms, effort, barred
        )
        on_design()
        return found

    best, nothing = await asyncio.gather(design(frozenset()), design(_OPTIONAL))
    return Sizing(candidates, best, nothing, len(periods))
