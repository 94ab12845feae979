"""Failovers of real processes, judged from the plants and from what callers were told."""

import asyncio
import json
import random
from dataclasses import replace
from statistics import median

import grpc
import pytest
from grpc_health.v1.health_pb2 import HealthCheckRequest, HealthCheckResponse
from grpc_health.v1.health_pb2_grpc import HealthStub

from controller.devices.orc import ORC
from controller.devices.setpoints import Refusal
from controller.runtime.rpc.channel import open_channel
from sorc.v1.operate_pb2 import PauseRequest
from sorc.v1.operate_pb2_grpc import OperateServiceStub
from tests.support.pair import once, running_pair, settled, sorc
from tests.support.processes import eventually, fetch, metric

pytestmark = [pytest.mark.long, pytest.mark.timeout(900)]


async def succeeds(*arguments):
    result = await sorc(*arguments)
    assert result.exit_code == 0, result.output
    return result.stdout


async def health(host):
    async with open_channel(host.address) as channel:
        return (await HealthStub(channel).Check(HealthCheckRequest())).status


async def test_at_default_settings_a_standby_commands_within_20_s_of_a_kill(tmp_path, processes):
    async with running_pair(tmp_path, processes, {}) as pair:
        leader, _ = await settled(pair.hosts)
        seconds = await pair.taken_over(leader.kill)
        print(f"takeover after kill -9: {seconds:.1f} s")
        assert seconds < 20
        await pair.judge()


async def test_under_tls_controllers_and_markets_fail_over_and_hand_over(tmp_path, processes):
    async with running_pair(tmp_path, processes, own_market=True, tls=True) as pair:
        (leader, standby), (market, _) = await settled(pair.hosts), await settled(pair.markets)
        market.kill()
        await pair.taken_over(leader.kill)
        leader.start()
        assert await settled(pair.hosts) == (standby, leader)
        refused = await sorc("handover", pair.addresses, "--tls", pair.certs / "reader")
        assert "has the role reader" in refused.stderr

        async def hand_over():
            await succeeds("handover", pair.addresses, "--tls", pair.certs / "operator")

        await pair.taken_over(hand_over)
        assert await settled(pair.hosts) == (leader, standby)
        await pair.judge()


async def test_a_standby_says_what_it_is_and_takes_over_when_asked(tmp_path, processes):
    async with running_pair(tmp_path, processes) as pair:
        leader, standby = await settled(pair.hosts)
        assert f"Standby. The leader is {leader.address}" in await succeeds(
            "status", standby.address
        )
        both = f"{standby.address},{leader.address}"
        assert f"Standby: {standby.address}." in await succeeds("status", both)
        assert await health(leader) == HealthCheckResponse.SERVING
        assert await health(standby) == HealthCheckResponse.NOT_SERVING
        assert [metric(each.metrics, "sorc_leader") for each in (leader, standby)] == [1, 0]
        assert metric(leader.metrics, "sorc_standbys") == 1
        page = json.loads(fetch(f"http://{standby.metrics}/page.json"))
        assert (page["title"], leader.address in page["subtitle"]) == ("Standby", True)
        async with open_channel(standby.address) as channel:
            with pytest.raises(grpc.aio.AioRpcError, match=leader.address) as refusal:
                await OperateServiceStub(channel).Pause(PauseRequest())
        assert refusal.value.trailing_metadata()["sorc-leader"] == leader.address

        async def hand_over():
            assert f"{standby.address} leads now" in await succeeds("handover", leader.address)

        print(f"takeover after a handover: {await pair.taken_over(hand_over):.1f} s")
        assert await settled(pair.hosts) == (standby, leader)
        print(f"takeover after SIGTERM: {await pair.taken_over(standby.process.terminate):.1f} s")
        assert await asyncio.to_thread(standby.process.wait) == 0
        await eventually(lambda: "sorc_standbys{" in fetch(f"http://{leader.metrics}/metrics"))
        assert metric(leader.metrics, "sorc_standbys") == 0
        alone = await sorc("handover", both)
        assert (alone.exit_code, "no standby is ready" in alone.stderr) == (1, True)
        await pair.judge()


