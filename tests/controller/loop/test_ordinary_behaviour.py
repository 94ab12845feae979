"""What real plants do every day, and what must therefore be no fault."""

from datetime import timedelta

import numpy as np
import pytest
from pytest import approx

from controller.devices.battery import BatteryDevice
from controller.devices.orc import ORC
from controller.loop.orders import Action, Order
from controller.loop.status import AlarmKind
from simulators.faults.faults import Fault
from tests.support.field import BIG_BATTERY, HUNGRY_BATTERY, LATE_PLANT, Field
from tests.support.rig import NOON, Rig, misread, stored
from tests.support.scenarios import BATTERY, ORC_PLANT, scenario

pytestmark = pytest.mark.usefixtures("solving_in_place")

MIDNIGHT = NOON.replace(hour=0)
SUN_KW = [max(round(5 * np.cos((hour - 11.5) * np.pi / 12), 2), 0.0) for hour in range(24)]
DAILY = {"horizon": {"steps": 24}, "controller": {"dispatch_every": "15min", "lease": "45min"}}
RESTING_ORC = ORC_PLANT | {"orc": ORC_PLANT["orc"] | {"min_down": "20min"}, "demand_kw": 5}


def days(folder, workers, site):
    site = {"name": "a", "demand_kw": 1, "pv": {"available_kw": SUN_KW}} | site
    return Rig(scenario(folder, site, **DAILY), workers, MIDNIGHT)


@pytest.mark.parametrize("correction_kwh", [0.3, 1.5])
@pytest.mark.parametrize("seconds", [1, 120])
async def test_a_level_that_corrects_itself_is_no_sign_mismatch(
    tmp_path, workers, correction_kwh, seconds
):
    battery = BATTERY | {"initial_kwh": 3, "end_value_per_kwh": 0.5}
    field = Field(tmp_path, workers, {"battery": battery}, horizon={"steps": 1})
    await field.run(100)
    for _ in range(seconds):
        field.plant.battery.level_kwh -= correction_kwh / seconds
        assert await field.run(1) == approx(5)
    assert (await field.run(400), field.raised) == (approx(5), {})


async def test_a_trickle_between_short_charges_is_no_sign_mismatch(tmp_path, workers):
    rig = days(tmp_path, workers, {"battery": BATTERY})
    for power_kw in ([0.15] * 12 + [-1]) * 4:
        now = rig.clock.now()
        override = (BatteryDevice(), power_kw, now + timedelta(hours=1))
        rig.controller.take_order(Order(now, "", "a", Action.OVERRIDE, *override))
        await rig.tick()
        assert rig.alarms() == {}


async def test_an_inverter_that_sleeps_is_as_one_that_reads_zero(tmp_path, workers):
    plans = []
    for sleeps in (False, True):
        site = {"battery": BATTERY | {"end_value_per_kwh": 0.1}, "simulator": {"pv_sleeps": sleeps}}
        rig = days(tmp_path, workers, site)
        for _ in range(4 * 27):
            await rig.tick()
            assert (rig.alarms(), rig.status.degraded) == ({}, False)
        assert rig.status.devices[1].read_at == rig.clock.now() - timedelta(minutes=15)
        plans.append(rig.site.planner.latest.columns)
    assert plans[1]["pv_available_kw"].sum() > 30
    for name in ("pv_available_kw", "demand_kw", "import_kw"):
        assert plans[1][name].sum() == approx(plans[0][name].sum(), rel=0.05, abs=0.5)


async def test_an_inverter_that_is_silent_at_noon_is_an_alarm_but_tomorrow_is_sunny(
    tmp_path, workers
):
    rig = days(tmp_path, workers, {"battery": BATTERY})
    await rig.tick(4 * 35)
    rig.plant.faults.inject(Fault(kind="dropout", device="pv", lasts="24h"))
    await rig.tick(5)
    assert "pv: no fresh reading" in rig.alarms()[AlarmKind.READING]
    planned_kw = rig.site.planner.latest.columns["pv_available_kw"]
    assert (planned_kw[0], planned_kw[1:].sum()) == (0, approx(sum(SUN_KW) - 5, rel=0.1))


@pytest.mark.parametrize("device", ["battery", "orc"])
async def test_a_device_that_is_lost_for_now_is_planned_from_the_next_step(
    tmp_path, workers, device
):
    site = ORC_PLANT | {"demand_kw": 20, "battery": BIG_BATTERY}
    field = Field(tmp_path, workers, site)
    await field.run(10)
    field.strike("dropout", device)
    await field.run(60)
    planned_kw = field.site.planner.latest.columns["orc_kw" if device == "orc" else "discharge_kw"]
    assert (planned_kw[0], planned_kw[1] > 0) == (0, True)


