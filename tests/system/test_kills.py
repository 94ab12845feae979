import asyncio
import random
import sqlite3
from contextlib import asynccontextmanager, closing
from datetime import UTC, datetime, timedelta
from itertools import count

import grpc
import pytest

from controller.devices.battery import BatteryDevice
from controller.field.endpoint.endpoint import Endpoint
from controller.field.endpoint.service import endpoint_services
from controller.runtime.clock import Clock
from controller.runtime.rpc.channel import open_channel
from controller.runtime.rpc.fields import duration, timestamp
from controller.runtime.rpc.server import serve
from controller.runtime.tasks import in_background
from simulators.plant.site import SimulatedSite
from simulators.plant.surroundings import Surroundings
from sorc.v1.ingest_pb2 import PushReadingsRequest
from sorc.v1.ingest_pb2_grpc import IngestServiceStub
from sorc.v1.meter_pb2 import MeterReading
from sorc.v1.operate_pb2 import OverrideRequest
from sorc.v1.operate_pb2_grpc import OperateServiceStub
from tests.support.processes import children, eventually, free_address, invoke_json, is_alive
from tests.support.scenarios import BATTERY, ORC_PLANT, scenario


class Watched(Endpoint):
    def __init__(self, member):
        clock = Clock()
        super().__init__(member.name, SimulatedSite(member, Surroundings(member, 1), clock), clock)
        self.received = []

    async def command(self, device, setpoint):
        outcome = await super().command(device, setpoint)
        self.received.append((setpoint, outcome))
        return outcome


@asynccontextmanager
async def plant(folder, lease):
    battery = BATTERY | {"charge_kw": 1, "end_value_per_kwh": 0.2}
    site = {"name": "a", "endpoint": free_address(), "battery": battery, **ORC_PLANT}
    settings = {"listen": free_address(), "dispatch_every": "0.2s", "lease": lease}
    loaded = scenario(folder, site, {"name": "pushed"}, controller=settings)
    endpoint = Watched(loaded.members[0])
    async with (
        serve(site["endpoint"], endpoint_services(endpoint)),
        in_background(endpoint.keep_supervising()),
    ):
        yield loaded, endpoint


@pytest.mark.long
async def test_a_killed_controller_leaves_a_safe_plant_and_no_worker(tmp_path, processes):
    async with plant(tmp_path, "3s") as (loaded, endpoint):
        controller, parts = processes.start("sorc", "run", loaded.path), endpoint.backend
        await eventually(lambda: parts.battery.setpoint_kw < 0 and parts.orc.running)
        workers = children(controller.pid)
        controller.kill()
        await eventually(lambda: parts.battery.setpoint_kw == 0 == parts.orc.setpoint_kw)
        assert not endpoint.control(BatteryDevice()).leased
        assert all(setpoint.power_kw is not None for setpoint, _ in endpoint.received)
        await eventually(lambda: workers and not any(map(is_alive, workers)))


async def test_a_restart_within_the_lease_does_not_restart_the_orc(tmp_path, processes):
    async with plant(tmp_path, "40s") as (loaded, endpoint):
        first, orc = processes.start("sorc", "run", loaded.path), endpoint.backend.orc
        await eventually(lambda: orc.running)
        second = processes.start("sorc", "run", loaded.path)
        assert await eventually(second.poll) == 1
        assert "in use by another controller" in processes.log(second)
        first.kill()
        first.wait()
        before = len(endpoint.received)
        again = processes.start("sorc", "run", loaded.path)
        await eventually(lambda: "a: mode plan" in processes.log(again))
        await eventually(lambda: len(endpoint.received) >= before + 2)
    assert (orc.starts, orc.setpoint_kw) == (1, 5)
    assert {outcome.verdict for _, outcome in endpoint.received} == {"accepted"}


@pytest.mark.long
@pytest.mark.timeout(900)
async def test_fifty_kills_lose_no_acknowledged_record_and_repeat_no_command(tmp_path, processes):
    chance, numbers, readings, overrides = random.Random(50), count(1), [], []

    async def keep_writing(address):
        async with open_channel(address) as channel:
            while True:
                kw = next(numbers) / 1e6
                meter = [MeterReading(time=timestamp(datetime.now(UTC)), power_kw=kw)]
                hold = {"power_kw": chance.random() + kw, "duration": duration(timedelta(hours=1))}
                try:
                    request = PushReadingsRequest(site="pushed", meter=meter)
                    await IngestServiceStub(channel).PushReadings(request, wait_for_ready=True)
                    readings.append(kw)
                    request = OverrideRequest(site="a", device="battery", **hold)
                    await OperateServiceStub(channel).Override(request)
                    overrides.append(hold["power_kw"])
                except grpc.aio.AioRpcError:
                    await asyncio.sleep(0.02)

    moments = [chance.uniform(0, 1) for _ in range(50)]
    async with plant(tmp_path, "60s") as (loaded, endpoint):
        for kill, moment in enumerate(moments):
            controller, before = processes.start("sorc", "run", loaded.path), len(readings)
            async with in_background(keep_writing(loaded.controller.listen)):
                if kill % 5:  # The others fall while it starts, and opens the store.
                    await eventually(lambda: len(readings) > before)  # noqa: B023
                await asyncio.sleep(moment)
                assert controller.poll() is None
                controller.kill()
                controller.wait()

    with closing(sqlite3.connect(loaded.state_dir / "controller.sqlite")) as store:

        def column(query):
            return {value for (value,) in store.execute(query)}

        assert column("PRAGMA integrity_check") == {"ok"}
        assert set(overrides) <= column("SELECT power_kw FROM orders")
    tracing = ("sorc", "trace", loaded.path, "--last", 100_000)
    kept = invoke_json(*tracing, "--site", "pushed", "--readings")["readings"]
    assert {round(kw, 9) for kw in readings} <= {round(r.get("power_kw", 0), 9) for r in kept}
    ids = [setpoint.id for setpoint, _ in endpoint.received]
    assert set(ids) <= {command["id"] for command in invoke_json(*tracing)["commands"]}
    assert len(set(ids)) == len(ids) > 20
    assert not [outcome for _, outcome in endpoint.received if outcome.refusal]
    print(len(readings), "readings,", len(overrides), "overrides,", len(ids), "commands")
