import gc
import os
from contextlib import AsyncExitStack
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import pytest

from controller.field.endpoint.service import endpoint_services
from controller.runtime.rpc.server import serve
from controller.service.running import serve_controller
from simulators.runs.community import SimulatedCommunity
from simulators.runs.over_grpc import on_a_fast_clock, readings_arrive
from tests.support.processes import children, eventually, fetch, free_address
from tests.support.rig import NOON
from tests.support.scenarios import BATTERY, ORC_PLANT, scenario

pytestmark = pytest.mark.long


def usage(url):
    """Of this process, which has the controller and the endpoints, and of its workers."""
    gc.collect()
    folders = [Path(f"/proc/{pid}") for pid in (os.getpid(), *children(os.getpid()))]
    return {
        "processes": len(folders),
        "megabytes": sum(int((each / "statm").read_text().split()[1]) for each in folders) / 256,
        "descriptors": sum(len(list((each / "fd").iterdir())) for each in folders),
        "threads": sum(len(list((each / "task").iterdir())) for each in folders),
        "series": len(fetch(f"{url}/metrics").splitlines()),
        "objects": len(gc.get_objects()),
    }


async def test_2000_ticks_and_200_reconnects_level_off(tmp_path, monkeypatch):
    monkeypatch.setattr("controller.service.links._LONGEST_RETRY_S", 0.02)
    sites = (
        {"name": "dairy", "demand_kw": [1, 3, 2, 6], "battery": BATTERY, **ORC_PLANT},
        {"name": "shop", "demand_kw": 4, "battery": BATTERY},
    )
    given = scenario(tmp_path, *sites, grid={"buy_per_kwh": [0.2, 0.4, 0.15, 0.3]})
    given = on_a_fast_clock(given.with_lists_from(NOON), tick := timedelta(minutes=30))
    members = tuple(replace(member, endpoint=free_address()) for member in given.members)
    community = SimulatedCommunity(given, given.horizon(NOON))
    used = {}
    async with serve_controller(replace(given, members=members), community.clock) as running:
        controller, clock = running.controller, community.clock
        feeds = [f for site in controller.sites.values() for f in site.telemetry.feeds.values()]
        for outage in range(1, 101):
            async with AsyncExitStack() as stack:
                for member, endpoint in zip(members, community.endpoints, strict=True):
                    await stack.enter_async_context(
                        serve(member.endpoint, endpoint_services(endpoint))
                    )
                await eventually(lambda: not any(feed.fault for feed in feeds))
                for _ in range(20):
                    await readings_arrive(controller, clock)
                    await controller.plan(clock.now())
                    await controller.dispatch(clock.now())
                    clock.advance(tick)
                await readings_arrive(controller, clock)
                assert {site.status.mode for site in controller.sites.values()} == {"plan"}
                if outage in (40, 100):
                    used[outage] = usage(running.web_url)
            await eventually(lambda: all(feed.fault for feed in feeds))
            clock.advance(tick)

    allowed = {"megabytes": 8, "descriptors": 4, "threads": 6, "objects": 500}
    grown = {name: used[100][name] - before for name, before in used[40].items()}
    assert {name: more for name, more in grown.items() if more > allowed.get(name, 0)} == {}