async def test_curtailed_hours_do_not_teach_the_forecast(tmp_path, workers):
    site = {"grid": {"export_limit_kw": 0}, "simulator": {"pv_reports_available": False}}
    rig = days(tmp_path, workers, site)
    await rig.tick(4 * 24 * 4 + 1)
    assert rig.plant.totals()["pv_kw"] < 4 * 12
    learnt_kwh = rig.site.planner.latest.columns["pv_available_kw"].sum()
    assert learnt_kwh == approx(sum(SUN_KW), rel=0.15)


@pytest.mark.parametrize("traits", [{}, LATE_PLANT | {"device_late": "5s"}])
async def test_an_array_that_hides_the_sun_is_brought_up_to_it(tmp_path, workers, traits):
    site = {"pv": {"available_kw": 9}, "battery": BIG_BATTERY, "grid": {"export_limit_kw": 0}}
    field = Field(tmp_path, workers, site | {"simulator": traits | {"pv_reports_available": False}})
    field.change(pv_available_kw=1)
    await field.run(60)
    field.change(pv_available_kw=8)
    grid_kw = await field.run(900)
    assert (grid_kw.min() > -0.4, grid_kw.max() < 2, field.raised) == (True, True, {})
    assert grid_kw[-300:] == approx(0, abs=0.4)
    assert field.plant.battery.setpoint_kw == approx(-8, abs=0.4)


async def test_a_battery_that_drains_is_topped_up_to_its_band(tmp_path, workers):
    battery = BATTERY | {"min_kwh": 3, "initial_kwh": 3, "end_value_per_kwh": 0.1}
    site = {"pv": {"available_kw": 0}, "battery": battery}
    rig, levels_kwh = (
        days(tmp_path, workers, site | {"simulator": {"battery_standby_kw": 0.03}}),
        [],
    )
    for _ in range(4 * 24):
        await rig.tick()
        levels_kwh.append(rig.plant.totals()["battery_kwh"])
    assert 2.93 < min(levels_kwh) < max(levels_kwh) < 3.01


async def test_topping_up_gives_way_to_the_import_limit(tmp_path, workers):
    battery = BATTERY | {"min_kwh": 3, "initial_kwh": 1}
    site = {"demand_kw": 5.5, "battery": battery, "grid": {"import_limit_kw": 6}}
    assert await Field(tmp_path, workers, site).run(60) == approx(6)


@pytest.mark.parametrize(("read_kwh", "taken_kwh"), [(300, 270), (-0.1, 0)])
async def test_a_tank_out_of_its_range_is_clamped_and_the_orc_runs(
    tmp_path, workers, read_kwh, taken_kwh
):
    site = ORC_PLANT | {"demand_kw": 5, "tank": {"capacity_kwh": 225, "initial_kwh": 100}}
    field = Field(tmp_path, workers, site)
    misread(field, ORC, tank_kwh=read_kwh)
    assert await field.run(90) == approx(0)
    assert f"tank_kwh: {read_kwh} is taken as {taken_kwh}" in field.alarms()[AlarmKind.READING]


@pytest.mark.parametrize("traits", [{}, LATE_PLANT])
async def test_charging_out_of_another_battery_stops_and_is_named(tmp_path, workers, traits):
    site = {"demand_kw": 0.5, "pv": {"available_kw": 3}, "battery": BIG_BATTERY}
    field = Field(tmp_path, workers, site | {"simulator": traits})
    await field.run(60)
    field.change(pv_available_kw=0)
    for _ in range(360):
        other_kw = field.plant.metered().power_kw
        field.change(demand_kw=field.changes.get("demand_kw", 0.5) - other_kw)
        await field.run(1)
    assert field.plant.battery.setpoint_kw > -0.2
    assert "another battery" in field.alarms()[AlarmKind.OTHER_CONTROLLER]


async def test_generation_that_the_scenario_does_not_list_is_stored(tmp_path, workers):
    field = Field(tmp_path, workers, {"battery": BIG_BATTERY, "simulator": LATE_PLANT})
    field.change(demand_kw=-4)
    assert (await field.run(1800))[20:].mean() > -0.05
    assert not field.raised


