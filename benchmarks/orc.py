"""ORC plants against their rules and hindsight, and with a wrong scenario: docs/orc.md's tables.

Usage: python -m benchmarks.orc [TABLE ...]
"""

import asyncio
import re
import sys
from collections.abc import Iterator, Mapping
from concurrent.futures import Executor, ProcessPoolExecutor
from dataclasses import replace
from itertools import product
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np

from benchmarks.reference import COMMUNITY, skip_if_absent
from controller.inputs.scenario import Scenario, load_scenario
from controller.inputs.scenario.period import period_of
from controller.inputs.scenario.tables import SimulatorTable
from controller.runtime.workers import Workers
from simulators.backtest.closed_loop import run_closed_loop
from simulators.backtest.comparison import closed_loops, net_cost, tick_of
from simulators.backtest.hindsight import with_hindsight
from simulators.backtest.plants import with_plant
from simulators.runs.over_grpc import on_a_fast_clock
from solver.inputs import Floats

MICRO, PLANT = COMMUNITY.with_name("micro-orc.toml"), COMMUNITY.with_name("orc-plant.toml")
HOUSE = Path(__file__).parents[1] / "examples/hot-water.toml"
_QUARTERS = (("2024-01-01", 91), ("2024-04-01", 91), ("2024-07-01", 92), ("2024-10-01", 92))
_RULES = ("rule", "flash", "split")
_MICRO_MAP = r"part_load = \[.*\]\]"


def _micro_map(at_full: float, at_lowest: float) -> dict[str, str]:
    """Its heat multiplied by these, and in a straight line between them."""
    points = ((0.147, 10.686), (0.26, 12.113), (0.374, 13.567), (0.4881, 15.092), (0.5529, 16.0))
    factors = (at_lowest + (at_full - at_lowest) * (net - 0.147) / 0.4059 for net, _ in points)
    moved = [[net, heat * factor] for (net, heat), factor in zip(points, factors, strict=True)]
    return {_MICRO_MAP: f"part_load = {moved}"}


_MISTAKES = {
    (MICRO, "efficiency"): lambda off: _micro_map(1 / off, 1 / off),
    (MICRO, "part load"): lambda off: _micro_map(1, off),
    (MICRO, "tank"): lambda off: {"= 13.95": f"= {13.95 * off}"},
    (PLANT, "efficiency"): lambda off: {"efficiency = 0.1\n": f"efficiency = {0.1 * off}\n"},
    (PLANT, "collector"): lambda off: {"= 0.65": f"= {0.65 * off}"},
    (PLANT, "tank"): lambda off: {"= 300": f"= {300 * off}"},
}


class Run(NamedTuple):
    path: Path
    start: str
    days: int
    policy: str
    plant: str = "ideal"
    mistake: Mapping[str, str] = {}
    """Changes to the text of the controller's scenario, by regular expression."""
    heat_meter: bool = True


def cost_of(run: Run) -> tuple[float, float] | None:
    """With the grid alone, and under the policy. None if the site has no such policy."""
    return asyncio.run(_cost_of(run))


async def _cost_of(run: Run) -> tuple[float, float] | None:
    truth, period = period_of(with_plant(_loaded(run.path, {}), run.plant), run.start, run.days)
    if not run.heat_meter:
        blind = SimulatorTable(orc_reports_heat=False)
        truth = replace(truth, members=(replace(truth.members[0], simulator=blind),))
    tick = tick_of(truth)
    truth = on_a_fast_clock(truth, tick)
    loops = closed_loops(truth)
    if run.mistake:
        loops["controller"] = {"believed": on_a_fast_clock(_loaded(run.path, run.mistake), tick)}
    async with Workers(1) as workers:
        if run.policy == "hindsight":
            flows = await with_hindsight(truth, period, workers)
        elif run.policy in loops:
            flows = (await run_closed_loop(truth, period, workers, **loops[run.policy])).flows
        else:
            return None
    return flows.sites[0].grid_only_cost, net_cost(truth.members[0], flows.sites[0], period)


def _loaded(path: Path, changes: Mapping[str, str]) -> Scenario:
    text = path.read_text().replace('file = "', f'file = "{path.parent}/')
    for pattern, new in changes.items():
        text, count = re.subn(pattern, new, text)
        assert count, f"the scenario has no {pattern!r}"
    with TemporaryDirectory() as folder:
        (changed := Path(folder, "scenario.toml")).write_text(text)
        return load_scenario(changed).with_mode("off")


def against_rules(pool: Executor, path: Path, *periods: tuple[str, int]) -> Iterator[str]:
    yield "| plant | from | grid only | best rule | sorc | hindsight | rule gets | sorc gets |"
    yield "|---|---|---|---|---|---|---|---|"
    runs = [Run(path, *period, "hindsight") for period in periods]
    for plant in ("ideal", "detailed"):
        runs += [
            Run(path, *p, policy, plant) for p in periods for policy in ("controller", *_RULES)
        ]
    costs = {
        run[1:5]: cost for run, cost in zip(runs, pool.map(cost_of, runs), strict=True) if cost
    }
    for plant in ("ideal", "detailed"):
        for some in [*([period] for period in periods), *([periods] * (len(periods) > 1))]:
            policies = [
                each for each in ("controller", *_RULES) if (*some[0], each, plant) in costs
            ]
            sorc, *rules = (sum(costs[*p, each, plant][1] for p in some) for each in policies)
            grid, best = (sum(costs[*p, "hindsight", "ideal"][i] for p in some) for i in (0, 1))
            cells = [f"{cost:,.2f}" for cost in (grid, min(rules), sorc, best)]
            cells += [f"{(grid - cost) / (grid - best):.1%}" for cost in (min(rules), sorc)]
            yield f"| {plant} | {some[0][0] if len(some) == 1 else 'all'} | {' | '.join(cells)} |"


def learning(pool: Executor, path: Path) -> Iterator[str]:
    """What a mistake still costs in the third and fourth week, as a share of the plant's worth."""
    yield "| wrong | 25% low | 25% high | low, no heat meter | high, no heat meter |"
    yield "|---|---|---|---|---|"

    def later(*runs: Run) -> Floats:
        month, fortnight = ([run._replace(days=days) for run in runs] for days in (28, 14))
        costs = np.array(list(pool.map(cost_of, month + fortnight)))
        return costs[: len(runs)] - costs[len(runs) :]

    run = Run(path, "2024-05-06", 0, "controller")
    (grid, right), (_, best) = later(run, run._replace(policy="hindsight"))
    for what, mistake in ((what, each) for (at, what), each in _MISTAKES.items() if at == path):
        ways = product((True, False), (0.75, 1.25))
        costs = later(*(run._replace(mistake=mistake(off), heat_meter=read) for read, off in ways))
        yield f"| {what} | {' | '.join(f'{(c - right) / (grid - best):.1%}' for _, c in costs)} |"


TABLES = {
    "micro": lambda pool: against_rules(pool, MICRO, *_QUARTERS),
    "plant": lambda pool: against_rules(pool, PLANT, *_QUARTERS),
    "house": lambda pool: against_rules(pool, HOUSE, ("2024-04-01", 28)),
    "micro-learning": lambda pool: learning(pool, MICRO),
    "plant-learning": lambda pool: learning(pool, PLANT),
}

if __name__ == "__main__":
    skip_if_absent()
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as processes:
        for name in sys.argv[1:] or TABLES:
            print(f"\n{name}\n")
            for row in TABLES[name](processes):
                print(row, flush=True)
