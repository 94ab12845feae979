"""Many sites are read and dispatched in turns, which may overlap."""

import asyncio
from contextlib import aclosing
from datetime import timedelta

import pytest

from controller.devices.meters import METER
from controller.field.endpoint.client import EndpointClient
from controller.loop.journal.streams import BATCH_S
from controller.runtime.security.transport import LOOPBACK_ONLY
from controller.service import turns
from controller.service.running import run_controller
from simulators.plant.serving import run_plant
from tests.support.processes import eventually, free_address, invoke_json
from tests.support.rig import Rig, stored
from tests.support.scenarios import BATTERY, scenario


def home(name, **keys):
    return {"name": name, "demand_kw": 1, "battery": BATTERY, **keys}


@pytest.mark.parametrize(("sites", "count"), [(1, 1), (50, 1), (51, 2), (1200, 20)])
def test_each_site_has_one_turn_and_the_turns_fill_the_period(tmp_path, sites, count):
    loaded = scenario(tmp_path, *({"name": f"s{n}", "demand_kw": 1} for n in range(sites)))
    found, period = turns.turns_of(loaded), loaded.controller.dispatch_every
    assert [turn.phase for turn in found] == [period * n / count for n in range(count)]
    assert sorted(n for t in found for n in t.sites) == sorted(m.name for m in loaded.members)


def test_turns_have_as_many_devices_each_however_the_sites_alternate(tmp_path):
    sites = (home(f"s{n}") if n % 2 else {"name": f"s{n}", "demand_kw": 1} for n in range(100))
    found = turns.turns_of(scenario(tmp_path, *sites))
    assert [sum(int(name[1:]) % 2 for name in turn.sites) for turn in found] == [25, 25]


async def test_an_endpoint_takes_its_readings_at_the_phase_asked_for(tmp_path):
    loaded = scenario(tmp_path, home("a", endpoint=(address := free_address())))
    async with (
        run_plant(loaded, None, LOOPBACK_ONLY) as (endpoint,),
        EndpointClient(address, 30, LOOPBACK_ONLY) as client,
        aclosing(client.readings(METER, timedelta(hours=1), timedelta(minutes=20))) as readings,
    ):
        sleep, woken = endpoint.clock.sleep, []

        async def noting(seconds):
            if seconds > 30:
                woken.append(endpoint.clock.now().timestamp() + seconds)
            await sleep(seconds)

        endpoint.clock.sleep = noting
        await anext(readings)
        await eventually(lambda: woken)
    assert woken[0] % 3600 == pytest.approx(1200, abs=5)


async def test_all_turns_are_commanded_live(tmp_path, monkeypatch):
    monkeypatch.setattr(turns, "_SITES_AT_ONCE", 1)
    sites = [home(name, endpoint=free_address()) for name in "abc"]
    loaded = scenario(tmp_path, *sites, controller={"dispatch_every": "0.3s", "lease": "8s"})
    async with run_plant(loaded, None, LOOPBACK_ONLY) as ends, run_controller(loaded) as running:
        seen = set()
        running.controller.after_dispatch.append(lambda _, own: seen.add(tuple(own)))
        await eventually(lambda: len(seen) == 3 and all(e.control("battery").leased for e in ends))
    assert sorted([site.name for site in own] for own in seen) == [["a"], ["b"], ["c"]]


async def test_a_late_outcome_stays_with_its_command_while_other_turns_go_on(tmp_path, workers):
    timing = {"dispatch_every": "5min", "lease": "10min"}
    rig = Rig(scenario(tmp_path, home("slow"), home("quick"), controller=timing), workers)
    async with stored(rig):
        await rig.tick(2)
        command, answer = rig.endpoint.command, asyncio.Event()

        async def late(*arguments):
            outcome = await command(*arguments)
            await answer.wait()
            return outcome

        rig.endpoint.command = late
        rig.links.deliver_readings(rig.clock.now())
        slow = asyncio.create_task(rig.controller.dispatch(rig.clock.now(), ["slow"]))
        for _ in range(BATCH_S // 300 + 2):
            await rig.controller.dispatch(rig.clock.now(), ["quick"])
            assert not rig.controller.status().alarms
            await rig.wait()
            rig.links.deliver_readings(rig.clock.now())
        answer.set()
        await slow
        await rig.tick(3)
    commands = invoke_json("sorc", "trace", rig.scenario.path, "--site", "slow", "--last", 99)
    assert [each["outcome"] for each in commands["commands"]] == ["accepted"] * 6