async def test_a_paused_site_bids_without_its_devices(tmp_path, workers):
    sites = ({"name": "farm"} | ORC_PLANT, {"name": "shop", "demand_kw": 5})
    rig = Rig(scenario(tmp_path, *sites, controller=DAILY["controller"]), workers)
    for action, sold_kwh in ((Action.PAUSE, 0), (Action.RESUME, 5)):
        rig.controller.take_order(Order(rig.clock.now(), "", "farm", action))
        await rig.tick(4)
        trades = rig.controller.trader.clearing.agreement.trades
        assert sum(trade.kwh for trade in trades if trade.step == 0) == approx(sold_kwh)


@pytest.mark.long
async def test_an_orc_rests_though_the_controller_never_saw_it_run(tmp_path, workers):
    field = Field(tmp_path, workers, RESTING_ORC)
    async with stored(field):
        await field.tick()
    await field.wait(12 * 11)
    assert (field.plant.orc.starts, field.plant.read(ORC).running) == (1, False)
    async with stored(field):
        await field.tick(12 * 10)
        assert field.plant.orc.starts == 1
        await field.tick(12 * 40)
    assert field.plant.orc.starts == 2


@pytest.mark.parametrize("jump", [timedelta(seconds=40), timedelta(hours=1), timedelta(hours=-1)])
async def test_an_orc_rests_through_late_readings_and_a_jump_of_the_clock(tmp_path, workers, jump):
    field = Field(tmp_path, workers, RESTING_ORC | {"simulator": {"device_late": "14s"}})
    await field.run(60)
    for action in (Action.PAUSE, Action.RESUME):
        field.controller.take_order(Order(field.clock.now(), "", "a", action))
        await field.run(5)
    field.clock.set(field.clock.now() + jump)
    assert await field.run(1180) == approx(5)


@pytest.mark.long
async def test_an_orc_without_a_running_flag_is_left_to_warm_up(tmp_path, workers):
    field = Field(tmp_path, workers, RESTING_ORC | {"simulator": {"orc_warm_up": "5min"}})
    misread(field, ORC, running=None)
    assert (await field.run(400))[305:] == approx(0)
    assert (field.plant.orc.starts, field.status.usage.orc_starts, field.raised) == (1, 1, {})


async def test_a_start_that_is_refused_costs_no_rest(tmp_path, workers):
    field = Field(tmp_path, workers, RESTING_ORC | {"battery": HUNGRY_BATTERY})
    field.strike("refusal", "orc", lasts="20s")
    await field.run(30)
    assert (field.plant.orc.starts, field.status.usage.orc_starts) == (1, 1)


async def test_a_battery_that_stays_as_it_was_is_no_sign_mismatch(tmp_path, workers):
    field = Field(tmp_path, workers, {"demand_kw": 2, "battery": BIG_BATTERY})
    await field.run(30)
    field.strike("deaf", "battery")
    field.change(demand_kw=-0.8)
    await field.run(120)
    assert list(field.raised) == [AlarmKind.NOT_FOLLOWING]


@pytest.mark.parametrize("controller_too", [False, True])
async def test_a_restart_of_the_gateway_stops_no_orc(tmp_path, workers, controller_too):
    field = Field(tmp_path, workers, RESTING_ORC)
    async with stored(field):
        await field.run(30)
        field.endpoint.__init__("a", field.plant, field.clock, start_grace=timedelta(seconds=30))
        if not controller_too:
            assert await field.run(60) == approx(0)
    async with stored(field):
        assert await field.run(60) == approx(0)


async def test_an_orc_whose_lease_lapsed_just_before_a_start_rests(tmp_path, workers):
    field = Field(tmp_path, workers, RESTING_ORC | {"simulator": {"device_late": "14s"}})
    async with stored(field):
        await field.run(30)
    while field.plant.orc.setpoint_kw:
        await field.wait()
    async with stored(field):
        assert await field.run(60) == approx(5)


async def test_a_meter_that_reads_the_same_twice_is_not_stuck(tmp_path, workers):
    site = {"name": "a", "demand_kw": [1, 2, 3, 4], "battery": BIG_BATTERY}
    rig = Rig(scenario(tmp_path, site, controller={"dispatch_every": "1h", "lease": "3h"}), workers)
    for _ in range(4):
        await rig.tick()
        assert not rig.alarms()


@pytest.mark.parametrize(("demand_kw", "starts_at_once"), [(0, 0), (5, 1)])
async def test_late_in_a_step_an_orc_that_gains_little_waits_for_the_next(
    tmp_path, workers, demand_kw, starts_at_once
):
    late = NOON + timedelta(minutes=59)
    field = Field(tmp_path, workers, ORC_PLANT | {"demand_kw": demand_kw}, late)
    await field.run(50)
    assert field.plant.orc.starts == starts_at_once
    await field.run(30)
    assert (field.plant.orc.starts, field.plant.orc.running) == (1, True)
