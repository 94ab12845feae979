"""What an endpoint must hold to, whatever a controller asks and however a device answers."""

import asyncio
from contextlib import aclosing
from dataclasses import replace
from datetime import timedelta

import pytest

from controller.devices.battery import BATTERY, BatteryReading
from controller.devices.meters import METER
from controller.devices.orc import ORC, OrcReading
from controller.devices.setpoints import Rating, Refusal, Setpoint
from controller.field.endpoint.client import EndpointClient
from controller.field.endpoint.endpoint import Endpoint
from controller.field.endpoint.service import endpoint_services
from controller.field.endpoint.site_link import SiteLink
from controller.runtime.errors import ServiceError
from controller.runtime.rpc.server import serve
from controller.runtime.security.transport import LOOPBACK_ONLY
from simulators.runs.clock import SimulatedClock
from tests.support.bench import Bench
from tests.support.rig import NOON

MINUTE = timedelta(minutes=1)
THREE_KW = Setpoint("1", "ours", 1, NOON, MINUTE, 3.0)
RAMPED = Rating(-5, 5, ramp_kw_per_s=1)


def bench(longest_lease=10 * MINUTE, **ratings):
    plant = Bench(**ratings)
    return plant, Endpoint("a", plant, SimulatedClock(NOON), longest_lease)


async def after(seconds, endpoint):
    endpoint.clock.advance(timedelta(seconds=seconds))
    await endpoint.supervise()
    return endpoint.backend.told_kw[BATTERY]


@pytest.mark.parametrize(
    ("longest", "change"),
    [(MINUTE, {"lease": 60 * MINUTE}), (10 * MINUTE, {"issued_at": NOON + 60 * MINUTE})],
    ids=["past the longest", "from a clock that is ahead"],
)
async def test_a_lease_cannot_be_stretched(longest, change):
    _, endpoint = bench(longest)
    await endpoint.command(BATTERY, replace(THREE_KW, **change))
    assert [await after(59, endpoint), await after(1, endpoint)] == [3, 0]


async def test_a_release_that_comes_twice_is_refused():
    _, endpoint = bench()
    release = replace(THREE_KW, power_kw=None)
    await endpoint.command(BATTERY, release)
    assert (await endpoint.command(BATTERY, release)).refusal == Refusal.REPEATED


async def test_a_command_on_its_way_to_one_device_keeps_a_rival_off_the_others():
    plant, endpoint = bench()
    plant.answering.clear()
    ours = asyncio.create_task(endpoint.command(BATTERY, THREE_KW))
    await plant.writing.wait()
    rival = replace(THREE_KW, controller_id="rival")
    theirs = asyncio.create_task(endpoint.command(ORC, rival))
    while not (theirs.done() or ORC in plant.told_kw):
        await asyncio.sleep(0)
    plant.answering.set()
    assert [(await each).refusal for each in (ours, theirs)] == [None, Refusal.OTHER_CONTROLLER]


async def test_a_write_whose_caller_hangs_up_is_still_under_its_lease():
    plant, endpoint = bench()
    plant.answering.clear()
    calling = asyncio.create_task(endpoint.command(BATTERY, THREE_KW))
    await plant.writing.wait()
    calling.cancel()
    plant.answering.set()
    with pytest.raises(asyncio.CancelledError):
        await calling
    assert [await after(59, endpoint), await after(1, endpoint)] == [3, 0]


async def test_a_live_limit_does_not_wait_for_the_ramp():
    plant, endpoint = bench(battery=RAMPED)
    await endpoint.command(BATTERY, THREE_KW)
    assert await after(5, endpoint) == 3
    plant.readings[BATTERY] = BatteryReading(NOON, discharge_limit_kw=0.5)
    assert await after(1, endpoint) == 0.5


async def test_a_device_that_lost_its_setpoint_is_ramped_from_what_it_does():
    plant, endpoint = bench(battery=RAMPED)
    await endpoint.command(BATTERY, THREE_KW)
    assert await after(5, endpoint) == 3
    plant.told_kw.clear()
    plant.readings[BATTERY] = BatteryReading(NOON, power_kw=0.0)
    assert await after(1, endpoint) == 1


@pytest.mark.parametrize(("limit_kw", "told_kw"), [(None, 5), (2.5, 2.5)])
async def test_an_orc_is_held_to_its_rating_and_its_live_limit(limit_kw, told_kw):
    plant, endpoint = bench(orc=Rating(0, 5))
    plant.readings[ORC] = OrcReading(NOON, limit_kw=limit_kw)
    await endpoint.command(ORC, replace(THREE_KW, power_kw=9.0))
    assert plant.told_kw[ORC] == told_kw


async def test_no_reading_passes_from_an_endpoint_of_another_site():
    async with (
        serve("127.0.0.1:0", endpoint_services(bench()[1])) as listener,
        EndpointClient(listener.address, 30, LOOPBACK_ONLY) as client,
        aclosing(SiteLink("b", client, 30).readings(METER, MINUTE)) as readings,
    ):
        with pytest.raises(ServiceError, match="serves site 'a'"):
            await anext(readings)
