"""A PostgreSQL that restarts, hangs, or goes away in the middle of a commit."""

import asyncio
import time
from contextlib import asynccontextmanager, suppress

import grpc
import pytest

from controller.devices.battery import BatteryDevice
from controller.loop.orders import Action, Order
from controller.loop.status import AlarmKind, Mode
from controller.runtime.rpc.channel import open_channel
from controller.runtime.store.database import CONTROLLER_STORE, StoreError, open_database
from controller.runtime.store.places import Remote
from sorc.v1.operate_pb2 import PauseRequest
from sorc.v1.operate_pb2_grpc import OperateServiceStub
from tests.support.books import HOUR, MINUTE, Books
from tests.support.postgres import private_server, shared_server
from tests.support.processes import eventually, invoke_json
from tests.support.rig import NOON, Rig, stored
from tests.support.scenarios import CONTROLLER, scenario

pytestmark = pytest.mark.long

TIMING = {"dispatch_every": "1s", "lease": "4s"}


class Relay:
    """Stands between sorc and the database, and can break at a commit."""

    def __init__(self):
        self.loses, self.stays_away, self.is_away, self.breaks = None, False, False, 0

    async def serve(self, reader, writer):
        with suppress(ConnectionError):
            if not self.is_away:
                answers, server = await asyncio.open_connection(*shared_server().address.split(":"))
                await asyncio.gather(
                    self._carry(reader, server, "request"), self._carry(answers, writer, "answer")
                )
        writer.close()

    async def _carry(self, reader, writer, what):
        try:
            while data := await reader.read(1 << 16):
                if self.loses == what and b"COMMIT\0" in data:
                    self.loses, self.is_away, self.breaks = None, self.stays_away, self.breaks + 1
                    return
                writer.write(data)
        finally:
            writer.close()


@asynccontextmanager
async def relayed(url):
    """On a thread of its own, since opening a store holds up the event loop."""
    relay, loop = Relay(), asyncio.new_event_loop()
    running = asyncio.create_task(asyncio.to_thread(loop.run_forever))
    starting = asyncio.start_server(relay.serve, "127.0.0.1", 0)
    server = await asyncio.wrap_future(asyncio.run_coroutine_threadsafe(starting, loop))
    address = f"127.0.0.1:{server.sockets[0].getsockname()[1]}"
    try:
        yield relay, url.replace(shared_server().address, address)
    finally:
        loop.call_soon_threadsafe(loop.stop)
        await running
        server.close()
        await asyncio.to_thread(loop.run_until_complete, _finish_tasks())
        loop.close()


async def _finish_tasks():
    await asyncio.gather(*asyncio.all_tasks() - {asyncio.current_task()})


def alarms(rig):
    return [alarm.kind for alarm in rig.controller.status().alarms]


async def ride_through(rig, mend):
    """The plant stays on its plan under the alarm, which ends once the database is mended."""
    for _ in range(12):
        await rig.tick()
        assert (rig.status.mode, rig.endpoint.control(BatteryDevice()).leased) == (Mode.PLAN, True)
    assert alarms(rig) == [AlarmKind.STORE]
    mend()
    deadline_s = time.monotonic() + 60
    while alarms(rig):
        assert time.monotonic() < deadline_s
        await asyncio.sleep(0.1)
        await rig.tick()


def check_each_command_is_on_record_once(rig):
    sent = rig.controller.metrics.total(rig.controller.metrics.setpoints, "accepted")
    commands = invoke_json("sorc", "trace", rig.scenario.path, "--last", 9999)["commands"]
    assert [command["outcome"] for command in commands] == ["accepted"] * int(sent)
    with rig.scenario.store(CONTROLLER_STORE).connection().closing() as store:
        query = "SELECT first_command, last_command FROM recent WHERE run IS NOT NULL"
        assert sum(last - first + 1 for first, last in store.execute(query)) == sent


