"""Tries four ways of planning against the same random futures."""

import asyncio
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import timedelta

import numpy as np

from controller.analysis.report.flows import unserved_kw
from controller.inputs.horizon import Horizon
from controller.inputs.scenario import Scenario
from controller.runtime.workers import Workers
from solver.inputs import Floats, Inputs
from solver.market import clear
from solver.market.bids import Bid
from solver.market.formula import all_savings, traded
from solver.milp.effort import Effort
from solver.planning.bidding import bid_of
from solver.risk.deviation import Deviation
from solver.risk.igdt import Point
from solver.risk.two_stage import Commitment, commit, live_through
from solver.schedule import by_kind
from solver.site.site import Site

PLANS = ("deterministic", "igdt", "scenarios", "worst_case")

_SCENARIOS = 10
_WORST_SIGMAS = 2.0
_ERROR_LEFT_PER_H = 0.9
_EFFORT = Effort(timedelta(seconds=20), exact_steps=8)
_WITHIN = timedelta(minutes=30)


@dataclass(frozen=True)
class Errors:
    """Standard deviations, as shares of the forecast."""

    demand: float
    solar: float

    def draw(self, rng: np.random.Generator, hours: Floats, sites: int) -> list[Deviation]:
        """Errors last some hours. All sites share the sun's, and half of the demand's."""
        noise = rng.standard_normal((len(hours), sites + 2))
        left = _ERROR_LEFT_PER_H**hours
        for step in range(1, len(hours)):
            noise[step] = left[step] * noise[step - 1] + np.sqrt(1 - left[step] ** 2) * noise[step]
        sun, shared, *own = noise.T
        solar = np.minimum(self.solar * sun, 1.0)
        return [
            Deviation(np.maximum(self.demand * (shared + each) / np.sqrt(2), -1.0), solar)
            for each in own
        ]


@dataclass(frozen=True)
class Outcome:
    mean_cost: float
    spread: float
    worst_cost: float
    within_budget: float
    unserved_kwh: float
    """The mean of the draws."""


async def monte_carlo(
    scenario: Scenario,
    horizon: Horizon,
    feared: Point,
    budget: float,
    errors: Errors,
    draws: int,
    seed: int,
    workers: Workers,
    on_site: Callable[[], None],
) -> dict[str, Outcome]:
    """Sites plan alone. Unless the market is off, what they leave is traded."""
    members, rng = scenario.members, np.random.default_rng(seed)
    expected = [member.inputs(horizon) for member in members]
    drawn = [errors.draw(rng, horizon.hours, len(members)) for _ in range(_SCENARIOS + draws)]
    worst = Deviation(_WORST_SIGMAS * errors.demand, min(_WORST_SIGMAS * errors.solar, 1.0))

    unserved_kwh = dict.fromkeys(PLANS, 0.0)

    async def one_site(plan: str, index: int) -> list[Bid]:
        site, own = members[index].site, expected[index]
        futures = [deviations[index].of(own) for deviations in drawn]
        believed: dict[str, list[Inputs]] = {
            "deterministic": [own],
            "igdt": [Deviation(*feared).of(own)],
            "scenarios": futures[:_SCENARIOS],
            "worst_case": [worst.of(own)],
        }
        commitment = await workers.run(_WITHIN, commit, site, believed[plan], _EFFORT)
        bids, short_kwh = await workers.run(
            _WITHIN, _lived, site, [own, *futures[_SCENARIOS:]], commitment
        )
        unserved_kwh[plan] += float(np.mean(short_kwh[1:]))
        on_site()
        return bids

    costs = {}
    for plan in PLANS:
        by_site = await asyncio.gather(*(one_site(plan, index) for index in range(len(members))))
        costs[plan] = np.array(
            [await _cost(bids, scenario, horizon, workers) for bids in zip(*by_site, strict=True)]
        )
    base = float(costs["deterministic"][0])
    limit = base + budget * abs(base) + 1e-9
    return {
        plan: Outcome(
            float(met.mean()),
            float(met.std()),
            float(met.max()),
            float((met <= limit).mean()),
            unserved_kwh[plan],
        )
        for plan, met in ((plan, each[1:]) for plan, each in costs.items())
    }


def _lived(
    site: Site, futures: Sequence[Inputs], commitment: Commitment
) -> tuple[list[Bid], list[float]]:
    """In each future, the site's bid and the kWh that go unserved."""
    bids, short_kwh = [], []
    for future, plan in zip(futures, live_through(site, futures, commitment, _EFFORT), strict=True):
        bids.append(bid_of(site, future, plan))
        short_kwh.append(float(future.hours @ unserved_kw(by_kind(plan.schedule.columns))))
    return bids, short_kwh


async def _cost(
    bids: Sequence[Bid], scenario: Scenario, horizon: Horizon, workers: Workers
) -> float:
    cost = sum(bid.objective for bid in bids)
    positions = [p for bid in bids for p in bid.positions]
    if scenario.market.mode == "off":
        return cost
    formula, hours = scenario.formula(horizon.edges_s), horizon.hours.tolist()
    trades = await workers.run(_WITHIN, clear, traded(positions, formula), scenario.terms, hours)
    return cost - sum(all_savings(positions, trades, formula).values())
