"""One planning tick of the real controller for many sites, from a cold start."""

import asyncio
import os
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter

from benchmarks.crowd import SUNNY_MORNING, write_crowd
from benchmarks.memory import peak_mb
from benchmarks.versions import VERSIONS
from controller.inputs.scenario import load_scenario
from controller.loop.controller import Controller
from controller.loop.identity import Identity
from controller.market.exchange import Exchange
from controller.runtime.garbage import collect_less_often
from controller.runtime.workers import Workers
from simulators.runs.community import SimulatedCommunity
from simulators.runs.foresight import as_published, recall_the_past
from simulators.runs.in_process import DirectLinks
from solver.market import savings


def many_sites() -> Iterator[str]:
    yield "| | sites | market | time | memory | gain from trade | bound on what is left |"
    yield "|---" * 7 + "|"
    for sites, mode in ((1000, "residual"), (10_000, "residual"), (1000, "coordinated")):
        for version in VERSIONS:
            yield f"| {version.name} {version.value_of('scale', f'tick({sites}, {mode!r})')}"


def tick(sites: int, mode: str) -> str:
    collect_less_often()  # As `sorc` does.
    return asyncio.run(_tick(sites, mode))


async def _tick(sites: int, mode: str) -> str:
    with TemporaryDirectory() as folder:
        scenario = load_scenario(write_crowd(Path(folder), sites)).with_mode(mode)
    community = SimulatedCommunity(scenario, scenario.horizon(SUNNY_MORNING))
    known = as_published(scenario, community.clock)
    async with Workers(2) as workers:
        exchange = Exchange(known, workers, community.clock)
        controller = Controller(known, Identity("benchmark"), workers, exchange)
        recall_the_past(controller, scenario, SUNNY_MORNING)
        DirectLinks(controller, community).deliver_readings(SUNNY_MORNING)
        alone = _Alone(exchange)
        began = perf_counter()
        await controller.plan(SUNNY_MORNING)
        seconds = perf_counter() - began
        memory_mb = peak_mb([os.getpid(), *workers.process_ids])
    planners = [site.planner for site in controller.sites.values()]
    assert controller.trader.clearing and all(planner.latest for planner in planners)
    agreement = controller.trader.clearing.agreement
    bids = [planner.bidder(scenario.horizon(SUNNY_MORNING), workers).alone for planner in planners]
    saved = savings((position for bid in bids for position in bid.positions), agreement.trades)
    gain = alone.objective - sum(bid.objective - saved[bid.site] for bid in bids)
    left = agreement.gain_left
    bound = "" if left is None else f"{left / (gain + left):.2%} of the possible gain"
    return f"| {sites:,} | {mode} | {seconds:.1f} s | {memory_mb:,.0f} MB | {gain:,.2f} | {bound} |"


class _Alone:
    """Listens to the first bids, which are the sites' plans without a market."""

    def __init__(self, exchange: Exchange) -> None:
        self.objective, submit = 0.0, exchange.submit

        async def listening(start, number, revision, bids):
            self.objective += 0 if number else sum(bid.objective for bid in bids)
            await submit(start, number, revision, bids)

        exchange.submit = listening
