from datetime import timedelta

import pytest
from pytest import approx

from controller.devices.load import LoadDevice
from controller.field.conformance.endpoint import check_endpoint
from controller.loop.orders import Action, Order
from controller.loop.status import AlarmKind, Mode
from controller.runtime.errors import InputError
from controller.runtime.security.transport import LOOPBACK_ONLY
from tests.support.plcs import bench
from tests.support.processes import free_address
from tests.support.rig import NOON, Rig, misread, stored
from tests.support.scenarios import scenario

CAR = LoadDevice("car")
KEYS = {"name": "car", "max_kw": 4, "min_kw": 1.4, "energy_kwh": 6, "hours": "12:00-16:00"}
EVERY_5_MIN = {"dispatch_every": "5min", "lease": "20min", "stale_after": "15min"}
POWER_ONLY = {"energy_kwh": None, "needed_kwh": None, "connected": None}


def rig_of(folder, workers, buy=(0.4, 0.1, 0.3, 0.2), grid=None, demand_kw=1, **keys):
    site = {"name": "home", "demand_kw": demand_kw, "load": [KEYS | keys], "grid": grid or {}}
    tables = {"grid": {"buy_per_kwh": list(buy)}, "controller": EVERY_5_MIN}
    rig = Rig(scenario(folder, site, **tables), workers)
    rig.car = rig.plant.parts[CAR]
    return rig


def taken_kwh(rig):
    return rig.plant.totals().get("car.load_kw", 0.0)


async def by_hour(rig, hours):
    taken = []
    for _ in range(hours):
        before = taken_kwh(rig)
        await rig.tick(12)
        taken.append(taken_kwh(rig) - before)
    return taken


@pytest.mark.parametrize("lacking", [{}, POWER_ONLY])
async def test_it_runs_in_the_cheap_hours_and_teaches_the_forecast_nothing(
    tmp_path, workers, lacking
):
    rig = rig_of(tmp_path, workers)
    misread(rig, CAR, **lacking)
    assert await by_hour(rig, 5) == approx([0, 4, 0, 2, 0], abs=1e-3)
    assert rig.site.planner.latest.policy.inputs.demand_kw == approx(1)
    assert not rig.alarms()


@pytest.mark.long
async def test_while_its_reading_is_lost_it_runs_freely_and_is_not_learnt_as_demand(
    tmp_path, workers
):
    rig = rig_of(tmp_path, workers, buy=(0.4, 0.3, 0.2, 0.1), energy_kwh=8)
    await rig.tick(3)
    misread(rig, CAR, power_kw=None)
    await rig.tick(15)
    assert not rig.endpoint.control(CAR).leased
    assert rig.plant.metered() == approx((5, 0))
    await rig.tick(15)
    misread(rig, CAR)
    await rig.tick(3)
    assert taken_kwh(rig) == approx(8)
    # By the next noon, yesterday is all that the forecast goes by.
    await rig.wait(12 * 21)
    await rig.tick(2)
    assert rig.site.planner.latest.policy.inputs.demand_kw == approx(1)


async def test_without_a_plan_it_runs_at_once_and_within_the_limit(tmp_path, workers):
    rig = rig_of(tmp_path, workers, grid={"import_limit_kw": 3})
    rig.site.planner.due = lambda *_: False
    rig.site.planner.tried = rig.scenario.horizon(NOON)
    assert await by_hour(rig, 4) == approx([2, 2, 2, 0], abs=1e-3)
    assert rig.status.mode == Mode.RULE


async def test_paused_it_runs_as_it_would_by_itself(tmp_path, workers):
    rig = rig_of(tmp_path, workers)
    await rig.tick()
    rig.controller.take_order(Order(rig.clock.now(), "", "home", Action.PAUSE))
    await rig.tick(20)
    assert taken_kwh(rig) == approx(6)
    assert rig.status.demand_kw == approx(1)


@pytest.mark.long
@pytest.mark.parametrize(("lacking", "counted_kwh"), [({"needed_kwh": None}, 4), (POWER_ONLY, 2)])
async def test_what_it_has_taken_survives_a_restart(tmp_path, workers, lacking, counted_kwh):
    """Only a counter tells what it took while the controller was down."""
    rig = rig_of(tmp_path, workers, buy=(0.1, 0.4, 0.3, 0.2))
    misread(rig, CAR, **lacking)
    async with stored(rig):
        await rig.tick(7)
    await rig.wait(5)
    async with stored(rig):
        await rig.tick()
        state = rig.site.planner.latest.policy.inputs.state
        assert state.units["car"].load_kwh == approx(counted_kwh)


