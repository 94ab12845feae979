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


async def test_a_limit_is_pushed_shown_and_lifted(tmp_path):
    community = scenario(tmp_path, grid={"export_limit_kw": 5, "peak_per_kw": 4})
    async with serve_controller(community, Clock()) as running:

        async def sorc(command, *options):
            await running.controller.dispatch(Clock().now())
            return await asyncio.to_thread(invoke, "sorc", command, running.address, *options)

        for wrong, words in (
            (("--import-kw", 4.2), "--for"),
            (("--import-kw", 4.2, "--lift"), "--lift alone"),
            (("--import-kw", 4.2, "--export-kw", -1, "--for", "1h"), "export_limit_kw: must be"),
            (("--import-kw", "nan", "--for", "1h"), "import_limit_kw: must be"),
            (("--import-kw", 4.2, "--for", "32d"), "duration"),
            (("--import-kw", 4.2, "--for", "1h", "--site", "hom"), "no site 'hom'"),
        ):
            assert words in (await sorc("limit", *wrong)).stderr
        usual = "Grid, home: export at most 5 kW; this month's peak is 0.00 kW"
        assert usual in (await sorc("status")).stdout
        await sorc("pause")
        answer = await sorc("limit", "--import-kw", 0, "--for", "2h")
        assert "while paused or in shadow mode: home" in answer.stdout
        assert "import at most 0 kW, with a pushed limit until" in (await sorc("status")).stdout
        await sorc("limit", "--lift")
        assert usual in (await sorc("status")).stdout