async def test_a_leader_that_wakes_does_not_start_a_site_paused_since(tmp_path, processes):
    async with running_pair(tmp_path, processes) as pair:
        old, new = await settled(pair.hosts)
        await pair.taken_over(old.freeze)
        await succeeds("pause", f"{old.address},{new.address}", "--site", "yard")
        await eventually(lambda: not pair.yard.backend.orc.running)
        old.cable.cut()  # So that only the endpoints can stop it.
        old.wake()
        await eventually(lambda: "stepping down" in processes.log(old.process))
        old.cable.mend()
        assert await settled(pair.hosts) == (new, old)
        await pair.judge(paused=[pair.yard])
        assert Refusal.OLD_EPOCH in pair.mill.refused + pair.yard.refused


async def test_a_leader_without_the_database_controls_until_it_is_replaced(tmp_path, processes):
    async with running_pair(tmp_path, processes) as pair:
        for fault in ("cut", "silence"):
            old, new = await settled(pair.hosts)
            await pair.taken_over(getattr(old.cable, fault))

            async def stands_by(old=old):
                return not (await old.leadership()).leading and "store" in await old.alarms()

            await once(stands_by)
            old.cable.mend()
            assert await settled(pair.hosts) == (new, old)
        await pair.judge()


async def test_a_database_that_is_away_for_longer_than_a_lease_stops_nothing(tmp_path, processes):
    async with running_pair(tmp_path, processes) as pair:
        roles, epoch = await settled(pair.hosts), pair.mill.epoch
        await asyncio.to_thread(pair.database.restart)
        await settled(pair.hosts)
        await asyncio.to_thread(pair.database.stop, crash=True)
        last = pair.yard.obeyed[-1]
        await eventually(lambda: pair.yard.obeyed[-1].issued_at > last.issued_at + last.lease)
        assert all(["store" in await host.alarms() for host in pair.hosts])
        await asyncio.to_thread(pair.database.start)
        assert (await settled(pair.hosts), pair.mill.epoch) == (roles, epoch)
        await pair.judge()


async def test_a_market_fails_over_and_hands_over(tmp_path, processes):
    async with running_pair(tmp_path, processes, own_market=True) as pair:
        first, second = await settled(pair.markets)
        assert f"{second.address} leads now" in await succeeds("handover", pair.market)
        assert await settled(pair.markets) == (second, first)
        await eventually(lambda: pair.totals)
        second.cable.cut()
        await once(lambda: leads(first))
        second.cable.mend()
        assert await settled(pair.markets) == (first, second)
        first.kill()
        await pair.taken_over((await settled(pair.hosts))[0].cable.cut)
        await pair.judge()


async def leads(host):
    return (await host.leadership()).leading


async def test_an_operator_lifts_the_epoch_above_what_the_plants_remember(tmp_path, processes):
    async with running_pair(tmp_path, processes) as pair:
        leader, _ = await settled(pair.hosts)
        last = pair.yard.obeyed[-1]  # As if from a lost database whose clock was years ahead.
        await pair.yard.command(ORC, replace(last, id="earlier", epoch=last.epoch + 10**8))
        await eventually(lambda: "sorc reset-epoch" in processes.log(leader.process))
        assert await leads(leader)
        reset = json.loads(await succeeds("reset-epoch", pair.addresses, "--json"))
        assert pair.yard.epoch == reset["epoch"] > last.epoch + 10**8
        await pair.judge()


async def test_thirty_failovers_in_a_row(tmp_path, processes):
    chance, seconds = random.Random(30), {}
    faults = ["kill", "freeze", "cut", "handover", "terminate"] * 6
    chance.shuffle(faults)
    async with running_pair(tmp_path, processes) as pair:

        async def hand_over():
            await succeeds("handover", pair.addresses)

        for fault in faults:
            old, new = await settled(pair.hosts)
            await asyncio.sleep(chance.uniform(0, 0.5))
            act, undo = {
                "kill": (old.kill, old.start),
                "freeze": (old.freeze, old.wake),
                "cut": (old.cable.cut, old.cable.mend),
                "handover": (hand_over, lambda: None),
                "terminate": (old.process.terminate, old.start),
            }[fault]
            seconds.setdefault(fault, []).append(await pair.taken_over(act))
            if fault == "terminate":
                assert await asyncio.to_thread(old.process.wait) == 0
            undo()
            assert await settled(pair.hosts) == (new, old)
        await pair.judge()
    assert len(pair.mill.first_obeyed_s) == 31
    print(len(pair.orders), "orders and", len(pair.totals), "totals were acknowledged")
    for fault, each in seconds.items():
        print(f"takeover after {fault}: median {median(each):.1f} s, at most {max(each):.1f} s")