@pytest.mark.long
async def test_a_car_that_comes_late_is_planned_for_at_once_and_raises_the_alarm(tmp_path, workers):
    rig = rig_of(tmp_path, workers)
    rig.car.is_away = True
    await rig.tick(39)
    assert (taken_kwh(rig), rig.alarms()) == (0, {})
    rig.car.is_away = False
    await rig.tick()
    detail = "the load 'car' will be 3 kWh short at 16:00 on 2026-06-01"
    assert rig.alarms() == {AlarmKind.DEADLINE: detail}
    assert rig.site.planner.latest.flags == (detail,)
    await rig.tick(9)
    assert (taken_kwh(rig), rig.alarms()) == (approx(3), {})


async def test_a_limit_that_rules_the_deadline_out_raises_the_alarm_hours_ahead(tmp_path, workers):
    rig = rig_of(tmp_path, workers, grid={"import_limit_kw": 2}, min_kw=0)
    await rig.tick()
    assert "2 kWh short at 16:00" in rig.alarms()[AlarmKind.DEADLINE]


@pytest.mark.long
@pytest.mark.parametrize(("stops_after", "alarms"), [(6, []), (0, [AlarmKind.DEADLINE])])
async def test_one_that_stops_unasked_is_full_unless_it_never_ran_and_may_start_again(
    tmp_path, workers, stops_after, alarms
):
    rig = rig_of(tmp_path, workers, buy=(0.1, 0.2, 0.3, 0.4))
    misread(rig, CAR, **POWER_ONLY)
    await rig.tick(stops_after)
    rig.car.is_away = True
    await rig.tick(42 - stops_after)
    assert list(rig.alarms()) == alarms
    rig.car.is_away, before = False, taken_kwh(rig)
    await rig.tick(6)
    assert taken_kwh(rig) - before == approx(2)


@pytest.mark.long
@pytest.mark.parametrize("counter_kwh", [0.0, 5000.0])
async def test_a_counter_that_jumps_is_not_believed(tmp_path, workers, counter_kwh):
    rig = rig_of(tmp_path, workers, buy=(0.1, 0.4, 0.3, 0.2))
    misread(rig, CAR, needed_kwh=None)
    await rig.tick(6)
    misread(rig, CAR, needed_kwh=None, energy_kwh=counter_kwh)
    await rig.tick()
    assert rig.site.usages[CAR].load_taken_kwh == approx(2)


async def test_an_override_runs_it_outside_its_window(tmp_path, workers):
    rig = rig_of(tmp_path, workers, hours="20:00-22:00")
    until = NOON + timedelta(hours=1)
    rig.controller.take_order(Order(NOON, "", "home", Action.OVERRIDE, CAR, -3.0, until))
    await rig.tick(2)
    assert rig.car.setpoint_kw == -3


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"hours": "evening"}, r"load.*hours.*18:00-07:00"),
        ({"min_kw": 5}, "min_kw must be at most max_kw"),
        ({"initial_kwh": 7}, "initial_kwh must be at most energy_kwh"),
        ({"zone": "UTC"}, "zone: unknown key"),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        scenario(tmp_path, {"name": "home", "load": [KEYS | keys]})


@pytest.mark.long
async def test_behind_a_gateway_it_conforms_and_runs_freely_without_a_lease(tmp_path):
    def point(address, **keys):
        return {"table": "input", "address": address, "type": "float32", **keys}

    read = {"power_kw": point(2, negate=True), "energy_kwh": point(4, unit="Wh")}
    read["connected"] = {"table": "discrete", "address": 0}
    write = {"negative_kw": {"address": 2, "type": "float32"}}
    document = {
        "site": "home",
        "listen": free_address(),
        "poll_every": "0.1s",
        "start_grace": "0s",
        "modbus": {"address": free_address(), "heartbeat": {"address": 0, "type": "uint16"}},
        "meter": {"read": {"power_kw": point(0)}},
        "load": [{"name": "car", "charge_kw": 11, "read": read, "write": write}],
    }
    async with bench(tmp_path, document) as running:
        checks = await check_endpoint(document["listen"], LOOPBACK_ONLY, may_move=True)
        assert [check for check in checks if not check.passed] == []
        assert "car: goes safe when the lease lapses" in [check.name for check in checks]
        await running.tell(-3, CAR)
        assert running.raws(CAR) == [3]
        await running.tell(None, CAR)
        assert running.raws(CAR) == [11]
        assert running.read(CAR).connected is True
