"""A backtest whose sites are dealt out to workers gives what one loop over all of them would."""

import asyncio
import os
import signal
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
from pytest import approx

from controller.inputs.scenario.period import period_of
from controller.runtime.workers import Workers
from simulators.backtest.closed_loop import run_closed_loop
from simulators.backtest.spreading import run_policies
from simulators.backtest.tally import tally
from simulators.runs.over_grpc import on_a_fast_clock
from tests.support.scenarios import BATTERY, scenario

POLICIES = {"rule": {"planning": False}, "controller": {}}


@pytest.fixture
def day(tmp_path):
    random = np.random.default_rng(0)
    sites = [
        {"name": name, "demand_kw": random.uniform(0, 3, 24).tolist()}
        | ({} if name == "idle" else {"battery": BATTERY})
        for name in ("a", "idle", "b", "c")
    ]
    grid = {"buy_per_kwh": random.uniform(0.1, 0.5, 24).tolist()}
    loaded = scenario(tmp_path, *sites, grid=grid, horizon={"steps": 24}).with_mode("off")
    loaded, period = period_of(loaded, "2026-06-01", 1)
    return on_a_fast_clock(loaded, loaded.step), replace(period, steps=12)


def bills(loop):
    return [(site.name, approx(site.bill, abs=1e-9)) for site in loop.flows.sites]


async def test_each_site_costs_what_it_does_in_one_loop(day):
    async with Workers(2) as workers:
        spread = await run_policies(*day, workers, POLICIES, lambda: None)
        for policy, options in POLICIES.items():
            assert bills(spread[policy]) == bills(await run_closed_loop(*day, workers, **options))
    assert bills(spread["controller"]) != bills(spread["rule"])


async def test_a_worker_that_dies_costs_no_result(day):
    async with Workers(1) as workers:
        expected = await run_policies(*day, workers, POLICIES, lambda: None)
        (worker,) = workers.process_ids
        os.kill(worker, signal.SIGSTOP)
        asyncio.get_running_loop().call_later(0.1, os.kill, worker, signal.SIGKILL)
        found = await run_policies(*day, workers, POLICIES, lambda: None)
    assert bills(found["controller"]) == bills(expected["controller"])


async def test_progress_in_a_worker_is_counted_here():
    counted = asyncio.Queue()
    async with Workers(1) as workers, tally(lambda: counted.put_nowait(1)) as count:
        await workers.run(timedelta(seconds=60), count, 3)
        await counted.get()
    assert counted.qsize() == 2
