from dataclasses import replace
from datetime import timedelta

import pytest
from pytest import approx

from controller.devices.readings import BatteryReading, Device, MeterReading
from controller.loop.status import AlarmKind, Mode
from controller.telemetry.counter import EnergyCounter
from simulators.plant.part import Flow
from tests.support.rig import NOON, Rig
from tests.support.scenarios import BATTERY, scenario

STALE_TICKS = 8


@pytest.fixture
def rig(tmp_path, workers):
    site = {"name": "a", "demand_kw": 1, "battery": BATTERY, "grid": {"import_limit_kw": 20}}
    return Rig(
        scenario(tmp_path, site | {"battery": BATTERY | {"end_value_per_kwh": 0.1}}), workers
    )


def misread(rig, device, **changes):
    """From now on the device's readings have these fields. Call it without any to undo that."""
    true_read = type(rig.plant).read

    def read(asked):
        reading = true_read(rig.plant, asked)
        return replace(reading, **changes) if asked == device else reading

    rig.plant.read = read


@pytest.mark.parametrize("level", [None, float("nan"), -3.0, 5000.0])
async def test_an_unusable_level_is_not_an_empty_battery(rig, level):
    misread(rig, Device.BATTERY, level_kwh=level)
    await rig.tick(STALE_TICKS)
    assert rig.status.degraded
    assert "battery: level_kwh" in rig.alarms()[AlarmKind.READING]
    assert rig.site.planner.latest.site.battery is None
    assert not rig.endpoint.control(Device.BATTERY).leased

    misread(rig, Device.BATTERY, level_kwh=0.0)
    await rig.tick()
    assert (rig.status.degraded, rig.status.alarms) == (False, ())
    assert rig.site.planner.latest.site.battery
    assert rig.endpoint.control(Device.BATTERY).leased


async def test_one_bad_reading_is_an_alarm_but_moves_nothing(rig):
    await rig.tick(2)
    misread(rig, Device.METER, power_kw=3500)
    await rig.tick()
    assert "meter: power_kw: 3500" in rig.alarms()[AlarmKind.READING]
    assert (rig.status.mode, rig.plant.battery.setpoint_kw) == (Mode.PLAN, approx(1))


@pytest.mark.parametrize("stamp", [NOON, NOON - timedelta(hours=1), NOON + timedelta(hours=1)])
async def test_a_steady_value_is_healthy_and_a_frozen_or_wrong_time_is_not(rig, stamp):
    await rig.tick(STALE_TICKS)
    assert (rig.status.mode, rig.status.degraded) == (Mode.PLAN, False)
    misread(rig, Device.METER, time=stamp, power_kw=9)
    await rig.tick(STALE_TICKS)
    assert (rig.status.mode, rig.status.degraded) == (Mode.SAFE, True)
    assert rig.status.reason.startswith("meter: ")
    assert rig.plant.battery.setpoint_kw == 0
    misread(rig, Device.METER)
    await rig.tick()
    assert (rig.status.mode, rig.status.degraded) == (Mode.PLAN, False)
    assert rig.plant.battery.setpoint_kw == approx(1)


async def test_health_that_collapses_in_one_reading_is_not_believed(rig):
    misread(rig, Device.BATTERY, state_of_health=1.0)
    await rig.tick()
    misread(rig, Device.BATTERY, state_of_health=0.0)
    await rig.tick(2)
    assert rig.site.snapshot(rig.clock.now()).conditions.state.state_of_health == 1.0
    assert "state_of_health" in rig.alarms()[AlarmKind.READING]


@pytest.mark.parametrize(
    ("counts", "kwh"),
    [
        ([15000.0, 0, 15000.2], 0.2),
        ([15000.0, 0, 0.2, 0.4], 0.4),
        ([15000.0, 0, 0, 15000.2], 0.2),
        ([15000.0, 99999.0, 15000.2], 0.2),
    ],
)
def test_a_counter_that_drops_out_or_resets_adds_only_real_energy(counts, kwh):
    counter = EnergyCounter(most_kw=20)
    for minute, count in enumerate(counts):
        counter.take(NOON + timedelta(minutes=minute), count)
    assert counter.total_kwh == approx(kwh)


def test_a_late_meter_is_paired_with_the_battery_as_it_was_then(rig):
    later = NOON + timedelta(seconds=10)
    for reading in (BatteryReading(NOON, 0, 5), MeterReading(NOON, 1), BatteryReading(later, 1, 5)):
        rig.controller.take("a", reading, None, later)
    assert rig.site.snapshot(later).conditions.demand_kw == 1


async def test_a_level_that_falls_while_charging_is_a_sign_mismatch(tmp_path, workers):
    battery = BATTERY | {"charge_kw": 2, "end_value_per_kwh": 0.5}
    rig = Rig(scenario(tmp_path, {"name": "a", "battery": battery}, horizon={"steps": 1}), workers)
    for level in (5.0, 4.9, 4.8):
        misread(rig, Device.BATTERY, level_kwh=level)
        await rig.tick()
        assert rig.plant.battery.setpoint_kw == -2
    misread(rig, Device.BATTERY, level_kwh=4.6)
    await rig.tick(4)
    assert "told to charge, its level falls" in rig.alarms()[AlarmKind.SIGN_MISMATCH]
    await rig.tick(STALE_TICKS)
    assert rig.plant.battery.setpoint_kw == 0


async def test_a_device_that_does_not_do_as_told_raises_an_alarm(rig):
    rig.plant.battery.flow = lambda _: Flow()
    await rig.tick(3)
    assert not rig.alarms()
    await rig.tick(STALE_TICKS)
    assert "told 1.00 kW, but measures 0.00" in rig.alarms()[AlarmKind.NOT_FOLLOWING]
