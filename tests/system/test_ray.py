import asyncio
import os
import secrets
import time
from datetime import timedelta
from functools import partial
from tempfile import TemporaryDirectory

import numpy as np
import pytest

from controller.inputs.scenario import load_scenario
from controller.loop.status import AlarmKind
from controller.runtime.workers import WorkerError, Workers
from tests.support.faulty_solves import node_name, policy_until_killed
from tests.support.processes import eventually, free_address, until
from tests.support.ray_node import RayNode
from tests.support.rig import Rig
from tests.support.scenarios import BATTERY, ORC_PLANT, write_scenario

pytestmark = pytest.mark.long
MINUTE = timedelta(minutes=1)


@pytest.fixture
def cluster(tmp_path, monkeypatch):
    monkeypatch.setenv("RAY_AUTH_MODE", "token")
    monkeypatch.setenv("RAY_AUTH_TOKEN", secrets.token_hex())
    address, nodes = free_address(), []
    with TemporaryDirectory(ignore_cleanup_errors=True) as short:  # Socket paths are limited.
        try:
            head = ["--head", f"--port={address.split(':')[1]}", f"--temp-dir={short}"]
            nodes.append(RayNode("head", tmp_path, *head, "--include-dashboard=false"))
            until(lambda: nodes[0].is_up)
            nodes.append(RayNode("second", tmp_path, f"--address={address}"))
            until(lambda: nodes[1].is_up)
            yield address, *nodes
        finally:
            for node in nodes:
                node.kill()


def community(folder):
    sites = (
        {
            "name": f"site-{n}",
            "demand_kw": 1 + n % 9,
            "battery": BATTERY | {"charge_efficiency": 0.9 + n / 1000},
            **(ORC_PLANT if n % 2 else {}),
        }
        for n in range(24)
    )
    prices = {"buy_per_kwh": [0.2, 0.4, 0.15, 0.3], "sell_per_kwh": 0.05}
    tables = {"horizon": {"steps": 4}, "grid": prices, "market": {"mode": "coordinated"}}
    return load_scenario(write_scenario(folder, *sites, **tables))


async def ticked(scenario, workers):
    rig = Rig(scenario, workers)
    await rig.tick()
    assert {site.status.mode for site in rig.controller.sites.values()} == {"plan"}
    return rig.controller


def assert_same_decisions(one, other):
    assert one.trader.clearing.agreement.trades
    for ours, theirs in zip(one.sites.values(), other.sites.values(), strict=True):
        for name, values in ours.planner.latest.columns.items():
            np.testing.assert_allclose(values, theirs.planner.latest.columns[name], atol=1e-6)
    traded = (sum(t.kwh for t in each.trader.clearing.agreement.trades) for each in (one, other))
    assert next(traded) == pytest.approx(next(traded))


async def test_a_tick_decides_the_same_whichever_worker_solves_what(tmp_path, workers):
    expected = await ticked(scenario := community(tmp_path), workers)
    async with Workers(2) as two:
        for _ in range(6):
            assert_same_decisions(await ticked(scenario, two), expected)


async def on_every_node(workers):
    await eventually(lambda: workers.cluster.cores == 2)
    seen = set()
    async with asyncio.timeout(90):
        while seen != {"local", "head", "second"}:
            seen |= set(
                await asyncio.gather(*(workers.run(MINUTE, node_name, 0.3) for _ in "12345"))
            )


async def test_a_tick_decides_the_same_on_ray_also_when_a_node_dies_in_it(
    cluster, tmp_path, workers, monkeypatch
):
    (address, head, second), scenario = cluster, community(tmp_path)
    expected = await ticked(scenario, workers)
    async with Workers(1, address) as pool:
        await on_every_node(pool)
        assert_same_decisions(await ticked(scenario, pool), expected)

        with monkeypatch.context() as patch:
            patch.setattr(
                "controller.loop.planner.make_policy", partial(policy_until_killed, tmp_path)
            )
            tick = asyncio.create_task(ticked(scenario, pool))
            await eventually((tmp_path / "begun").exists)
            second.kill()
            assert_same_decisions(await tick, expected)

        head.kill()
        await eventually(lambda: pool.cluster.problem)
        alone = await ticked(scenario, pool)
        assert_same_decisions(alone, expected)
        assert [alarm.kind for alarm in alone.status().alarms] == [AlarmKind.RAY]


async def test_deadlines_and_crashes_end_as_they_do_locally(cluster):
    async with Workers(1, cluster[0]) as pool:
        await on_every_node(pool)
        for function, arguments, kind in (
            (time.sleep, [3600], "timeout"),
            (os.abort, [], "crashed"),
        ):
            calls = (pool.run(timedelta(seconds=3), function, *arguments) for _ in range(3))
            errors = await asyncio.gather(*calls, return_exceptions=True)
            assert [(type(error), error.kind) for error in errors] == [(WorkerError, kind)] * 3
            await on_every_node(pool)  # So the hung calls were killed: each node has one core.


async def test_without_a_cluster_it_says_so_and_plans_with_local_workers(tmp_path, caplog):
    async with Workers(1, address := free_address()) as pool:
        controller = await ticked(community(tmp_path), pool)
        (alarm,) = await eventually(lambda: controller.status().alarms)
    assert f"Ray at {address} cannot be used" in alarm.detail
    assert alarm.detail in caplog.text
