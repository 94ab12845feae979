from datetime import timedelta

import pytest
from pytest import approx

from controller.devices.battery import BatteryDevice
from controller.devices.meters import METER
from controller.loop.orders import Action, Order
from controller.loop.status import AlarmKind, Mode
from simulators.faults.faults import Fault
from tests.support.rig import NOON, Rig, misread
from tests.support.scenarios import BATTERY, scenario

pytestmark = pytest.mark.usefixtures("solving_in_place")

STALE_TICKS = 8


@pytest.fixture
def rig(tmp_path, workers):
    site = {"name": "a", "demand_kw": 1, "battery": BATTERY, "grid": {"import_limit_kw": 20}}
    return Rig(
        scenario(tmp_path, site | {"battery": BATTERY | {"end_value_per_kwh": 0.1}}), workers
    )


@pytest.mark.parametrize("level", [None, float("nan"), -3.0, 5000.0])
async def test_an_unusable_level_is_not_an_empty_battery(rig, level):
    misread(rig, BatteryDevice(), level_kwh=level)
    await rig.tick(STALE_TICKS)
    assert rig.status.degraded
    assert "battery: level_kwh" in rig.alarms()[AlarmKind.READING]
    assert rig.site.planner.latest.site.battery is None
    assert not rig.endpoint.control(BatteryDevice()).leased

    misread(rig, BatteryDevice(), level_kwh=0.0)
    await rig.tick()
    assert (rig.status.degraded, rig.status.alarms) == (False, ())
    assert rig.site.planner.latest.site.battery
    assert rig.endpoint.control(BatteryDevice()).leased


async def test_one_bad_reading_is_an_alarm_but_moves_nothing(rig):
    await rig.tick(2)
    misread(rig, METER, power_kw=3500)
    await rig.tick()
    assert "meter: power_kw: 3500" in rig.alarms()[AlarmKind.READING]
    assert (rig.status.mode, rig.plant.battery.setpoint_kw) == (Mode.PLAN, approx(1))


@pytest.mark.parametrize("stamp", [NOON, NOON - timedelta(hours=1), NOON + timedelta(hours=1)])
async def test_a_steady_value_is_healthy_and_a_frozen_or_wrong_time_is_not(rig, stamp):
    await rig.tick(STALE_TICKS)
    assert (rig.status.mode, rig.status.degraded) == (Mode.PLAN, False)
    misread(rig, METER, time=stamp, power_kw=9)
    await rig.tick(STALE_TICKS)
    assert (rig.status.mode, rig.status.degraded) == (Mode.SAFE, True)
    assert rig.status.reason.startswith("meter: ")
    assert rig.plant.battery.setpoint_kw == 0
    misread(rig, METER)
    await rig.tick()
    assert (rig.status.mode, rig.status.degraded) == (Mode.PLAN, False)
    assert rig.plant.battery.setpoint_kw == approx(1)


async def test_health_that_collapses_in_one_reading_is_not_believed(rig):
    misread(rig, BatteryDevice(), state_of_health=1.0)
    await rig.tick()
    misread(rig, BatteryDevice(), state_of_health=0.0)
    await rig.tick(2)
    assert rig.site.snapshot(rig.clock.now()).conditions.state.state_of_health == 1.0
    assert "state_of_health" in rig.alarms()[AlarmKind.READING]


async def test_a_meter_that_says_it_is_late_is_not_added_to_a_newer_battery(rig):
    await rig.tick(5)
    rig.plant.faults.inject(Fault(kind="latency", device="meter", lasts="1h", delay="25s"))
    until = rig.clock.now() + timedelta(hours=1)
    rig.controller.take_order(Order(NOON, "", "a", Action.OVERRIDE, BatteryDevice(), 4, until))
    for _ in range(12):
        await rig.tick()
        assert (rig.plant.battery.setpoint_kw, rig.status.demand_kw) == approx((4, 1))


async def test_a_level_that_keeps_falling_while_charging_is_a_sign_mismatch(tmp_path, workers):
    battery = BATTERY | {"end_value_per_kwh": 0.5}
    rig = Rig(scenario(tmp_path, {"name": "a", "battery": battery}, horizon={"steps": 1}), workers)
    for _ in range(70):
        misread(rig, BatteryDevice(), level_kwh=10 - rig.plant.battery.level_kwh)
        await rig.tick()
    assert "told to charge, its level falls" in rig.alarms()[AlarmKind.SIGN_MISMATCH]
    assert rig.plant.battery.setpoint_kw == 0


@pytest.mark.parametrize("field", ["state_of_health", "charge_limit_kw"])
async def test_a_bad_optional_field_is_an_alarm_and_the_rest_of_the_reading_counts(rig, field):
    misread(rig, BatteryDevice(), **{field: float("nan")})
    await rig.tick(STALE_TICKS)
    assert f"battery: {field}: is nan" in rig.alarms()[AlarmKind.READING]
    assert (rig.status.degraded, rig.plant.battery.setpoint_kw) == (False, approx(1))


async def test_a_level_that_drops_out_keeps_its_last_value_only_while_that_counts(rig):
    await rig.tick(2)
    misread(rig, BatteryDevice(), level_kwh=None)
    await rig.tick(4)
    assert "level_kwh: is absent" in rig.alarms()[AlarmKind.READING]
    assert rig.status.devices[0].read_at == rig.clock.now() - timedelta(seconds=5)
    assert rig.plant.battery.setpoint_kw == approx(1)
    await rig.tick(4)
    assert (rig.status.degraded, rig.plant.battery.setpoint_kw) == (True, 0)


async def test_a_device_that_does_not_do_as_told_raises_an_alarm(rig):
    rig.plant.faults.inject(Fault(kind="deaf", device="battery", lasts="1h"))
    await rig.tick(3)
    assert not rig.alarms()
    await rig.tick(STALE_TICKS)
    assert "told 1.00 kW, but measures 0.00" in rig.alarms()[AlarmKind.NOT_FOLLOWING]
