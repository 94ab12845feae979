import asyncio
from datetime import UTC, datetime, timedelta
from unittest.mock import patch

import pytest
import time_machine

from controller.loop.status import Mode
from controller.runtime.errors import ServiceError
from controller.runtime.security.transport import LOOPBACK_ONLY
from controller.service.running import run_controller
from simulators.plant.serving import run_plant
from tests.support.processes import eventually, free_address, invoke_json
from tests.support.scenarios import BATTERY, scenario

FAST = {"dispatch_every": "0.2s", "lease": "8s"}


def home(name):
    return {"name": name, "endpoint": free_address(), "demand_kw": 1, "battery": BATTERY}


@pytest.mark.parametrize("jump", [timedelta(hours=-5), timedelta(days=3000)])
async def test_a_clock_jump_neither_stalls_nor_floods_the_loop(tmp_path, jump):
    loaded = scenario(tmp_path, home("a"), controller=FAST)
    async with run_plant(loaded, None, LOOPBACK_ONLY), run_controller(loaded) as running:
        site, ticks = running.controller.sites["a"], []
        await eventually(lambda: site.status.mode == Mode.PLAN)
        running.controller.after_dispatch.append(lambda now, _: ticks.append(now))
        with (
            time_machine.travel(jumped := datetime.now(UTC) + jump),
            # gRPC's C core does not travel, so its deadlines must stay on the real clock.
            patch("grpc.aio._utils.time", time_machine.escape_hatch.time),
        ):
            await eventually(lambda: len(ticks) >= 8)
            await eventually(
                lambda: abs(site.planner.latest.horizon.now - jumped) < timedelta(0, 99)
            )
            await eventually(lambda: site.status.mode == Mode.PLAN and not site.status.alarms)
            del ticks[0]  # It may have begun before the jump.
            periods = (ticks[-1] - ticks[0]) / loaded.controller.dispatch_every
            assert len(ticks) <= periods + 3


async def test_a_dead_or_hanging_endpoint_delays_no_other(tmp_path):
    good, dead, hanging = home("good"), home("dead"), home("hanging")
    served = scenario(tmp_path, good, hanging, name="plant.toml")
    loaded = scenario(tmp_path, dead, hanging, good, controller=FAST)
    async with run_plant(served, None, LOOPBACK_ONLY) as endpoints:
        endpoints[1].command = lambda *_: asyncio.Event().wait()
        async with run_controller(loaded) as running:
            sites = running.controller.sites
            await eventually(lambda: "did not answer" in str(sites["hanging"].status.alarms))
            await eventually(lambda: "cannot reach" in str(sites["dead"].status.alarms))
            order = ("--site", "good", "--device", "battery", "--kw", -3, "--for", "1h")
            await asyncio.to_thread(invoke_json, "sorc", "override", running.address, *order)
            await eventually(lambda: endpoints[0].backend.battery.setpoint_kw == -3)
            await asyncio.to_thread(invoke_json, "sorc", "pause", running.address)
            await eventually(lambda: endpoints[0].backend.battery.setpoint_kw == 0)
            await asyncio.to_thread(invoke_json, "sorc", "resume", running.address)
            await eventually(lambda: sites["good"].status.mode == Mode.PLAN)


async def test_an_endpoint_of_another_site_is_never_commanded(tmp_path):
    site = home("a")
    served = scenario(tmp_path, site | {"name": "b"}, name="plant.toml")
    async with (
        run_plant(served, None, LOOPBACK_ONLY) as (endpoint,),
        run_controller(scenario(tmp_path, site, controller=FAST)) as running,
    ):
        await eventually(lambda: "serves site 'b'" in running.controller.sites["a"].status.reason)
        assert not endpoint.control("battery").leased


@pytest.mark.parametrize("key", ["listen", "metrics"])
async def test_a_second_controller_on_the_same_port_is_refused(tmp_path, key):
    settings = {key: free_address()}
    async with run_controller(scenario(tmp_path, controller=settings)):
        with pytest.raises(ServiceError, match=f"cannot listen on {settings[key]}"):
            async with run_controller(scenario(tmp_path, controller=settings | {"state_dir": "b"})):
                pass
