"""An endpoint that has obeyed a newer leader never obeys an older one."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta
from itertools import count

import pytest

from controller.devices.battery import BATTERY
from controller.devices.orc import ORC
from controller.devices.setpoints import Refusal, Setpoint, Verdict
from controller.devices.wire import decode_setpoint, encode_setpoint
from controller.field.endpoint.endpoint import Endpoint
from controller.field.endpoint.fence import Fence
from controller.loop.identity import Identity
from controller.loop.orders import Action, Order
from controller.runtime.errors import InputError
from tests.support import scenarios
from tests.support.plcs import bench, example_map
from tests.support.rig import NOON, Rig

LEASE = timedelta(seconds=60)
_NUMBERS = count(1)


@pytest.fixture
def rig(tmp_path):
    site = {"name": "a", "battery": scenarios.BATTERY, **scenarios.ORC_PLANT}
    return Rig(scenarios.scenario(tmp_path, site, controller={"dispatch_every": "1s"}), None)


def setpoint(epoch, kw, now, by="ours"):
    return Setpoint(str(number := next(_NUMBERS)), by, number, now, LEASE, kw, epoch=epoch)


async def tell(rig, epoch, kw, device=BATTERY, by="ours"):
    return await rig.endpoint.command(device, setpoint(epoch, kw, rig.clock.now(), by))


@pytest.mark.parametrize(("newer_kw", "later_s"), [(1, 0), (1, 61), (None, 0)])
async def test_an_older_leader_moves_no_device_whatever_became_of_the_lease(rig, newer_kw, later_s):
    await tell(rig, 8, newer_kw)
    await rig.wait(later_s)
    for device, kw in ((BATTERY, 3), (BATTERY, None), (ORC, 5)):
        outcome = await tell(rig, 7, kw, device)
        assert (outcome.refusal, outcome.epoch) == (Refusal.OLD_EPOCH, 8)
    assert rig.plant.battery.setpoint_kw == (newer_kw == 1 and not later_s)
    assert rig.plant.orc.setpoint_kw == 0


async def test_a_newer_leader_inherits_the_leases_whatever_its_numbers(rig):
    await tell(rig, 7, 5, ORC)
    await tell(rig, 7, 1)
    await rig.endpoint.command(BATTERY, replace(setpoint(8, 2, rig.clock.now()), sequence=0))
    assert (rig.plant.battery.setpoint_kw, rig.plant.orc.setpoint_kw) == (2, 5)


async def test_epochs_bind_neither_another_controller_nor_one_without_a_standby(rig):
    await tell(rig, 8, 1)
    assert (await tell(rig, 99, 2, by="rival")).refusal == Refusal.OTHER_CONTROLLER
    assert (await tell(rig, 0, None)).verdict == Verdict.ACCEPTED
    assert (await tell(rig, 1, None, by="rival")).verdict == Verdict.ACCEPTED
    assert (await tell(rig, 7, 2)).refusal == Refusal.OLD_EPOCH


async def test_a_new_leader_tells_even_an_idle_endpoint_its_epoch(rig, workers):
    rig = Rig(rig.scenario, workers, identity=Identity("ours", epoch=8))
    rig.controller.take_order(Order(rig.clock.now(), "", "a", Action.PAUSE))
    await rig.tick(3)
    assert (await tell(rig, 7, 5, ORC)).refusal == Refusal.OLD_EPOCH
    assert rig.controller.metrics.total(rig.controller.metrics.setpoints, "accepted") == 2


async def test_a_gateway_remembers_across_its_restart_and_writes_nothing_unasked(tmp_path):
    document = example_map("modbus")
    async with bench(tmp_path, document) as running:
        await running.tell(1)
        await running.tell(None)
        assert not list(tmp_path.glob("*.json"))
        await running.endpoint.command(BATTERY, setpoint(8, None, datetime.now(UTC)))
    async with bench(tmp_path, document) as running:
        outcome = await running.endpoint.command(BATTERY, setpoint(7, 1, datetime.now(UTC)))
    assert outcome.refusal == Refusal.OLD_EPOCH


@pytest.mark.parametrize("content", [b"", b"\xff\x00", b'{"ours": "x"}', b"[8]", None])
async def test_a_file_that_fails_is_logged_and_stops_no_plant(rig, tmp_path, caplog, content):
    path = tmp_path / "epochs.json"
    path.mkdir() if content is None else path.write_bytes(content)
    rig.endpoint = Endpoint("a", rig.plant, rig.clock, fence=Fence(path))
    assert (await tell(rig, 8, 1)).verdict == Verdict.ACCEPTED
    assert (await tell(rig, 7, 2)).refusal == Refusal.OLD_EPOCH
    assert f"{path} cannot be" in caplog.text


def test_an_epoch_that_no_store_could_pass_is_bad_input():
    with pytest.raises(InputError, match=r"setpoint\.epoch"):
        decode_setpoint(encode_setpoint(setpoint(2**53, 1, NOON)))
