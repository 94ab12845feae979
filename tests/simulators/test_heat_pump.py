import numpy as np
import pytest
from pytest import approx

from controller.devices.heat_pump import HeatPumpDevice
from controller.devices.meters import HEAT_METER
from controller.field.conformance.endpoint import check_endpoint
from controller.runtime.errors import InputError
from controller.runtime.security.transport import LOOPBACK_ONLY
from simulators.faults.faults import Fault
from tests.support.plcs import bench
from tests.support.processes import eventually, free_address, invoke_json
from tests.support.reference import ROOT
from tests.support.rig import Rig, misread
from tests.support.scenarios import scenario, write_scenario

PUMP = HeatPumpDevice()
BOILER = {"max_kw": 30, "efficiency": 1, "gas_per_kwh": 0.2}
SLOW = {"dispatch_every": "10min", "lease": "30min"}


def house(pump=None, **keys):
    pump = {"max_kw": 4} | ({"cop": 3} if pump is None else pump)
    return {"name": "house", "demand_kw": 1, "heat": {"demand_kw": 6}, "heat_pump": pump} | keys


def test_it_can_be_a_sites_only_heat_and_then_saves_nothing_by_itself(tmp_path):
    site = house({"cop": [3, 2, 3, 1]})
    plan = invoke_json("sorc", "plan", write_scenario(tmp_path, site))
    assert plan["sites"]["house"]["heat_pump_kw"] == approx([2, 3, 2, 4])
    assert plan["sites"]["house"]["heat_unserved_kw"] == approx([0, 0, 0, 2])
    assert (plan["cost"], plan["grid_only_cost"]) == approx((4.5, 4.5))


@pytest.mark.long
@pytest.mark.parametrize(("cost", "built_kw"), [(1000, 2), (50_000, 0)])
def test_it_is_sized_for_the_demand_if_it_pays(tmp_path, cost, built_kw):
    site = house(boiler=BOILER, invest={"heat_pump": {"cost": cost, "years": 15}})
    sized = invoke_json("sorc", "size", write_scenario(tmp_path, site), "--days", 2)
    assert sum(asset["size"] for asset in sized["assets"]) == approx(built_kw, abs=1e-3)


@pytest.mark.long
def test_its_spare_heat_is_sold_to_a_neighbour_who_burns_gas(tmp_path):
    laundry = {"name": "laundry", "heat": {"demand_kw": 20}, "boiler": BOILER}
    path = write_scenario(tmp_path, house(), laundry, market={"mode": "coordinated"})
    plan = invoke_json("sorc", "plan", path)
    assert plan["sites"]["house"]["heat_pump_kw"] == approx([4] * 4)
    assert plan["sites"]["laundry"]["boiler_kw"] == approx([14] * 4)


@pytest.mark.parametrize(
    ("pump", "power_kw"),
    [({"cop": 3}, 2), ({"cop": {"daily": [3, 2]}}, 3), ({"air_c": -5, "supply_c": 35}, 1.947)],
)
async def test_the_loop_meets_the_heat_and_learns_a_demand_without_it(
    tmp_path, workers, pump, power_kw
):
    rig = Rig(scenario(tmp_path, house(pump), controller=SLOW), workers)
    await rig.tick(8)
    assert rig.endpoint.control(PUMP).leased
    assert rig.plant.metered() == approx((1 + power_kw, 0), abs=1e-3)
    planned = rig.site.planner.latest.policy
    assert planned.inputs.demand_kw == approx(1)
    assert planned.inputs.heat_demand_kw == approx(6)
    assert planned.plan.schedule["heat_pump_kw"] == approx(power_kw, abs=1e-3)
    assert "running the heat pump" in rig.status.reason
    assert not rig.alarms()


