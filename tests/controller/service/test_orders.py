import asyncio

from controller.runtime.clock import Clock
from controller.service.running import serve_controller
from tests.support.processes import invoke
from tests.support.scenarios import scenario


async def test_an_override_that_would_move_nothing_says_so(tmp_path):
    order = ("--site", "home", "--device", "battery", "--kw", 1, "--for", "1h")
    async with serve_controller(scenario(tmp_path), Clock(), shadow=True) as running:

        def sorc(command, *options):
            return asyncio.to_thread(invoke, "sorc", command, running.address, *options)

        assert "shadow mode" in (await sorc("override", *order)).stdout
        await sorc("pause")
        assert "is paused" in (await sorc("override", *order)).stderr
