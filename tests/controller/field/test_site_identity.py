"""Setpoints and pauses stay with the site that they were meant for."""

from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import replace
from datetime import timedelta

import pytest

from controller.devices.battery import BatteryDevice
from controller.devices.meters import METER
from controller.devices.setpoints import Refusal, Setpoint, Verdict
from controller.field.endpoint.client import EndpointClient
from controller.field.endpoint.endpoint import Endpoint
from controller.field.endpoint.service import endpoint_services
from controller.runtime.clock import Clock
from controller.runtime.errors import InputError
from controller.runtime.rpc.channel import calling, open_channel
from controller.runtime.rpc.server import serve
from controller.runtime.security.transport import LOOPBACK_ONLY
from controller.service.running import run_controller, serve_controller
from simulators.plant.site import SimulatedSite
from simulators.plant.surroundings import Surroundings
from sorc.v1 import operate_pb2 as pb
from sorc.v1.operate_pb2_grpc import OperateServiceStub
from tests.support.processes import eventually, free_address
from tests.support.scenarios import BATTERY, scenario


class OldEndpoint(Endpoint):
    """Built on protos whose setpoints name no site."""

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.received = []

    async def command(self, device, setpoint):
        self.received.append(setpoint)
        return await super().command(device, replace(setpoint, site=""))


def endpoint_of(folder, name, demand_kw, kind=Endpoint):
    member = scenario(folder, {"name": name, "demand_kw": demand_kw, "battery": BATTERY}).members[0]
    clock = Clock()
    return kind(name, SimulatedSite(member, Surroundings.live(member, clock, None), clock), clock)


async def test_an_endpoint_refuses_a_setpoint_for_another_site(tmp_path):
    endpoint, outcomes = endpoint_of(tmp_path, "a", 1), []
    async with (
        serve("127.0.0.1:0", endpoint_services(endpoint)) as listener,
        EndpointClient(listener.address, 10, LOOPBACK_ONLY) as client,
    ):
        for number, (site, kw) in enumerate([("", 1), ("a", 2), ("b", 3), ("b", None)]):
            now, lease = endpoint.clock.now(), timedelta(minutes=1)
            setpoint = Setpoint(str(number), "me", number, now, lease, kw, site)
            outcome = await client.command(BatteryDevice(), setpoint)
            outcomes.append(outcome.refusal or outcome.verdict)
    assert outcomes == [Verdict.ACCEPTED] * 2 + [Refusal.OTHER_SITE] * 2
    assert endpoint.backend.battery.setpoint_kw == 2


async def test_nothing_passes_when_an_address_comes_to_lead_to_another_site(tmp_path):
    ours, other = (endpoint_of(tmp_path, *each, OldEndpoint) for each in (("a", 1), ("b", 4)))
    address, settings = free_address(), {"dispatch_every": "0.25s", "stale_after": "60s"}
    site = {"name": "a", "endpoint": address, "battery": BATTERY | {"end_value_per_kwh": 0.1}}
    given = scenario(tmp_path, site, controller=settings | {"lease": "1s"})
    async with AsyncExitStack() as stack:
        async with serve(address, endpoint_services(ours)):
            running = await stack.enter_async_context(run_controller(given))
            loop = running.controller.sites["a"]
            await eventually(lambda: ours.backend.battery.setpoint_kw == 1)
        async with serve(address, endpoint_services(other)):
            await eventually(
                lambda: (
                    other.received
                    or {a.kind for a in loop.status.alarms if "serves site 'b'" in a.detail}
                    == {"command", "reading"}
                )
            )
            assert other.received == []
            assert loop.telemetry.feeds[METER].newest.power_kw < 2
        ours.received.clear()
        async with serve(address, endpoint_services(ours)):
            await eventually(lambda: ours.received)
            assert ours.received[0].site == "a"


@asynccontextmanager
async def operated(folder, *names):
    """A controller of these sites on the folder's store, and an operator's calls to it."""
    given = scenario(folder, *({"name": name, "battery": BATTERY} for name in names))
    async with (
        serve_controller(given, Clock()) as running,
        open_channel(running.address) as channel,
    ):
        await running.controller.dispatch(Clock().now())
        yield running.controller, OperateServiceStub(channel)


def paused(controller):
    return {name for name, site in controller.sites.items() if site.is_paused}


def orphans(controller):
    return [a.detail for a in controller.status().alarms if a.kind == "orphaned_pause"]


async def test_a_paused_site_that_is_renamed_stays_paused(tmp_path):
    async with operated(tmp_path, "old", "other") as (_, operator):
        await operator.Pause(pb.PauseRequest(site="old"))
    async with operated(tmp_path, "new", "other") as (controller, operator):
        assert paused(controller) == {"new"}
        assert "'old'" in controller.sites["new"].status.reason
        assert "sorc resume --site old" in orphans(controller)[0]
        await operator.Resume(pb.ResumeRequest(site="old"))
        assert (paused(controller), orphans(controller)) == ({"new"}, [])
        with pytest.raises(InputError, match="old"), calling("the controller"):
            await operator.Resume(pb.ResumeRequest(site="old"))
    async with operated(tmp_path, "new", "other", "added") as (controller, operator):
        assert (paused(controller), orphans(controller)) == ({"new"}, [])


async def test_a_site_that_was_resumed_beside_an_orphaned_pause_stays_resumed(tmp_path):
    async with operated(tmp_path, "old") as (_, operator):
        await operator.Pause(pb.PauseRequest(site="old"))
    async with operated(tmp_path, "new") as (_, operator):
        await operator.Resume(pb.ResumeRequest(site="new"))
    async with operated(tmp_path, "new") as (controller, operator):
        assert not paused(controller) and orphans(controller)
        await operator.Resume(pb.ResumeRequest())
        assert not orphans(controller)
    async with operated(tmp_path, "newer") as (controller, _):
        assert not paused(controller) and not orphans(controller)


async def test_a_pause_of_all_sites_holds_for_a_renamed_one(tmp_path):
    async with operated(tmp_path, "old", "other") as (_, operator):
        await operator.Pause(pb.PauseRequest())
        await operator.Resume(pb.ResumeRequest(site="other"))
    async with operated(tmp_path, "new", "other") as (controller, _):
        assert paused(controller) == {"new"}