@pytest.mark.parametrize("lost", ["heat_meter", "heat_pump"])
async def test_when_a_reading_is_lost_its_thermostat_keeps_the_house_warm(tmp_path, workers, lost):
    rig = Rig(scenario(tmp_path, house(), controller=SLOW), workers)
    await rig.tick(3)
    rig.plant.faults.inject(Fault(kind="dropout", device=lost, lasts="3h"))
    await rig.tick(14)
    assert not rig.endpoint.control(PUMP).leased
    assert rig.plant.metered() == approx((3, 0))
    assert rig.status.demand_kw == approx(3)
    await rig.tick(8)
    assert rig.endpoint.control(PUMP).leased
    assert rig.site.planner.latest.policy.inputs.demand_kw == approx(1)


async def test_one_without_a_heat_meter_of_its_own_is_taken_at_its_cop(tmp_path, workers):
    rig = Rig(scenario(tmp_path, house(), controller=SLOW), workers)
    misread(rig, PUMP, heat_kw=None, cop=None)
    await rig.tick(4)
    assert rig.plant.metered() == approx((3, 0))


async def test_a_late_heat_meter_does_not_make_it_swing(tmp_path, workers):
    late = {"meter_every": "10s", "meter_late": "3s"}
    site = house(heat={"demand_kw": {"daily": [3, 9] * 360}}, simulator=late)
    rig, told_kw = Rig(scenario(tmp_path, site), workers), []
    for _ in range(46):
        await rig.tick()
        told_kw.append(rig.plant.parts[PUMP].setpoint_kw)
        assert not rig.alarms()
    assert np.array(told_kw[8:24]) == approx(-1)
    assert np.array(told_kw[29:]) == approx(-3)


async def test_one_that_ignores_its_setpoint_is_reported_and_the_boiler_helps(tmp_path, workers):
    site = house(heat={"demand_kw": {"daily": [3, 9] * 360}}, boiler=BOILER)
    rig = Rig(scenario(tmp_path, site), workers)
    await rig.tick(20)
    rig.plant.faults.inject(Fault(kind="deaf", device="heat_pump", lasts="1h"))
    await rig.tick(22)
    assert "told -3.00 kW, but measures -1.00 kW" in rig.alarms()["not_following"]
    assert rig.plant.metered() == approx((2, 0))


@pytest.mark.parametrize(
    ("site", "message"),
    [
        (house({"cop": 0.3}), "cop must be from 1 to 15"),
        (house({"cop": [3, 3, 300, 3]}), "cop: value 3 is 300"),
        (house({"cop": 3, "air_c": 5}), "air_c is for a COP that follows the air"),
        ({"name": "a", "heat_pump": {"max_kw": 3}}, "needs a heat table"),
    ],
)
def test_a_mistake_in_its_table_is_refused(tmp_path, site, message):
    with pytest.raises(InputError, match=message):
        scenario(tmp_path, site)


@pytest.mark.long
async def test_it_works_through_a_gateway_and_is_left_free_to_run(tmp_path):
    def point(address):
        return {"power_kw": {"table": "input", "address": address, "type": "float32"}}

    write = {"power_kw": {"address": 0, "type": "float32"}}
    document = {
        "site": "house",
        "listen": free_address(),
        "poll_every": "0.1s",
        "start_grace": "0s",
        "modbus": {"address": free_address(), "heartbeat": {"address": 9, "type": "uint16"}},
        "meter": {"read": point(0)},
        "heat_meter": {"read": point(2)},
        "heat_pump": {"charge_kw": 4, "read": point(4), "write": write},
    }
    async with bench(tmp_path, document) as running:
        checks = await check_endpoint(document["listen"], LOOPBACK_ONLY, may_move=False)
        assert all(check.passed for check in checks)
        assert running.read(PUMP).power_kw == approx(-2)
        await running.tell(-1, PUMP)
        await eventually(lambda: running.read(HEAT_METER).power_kw == approx(3))


@pytest.mark.long
def test_the_example_beats_the_rule_in_closed_loop(tmp_path):
    options = ("--days", 3, "--start", "2026-01-12", "--report", tmp_path)
    cost = invoke_json("sorc-sim", "backtest", ROOT / "examples/heat-pump.toml", *options)["cost"]
    assert cost["hindsight"] - 0.05 < cost["controller"] < cost["rule"] < cost["grid_only"]
    assert any("Heat pump" in page.read_text() for page in tmp_path.glob("*.html"))
