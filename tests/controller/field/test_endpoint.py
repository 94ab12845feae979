from dataclasses import replace
from datetime import timedelta

import pytest
from pytest import approx

from controller.devices.battery import BatteryDevice, BatteryReading
from controller.devices.orc import ORC, OrcReading
from controller.devices.setpoints import Rating, Refusal, Setpoint, Verdict
from controller.field.endpoint.client import EndpointClient
from controller.field.endpoint.limits import clamp
from controller.field.endpoint.service import endpoint_services
from controller.runtime.errors import InputError
from controller.runtime.rpc.server import serve
from controller.runtime.security.transport import LOOPBACK_ONLY
from tests.support.rig import NOON, Rig
from tests.support.scenarios import BATTERY, ORC_PLANT, scenario

LEASE = timedelta(seconds=60)


def rig_with(folder, **simulator):
    site = {"name": "a", "battery": BATTERY, **ORC_PLANT, "simulator": simulator}
    return Rig(scenario(folder, site, controller={"dispatch_every": "1s"}), None)


@pytest.fixture
def rig(tmp_path):
    return rig_with(tmp_path)


def setpoint(rig, kw, sequence=1, by="ours", age_s=0):
    issued_at = rig.clock.now() - timedelta(seconds=age_s)
    return Setpoint(f"{by}-{sequence}", by, sequence, issued_at, LEASE, kw)


async def tell(rig, *what, device=None, **keys):
    return await rig.endpoint.command(device or BatteryDevice(), setpoint(rig, *what, **keys))


async def test_a_lapsed_lease_ends_in_the_configured_safe_state(tmp_path):
    rig = rig_with(tmp_path, battery_safe_kw=-0.5)
    await tell(rig, 3)
    await rig.wait(59)
    assert rig.plant.battery.setpoint_kw == 3
    await rig.wait(1)
    assert rig.plant.battery.setpoint_kw == -0.5
    assert not rig.endpoint.control(BatteryDevice()).leased


async def test_the_orc_ramps_up_and_when_its_lease_lapses_ramps_off(tmp_path):
    rig, seen = rig_with(tmp_path, orc_ramp_kw_per_s=1), []
    outcome = await tell(rig, 5, device=ORC)
    assert (outcome.verdict, outcome.target_kw) == (Verdict.CLAMPED, 5)
    for _ in range(65):
        seen.append(rig.plant.orc.setpoint_kw)
        await rig.wait()
    assert seen[:5] == [2, 3, 4, 5, 5]
    assert seen[59:] == [5, 4, 3, 2, 0, 0]


async def test_time_on_the_way_comes_off_the_lease(rig):
    assert (await tell(rig, 3, age_s=61)).refusal == Refusal.LATE
    assert (await tell(rig, 3, age_s=50)).verdict == Verdict.ACCEPTED
    await rig.wait(10)
    assert rig.plant.battery.setpoint_kw == 0


async def test_repeated_and_overtaken_commands_are_refused(rig):
    await tell(rig, 3, 7)
    assert (await tell(rig, 1, 7)).refusal == Refusal.REPEATED
    assert (await tell(rig, 1, 6)).refusal == Refusal.OUT_OF_ORDER
    assert rig.plant.battery.setpoint_kw == 3
    await tell(rig, None, 9)
    assert (await tell(rig, 1, 8, age_s=1)).refusal == Refusal.OUT_OF_ORDER
    assert rig.plant.battery.setpoint_kw == 0


async def test_one_lease_holds_the_whole_endpoint(rig):
    await tell(rig, 3)
    outcome = await tell(rig, 4, by="rival", device=ORC)
    assert outcome.refusal == Refusal.OTHER_CONTROLLER
    assert "'ours'" in outcome.reason


@pytest.mark.parametrize("by", ["ours", "ours-reborn"])
async def test_a_controller_that_lost_its_state_is_obeyed_once_the_lease_lapses(rig, by):
    await tell(rig, 3, 900)
    assert (await tell(rig, 1, 1, by)).verdict == Verdict.REFUSED
    await rig.wait(60)
    assert (await tell(rig, 1, 2, by)).verdict == Verdict.ACCEPTED


async def test_setting_the_clock_does_not_move_a_lease(rig):
    await tell(rig, 3)
    rig.clock.set(NOON - timedelta(days=1))
    await rig.wait(60)
    assert rig.plant.battery.setpoint_kw == 0


@pytest.mark.parametrize(
    ("asked", "rating", "reading", "allowed"),
    [
        (-9, Rating(-5, 5), None, -5),
        (-4, Rating(-5, 5), BatteryReading(NOON, charge_limit_kw=1), -1),
        (4, Rating(-5, 5), BatteryReading(NOON, discharge_limit_kw=float("nan")), 0),
        (1, Rating(0, 5, min_load_kw=2), None, 0),
        (4, Rating(0, 5), OrcReading(NOON, tripped=True), 0),
    ],
)
def test_a_command_is_clamped_to_the_rating_and_the_live_limits(asked, rating, reading, allowed):
    power_kw, reason = clamp(asked, rating, reading)
    assert power_kw == approx(allowed)
    assert reason


@pytest.mark.parametrize(
    "change", [{"power_kw": float("nan")}, {"id": ""}, {"lease": timedelta(days=2)}]
)
async def test_a_malformed_setpoint_is_an_invalid_argument(rig, change):
    async with (
        serve("127.0.0.1:0", endpoint_services(rig.endpoint)) as listener,
        EndpointClient(listener.address, 10, LOOPBACK_ONLY) as client,
    ):
        with pytest.raises(InputError, match=f"setpoint.{next(iter(change))}"):
            await client.command(BatteryDevice(), replace(setpoint(rig, 1), **change))
    assert not rig.endpoint.control(BatteryDevice()).leased