async def test_control_goes_on_while_the_database_crashes_or_hangs(tmp_path, workers, monkeypatch):
    monkeypatch.setattr("controller.runtime.store.postgres.PATIENCE_S", 3)
    with private_server() as server:
        rig = Rig(scenario(tmp_path, controller=TIMING | {"store": server.new_database()}), workers)
        async with stored(rig):
            await rig.tick(3)
            server.stop(crash=True)
            await ride_through(rig, server.start)
            server.freeze()
            with pytest.raises(StoreError, match="cannot be used"):
                await rig.controller.journal.keep_order(Order(NOON, "", "home", Action.PAUSE))
            await ride_through(rig, server.thaw)
            server.restart()
            await rig.controller.journal.keep_order(Order(NOON, "", "home", Action.RESUME))
        check_each_command_is_on_record_once(rig)
        query, url = "SELECT action FROM sorc_controller.orders", rig.scenario.controller.store
        assert server.run(query, url) == [("resume",)]


@pytest.mark.parametrize("lost", ["request", "answer"])
async def test_no_record_is_lost_or_doubled_with_a_commit(tmp_path, workers, postgres_url, lost):
    async with relayed(postgres_url) as (relay, url):
        rig = Rig(scenario(tmp_path, controller=TIMING | {"store": url}), workers)
        async with stored(rig):
            await rig.tick(3)
            relay.loses, relay.stays_away = lost, True
            await ride_through(rig, lambda: setattr(relay, "is_away", False))
        assert relay.breaks == 1
        check_each_command_is_on_record_once(rig)


@pytest.mark.parametrize("stays_away", [False, True])
@pytest.mark.parametrize("lost", ["request", "answer"])
async def test_a_write_fails_only_if_it_was_not_kept(postgres_url, lost, stays_away):
    async with relayed(postgres_url) as (relay, url):
        with open_database(Remote(url, CONTROLLER_STORE)) as database:
            await database.write([("INSERT INTO unsettled VALUES (1)", ())])
            relay.loses, relay.stays_away = lost, stays_away
            writing = asyncio.create_task(database.write([("DELETE FROM unsettled", ())]))
            await eventually(lambda: relay.breaks)
            if stays_away:
                with pytest.raises(StoreError, match="cannot be used"):
                    await database.read("SELECT 1")
                assert not writing.done()
                relay.is_away = False
                with pytest.raises(StoreError, match="an earlier write"):
                    await database.write([("INSERT INTO unsettled VALUES (2)", ())])
            await asyncio.wait([writing])
            left = await database.read("SELECT start FROM unsettled")
    assert (left, type(writing.exception())) == (
        ([(1,)], StoreError) if lost == "request" else ([], type(None))
    )


async def test_a_pause_that_was_kept_takes_effect_though_its_caller_gave_up(
    tmp_path, postgres_url, monkeypatch
):
    async with relayed(postgres_url) as (relay, url):
        monkeypatch.setitem(CONTROLLER, "store", url)
        async with Books(tmp_path).running() as books, open_channel(books.address) as channel:
            relay.loses, relay.stays_away = "answer", True
            with pytest.raises(grpc.aio.AioRpcError, match="DEADLINE_EXCEEDED"):
                await OperateServiceStub(channel).Pause(PauseRequest(site="shop"), timeout=3)
            relay.is_away = False
            async with asyncio.timeout(30):
                while books.controller.sites["shop"].status.mode != Mode.PAUSED:
                    await asyncio.sleep(0.1)
                    await books.live(0 * MINUTE)


async def test_the_hours_without_a_database_are_billed_once_it_is_back(tmp_path, monkeypatch):
    with private_server() as server:
        monkeypatch.setitem(CONTROLLER, "store", server.new_database())
        async with Books(tmp_path).running() as books:
            await books.live(30 * MINUTE)
            server.stop(crash=True)
            await books.live(2 * HOUR)
            assert set(books.alarms()) >= {AlarmKind.STORE, AlarmKind.MARKET}
            server.start()
            async with asyncio.timeout(30):
                while AlarmKind.STORE in books.alarms():
                    await asyncio.sleep(0.1)
                    await books.live(0 * MINUTE)
            await books.live(30 * MINUTE)
        assert books.billed()[0] == books.billed("farm")[0] == pytest.approx(30)
