"""The live page's past outlasts the controller."""

import asyncio
from contextlib import asynccontextmanager
from datetime import timedelta

import pytest

from controller.inputs.scenario import load_scenario
from controller.service.monitoring.live_page import LivePage
from controller.service.running import serve_controller
from simulators.runs.community import SimulatedCommunity
from simulators.runs.in_process import DirectLinks
from tests.support.browser import chromium, texts
from tests.support.processes import eventually, free_address, invoke
from tests.support.rig import NOON, Rig, stored
from tests.support.scenarios import BATTERY, ORC_PLANT, scenario, write_scenario

SLOW = {"dispatch_every": "30min", "lease": "2h"}
HOME = {"name": "home", "demand_kw": 1, "battery": BATTERY}


@asynccontextmanager
async def watched(rig):
    async with stored(rig) as database:
        live = LivePage(rig.controller, rig.clock)
        rig.controller.after_dispatch.append(live.note)
        async with live.with_its_past(database):
            yield live, database


def known(live, title, name="Measured"):
    """The values of one of home's traces, by the hour at which their steps start."""
    page = live.page({"site": "home"})
    charts = (block for block in page.blocks if block.get("title", "").startswith(title))
    values = next((t["y"] for c in charts for t in c["traces"] if t["name"] == name), [])
    return {time[11:13]: y for time, y in zip(page.time, values, strict=False) if y is not None}


async def test_a_restart_and_a_restored_backup_show_the_same_page(tmp_path, workers, either_store):
    path = write_scenario(tmp_path, HOME | ORC_PLANT, controller=SLOW)
    rig = Rig(load_scenario(path), workers)
    shown = [("Battery", "Measured"), ("Power", "ORC"), ("Prices", "Grid, buying")]
    shown += [("Import", "Measured"), ("Import", "Planned"), ("Import", "ORC on")]

    def past(live):
        return [{h: y for h, y in known(live, *each).items() if h <= "14"} for each in shown]

    async with watched(rig) as (live, _):
        await rig.tick(7)
        before = past(live)
    assert all(list(each) == ["12", "13", "14"] for each in before)
    assert invoke("sorc", "backup", path, tmp_path / "copy").exit_code == 0
    async with watched(rig) as (live, database):
        await rig.tick()
        await eventually(lambda: past(live) == before, 10)
        await database.write([("DELETE FROM tracks", ())])
    assert invoke("sorc", "restore", path, tmp_path / "copy").exit_code == 0
    async with watched(rig) as (live, _):
        await rig.tick()
        await eventually(lambda: past(live) == before, 10)


@pytest.mark.long
async def test_a_step_that_a_restart_cuts_in_two_has_the_mean_of_both_parts(tmp_path, workers):
    settings = {"dispatch_every": "20min", "lease": "2h"}
    for demand_kw, minutes, ticks in ((1, 0, 2), (4, 40, 1)):
        given = scenario(tmp_path, {"name": "home", "demand_kw": demand_kw}, controller=settings)
        rig = Rig(given, workers, NOON + timedelta(minutes=minutes))
        async with watched(rig) as (live, _):
            await rig.tick(ticks)
    assert known(live, "Import") == {"12": 2}
    assert known(live, "Import", "Planned")["12"] > 0


@pytest.mark.long
async def test_steps_are_stored_as_they_end_and_a_day_is_kept(tmp_path, workers, either_store):
    settings = {"dispatch_every": "1h", "lease": "4h"}
    given = scenario(tmp_path, HOME, horizon={"step": "6h"}, controller=settings)
    rig = Rig(given, workers)
    async with watched(rig) as (_, database):
        await rig.tick(39)
        rows = await database.read("SELECT start FROM tracks ORDER BY start")
    assert [(start - NOON.timestamp()) / 3600 for (start,) in rows] == [6, 12, 18, 24, 30]


@pytest.mark.long
async def test_units_and_sites_may_come_and_go_and_the_step_may_change(tmp_path, workers):
    rig = Rig(scenario(tmp_path, HOME, {"name": "shop", "demand_kw": 2}, controller=SLOW), workers)
    async with watched(rig) as (live, _):
        await rig.tick(4)
        imported = known(live, "Import")

    async def until_stored(database, expected):
        async with asyncio.timeout(10):
            while await database.read("SELECT DISTINCT site, step_s FROM tracks") != expected:
                await asyncio.sleep(0.01)

    changed = {"name": "home", "demand_kw": 1, **ORC_PLANT}
    rig = Rig(scenario(tmp_path, changed, controller=SLOW), workers, rig.clock.now())
    async with watched(rig) as (live, database):
        await until_stored(database, [("home", 3600)])
        await rig.tick()
        assert known(live, "Import").items() > imported.items()
        assert list(known(live, "ORC")) == ["14"]
    given = scenario(tmp_path, changed, horizon={"step": "30min"}, controller=SLOW)
    async with watched(Rig(given, workers, rig.clock.now())) as (live, database):
        await until_stored(database, [])
        assert known(live, "Import") == {}


@pytest.mark.long
async def test_a_damaged_step_costs_only_itself(tmp_path, workers, caplog):
    rig = Rig(scenario(tmp_path, HOME, controller=SLOW), workers)
    async with watched(rig) as (_, database):
        await rig.tick(6)
        spoil = "UPDATE tracks SET numbers = ? WHERE start = ?"
        await database.write([(spoil, (b"short", NOON.timestamp()))])
    async with watched(rig) as (live, _):
        await eventually(lambda: list(known(live, "Import")) == ["13", "14"], 10)
    assert "lacks a step of its past" in caplog.text


@pytest.mark.long
async def test_an_open_page_carries_on_across_a_restart(tmp_path):
    address = free_address()
    given = scenario(tmp_path, HOME | ORC_PLANT, controller=SLOW | {"metrics": address})
    community = SimulatedCommunity(given, given.horizon(NOON))

    async def tick(running, *half_hours):
        for each in half_hours:
            community.clock.set(NOON + each * timedelta(minutes=30))
            await DirectLinks(running.controller, community).tick(community.clock.now())

    def hours_measured():
        return browser.execute_script(
            "const trace = document.querySelectorAll('.plot')[1]?.data?.[0] ?? { x: [] };"
            "return trace.x.filter((_, i) => trace.y[i] !== null).map((x) => x.slice(11, 13))"
        )

    with chromium("about:blank") as browser:
        async with serve_controller(given, community.clock) as running:
            await tick(running, *range(5))
            browser.get(f"http://{address}/?site=home")
            await eventually(lambda: hours_measured()[:3] == ["12", "13", "14"])
        await eventually(lambda: "does not answer" in texts(browser, "p.alert")[0])
        async with serve_controller(given, community.clock) as running:
            await tick(running, 5, 6)
            await eventually(lambda: any("15:00:00" in each for each in texts(browser, "p")))
            assert hours_measured()[:4] == ["12", "13", "14", "15"]
            assert texts(browser, "p.alert") == [""]
