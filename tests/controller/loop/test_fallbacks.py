import asyncio
from datetime import timedelta

import pytest
from pytest import approx

from controller.devices.battery import BatteryDevice
from controller.devices.orc import ORC
from controller.loop.identity import Identity
from controller.loop.orders import Action, Order
from controller.loop.status import AlarmKind, Mode
from controller.market.client import MarketClient
from controller.runtime.security.transport import LOOPBACK_ONLY
from simulators.faults.faults import Fault
from tests.support.faulty_solves import policy_or_fault
from tests.support.processes import eventually, free_address, is_alive
from tests.support.rig import Rig
from tests.support.scenarios import BATTERY, ORC_PLANT, scenario

HOURLY = {"dispatch_every": "1h", "lease": "3h", "solve_within": "2s"}


def home(name="home"):
    return {"name": name, "demand_kw": 1, "battery": BATTERY | {"end_value_per_kwh": 0.1}}


def modes(rig):
    return [site.mode for site in rig.controller.status().sites]


def break_solves(monkeypatch):
    monkeypatch.setattr("controller.loop.planner.make_policy", policy_or_fault)


@pytest.mark.parametrize(
    ("fault", "result"), [("hangs", "timeout"), ("aborts", "crashed"), ("lies", "rejected")]
)
async def test_one_failed_solve_touches_no_other_site(
    tmp_path, workers, monkeypatch, fault, result
):
    rig = Rig(scenario(tmp_path, home("a"), home(fault), home("b"), controller=HOURLY), workers)
    await workers.run(timedelta(seconds=60), abs, 0)
    (first_worker,) = workers.process_ids
    break_solves(monkeypatch)
    await rig.tick()
    assert modes(rig) == [Mode.PLAN, Mode.RULE, Mode.PLAN]
    assert rig.community.sites[1].battery.setpoint_kw == approx(1)
    assert rig.controller.metrics.total(rig.controller.metrics.plans, result) == 1
    assert is_alive(first_worker) == (fault == "lies")

    monkeypatch.undo()
    await rig.tick()
    assert modes(rig) == [Mode.PLAN] * 3


async def test_the_last_good_plan_is_used_while_it_lasts(tmp_path, workers, monkeypatch):
    rig, seen = Rig(scenario(tmp_path, home("lies"), controller=HOURLY), workers), []
    for _ in range(5):
        await rig.tick()
        break_solves(monkeypatch)
        seen.append(rig.status.mode)
    assert seen == [Mode.PLAN, *[Mode.LAST_PLAN] * 3, Mode.RULE]
    assert "rejected" in rig.alarms()[AlarmKind.PLANNING]


async def test_dispatch_goes_on_while_a_solve_hangs(tmp_path, workers, monkeypatch):
    rig = Rig(scenario(tmp_path, home("hangs")), workers)
    await rig.tick()
    break_solves(monkeypatch)
    rig.site.planner.outdate()
    planning = asyncio.create_task(rig.controller.plan(rig.clock.now()))
    await asyncio.sleep(0)
    for _ in range(20):
        rig.links.deliver_readings(rig.clock.now())
        await rig.controller.dispatch(rig.clock.now())
        await rig.wait()
    assert not planning.done()
    assert rig.endpoint.control(BatteryDevice()).leased
    planning.cancel()
    await eventually(planning.done)
    await workers.__aexit__()
    assert not workers.process_ids


async def test_with_the_market_down_sites_run_alone(tmp_path, workers):
    async with MarketClient(free_address(), 10, LOOPBACK_ONLY) as market:
        rig = Rig(scenario(tmp_path, home()), workers, market=market)
        await rig.tick()
    assert (rig.status.mode, rig.plant.battery.setpoint_kw) == (Mode.PLAN, approx(1))
    assert [alarm.kind for alarm in rig.controller.status().alarms] == [AlarmKind.MARKET]


async def test_a_second_controller_is_told_why_and_takes_over_after_the_lease(tmp_path, workers):
    rig = Rig(scenario(tmp_path, home()), workers)
    await rig.tick()
    rig.restart(Identity("second"))
    await rig.tick(2)
    assert "'ours' holds this endpoint" in rig.alarms()[AlarmKind.OTHER_CONTROLLER]
    await rig.tick(12)
    assert not rig.alarms()
    assert rig.endpoint.control(BatteryDevice()).controller_id == "second"


async def test_shadow_mode_decides_but_commands_nothing(tmp_path, workers):
    rig = Rig(scenario(tmp_path, home()), workers, shadow=True)
    await rig.tick(2)
    assert rig.status.devices[0].setpoint_kw == approx(1)
    assert not rig.endpoint.control(BatteryDevice()).leased


async def test_a_pause_releases_the_devices_until_it_is_ended(tmp_path, workers):
    rig = Rig(scenario(tmp_path, home()), workers)
    for action, mode, kw in [(Action.PAUSE, Mode.PAUSED, 0), (Action.RESUME, Mode.PLAN, 1)] * 2:
        rig.controller.take_order(Order(rig.clock.now(), "ops", "", action))
        await rig.tick()
        assert (rig.status.mode, rig.plant.battery.setpoint_kw) == (mode, approx(kw))


async def test_an_override_is_timed_and_keeps_the_limits(tmp_path, workers):
    orc = ORC_PLANT["orc"] | {"min_up": "1h"}
    site = home() | ORC_PLANT | {"orc": orc, "demand_kw": 6, "grid": {"import_limit_kw": 3}}
    rig = Rig(scenario(tmp_path, site), workers)
    await rig.tick(2)
    now = rig.clock.now()
    for device, kw in ((BatteryDevice(), -5), (ORC, 0)):
        until = now + timedelta(seconds=10)
        rig.controller.take_order(Order(now, "", "home", Action.OVERRIDE, device, kw, until))
    await rig.tick(2)
    orc_kw, battery_kw = rig.plant.orc.setpoint_kw, rig.plant.battery.setpoint_kw
    assert orc_kw >= 2
    assert 6 - orc_kw - battery_kw == approx(3)
    assert "override" in rig.status.reason
    await rig.tick()
    assert (rig.plant.orc.setpoint_kw, rig.plant.battery.setpoint_kw) == approx((5, 1))


async def test_a_plan_made_without_the_weather_is_replaced_when_it_returns(tmp_path, workers):
    rig = Rig(scenario(tmp_path, {"name": "dairy", "demand_kw": 9} | ORC_PLANT), workers)
    rig.plant.faults.inject(Fault(kind="dropout", device="weather", lasts="15s"))
    await rig.tick()
    assert (rig.status.mode, rig.plant.orc.setpoint_kw) == (Mode.PLAN, 0)
    await rig.tick(4)
    assert rig.plant.orc.setpoint_kw > 0
    assert rig.controller.metrics.total(rig.controller.metrics.plans, "optimal") == 2
