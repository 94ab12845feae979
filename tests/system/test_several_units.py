"""Several units of a kind, from the scenario to the plant's registers and the operator's page."""

import csv
from copy import deepcopy
from datetime import timedelta

import grpc
import numpy as np
import pytest
from pytest import approx

from controller.devices.battery import BatteryDevice
from controller.inputs.scenario import load_scenario
from controller.runtime.errors import InputError
from controller.runtime.rpc.channel import open_channel
from controller.runtime.rpc.fields import duration, timestamp
from controller.service.monitoring.live_page import LivePage
from controller.service.running import serve_controller
from simulators.runs.clock import SimulatedClock
from sorc.v1 import ingest_pb2, operate_pb2
from sorc.v1.ingest_pb2_grpc import IngestServiceStub
from sorc.v1.meter_pb2 import MeterReading
from sorc.v1.operate_pb2_grpc import OperateServiceStub
from tests.promises.test_protos import as_first_release
from tests.support.field import BIG_BATTERY, LATE_PLANT, Field
from tests.support.plcs import bench, example_map
from tests.support.processes import (
    answer,
    eventually,
    free_address,
    invoke,
    invoke_json,
    metric,
    until,
)
from tests.support.reference import ROOT
from tests.support.rig import NOON, Rig, misread, stored
from tests.support.scenarios import BATTERY, ORC_PLANT, scenario, write_scenario, write_toml

SAWMILL = ROOT / "examples/two-of-each.toml"
PAIR = [BATTERY | {"name": "old"}, BATTERY | {"name": "new"}]


@pytest.mark.parametrize(
    ("tables", "complaint"),
    [
        ({"battery": [BATTERY, BATTERY]}, "there are several, so give each a name"),
        ({"battery": PAIR, "pv": {"name": "old"}}, "two units are called 'old'"),
        ({"battery": BATTERY | {"name": "meter"}}, "'meter' is a kind of equipment"),
        ({"tank": [{"capacity_kwh": 1}] * 2}, "a site can have only one"),
        ({"battery": [PAIR[0], PAIR[1] | {"min_kwh": 11}]}, r"battery\['new'\]: min_kwh"),
    ],
)
def test_a_scenario_says_which_unit_is_wrong(tmp_path, tables, complaint):
    with pytest.raises(InputError, match=complaint):
        scenario(tmp_path, {"name": "a"} | tables)


def test_a_plan_has_the_sums_under_the_old_keys_and_each_unit_apart(tmp_path):
    site = invoke_json("sorc", "plan", SAWMILL, "--report", tmp_path)["sites"]["sawmill"]
    units = site["units"]
    for column, names in {
        "pv_kw": "east west",
        "charge_kw": "old new",
        "orc_kw": "large small",
    }.items():
        parts = [units[name][column] for name in names.split()]
        assert np.sum(parts, axis=0) == approx(site[column], abs=1e-4)
        assert all(map(any, parts))
    assert np.argmax(units["east"]["pv_kw"]) < np.argmax(units["west"]["pv_kw"])
    rows = list(csv.DictReader((tmp_path / "steps.csv").open()))
    assert [float(row["old.battery_kwh"]) for row in rows] == approx(
        units["old"]["battery_kwh"], abs=1e-3
    )


@pytest.mark.long
def test_a_backtest_of_two_of_each_beats_the_rule():
    costs = invoke_json("sorc-sim", "backtest", SAWMILL, "--start", "2026-06-01", "--days", 3)
    assert costs["cost"]["hindsight"] <= costs["cost"]["controller"] < costs["cost"]["rule"]


async def test_two_late_batteries_settle_and_one_keeps_the_limit_when_the_other_goes_deaf(
    tmp_path, workers
):
    pair = [BIG_BATTERY | {"name": "old", "end_value_per_kwh": 0.35}, BIG_BATTERY | {"name": "new"}]
    site = {"demand_kw": 1, "battery": pair, "simulator": LATE_PLANT}
    field = Field(tmp_path, workers, site | {"grid": {"import_limit_kw": 8}})
    old, new = (field.plant.parts[name] for name in ("old", "new"))
    for _ in range(24):
        await field.run(5)
        assert old.setpoint_kw * new.setpoint_kw >= 0
    field.strike("deaf", "new")
    field.change(demand_kw=15)
    assert (await field.run(180))[-60:] == approx(8, abs=0.2)
    assert "new" in field.raised["not_following"]


async def test_two_orcs_run_on_one_tank_sensor_and_each_keeps_its_own_rest(tmp_path, workers):
    orc = ORC_PLANT["orc"] | {"min_down": "10min"}
    plant = ORC_PLANT | {"orc": [orc | {"name": "x"}, orc | {"name": "y"}]}
    tank = {"capacity_kwh": 500, "initial_kwh": 400, "end_value_per_kwh": 0}
    field = Field(tmp_path, workers, plant | {"demand_kw": 12, "tank": tank})
    misread(field, "y", tank_kwh=None)
    assert (await field.run(30))[-1] == approx(2)
    field.strike("trip", "x", lasts="20s")
    assert await field.run(500) == approx(7)
    assert field.raised["tripped"] == "the ORC 'x' has tripped"
    assert [field.plant.parts[name].starts for name in "xy"] == [1, 1]


async def test_each_units_wear_outlives_a_restart(tmp_path, workers):
    pair = [PAIR[0] | {"discharge_kw": 1}, PAIR[1] | {"discharge_kw": 1.2}]
    rig = Rig(scenario(tmp_path, {"name": "a", "demand_kw": 9, "battery": pair}), workers)
    async with stored(rig):
        await rig.tick(4)
        used = rig.site.usages
    assert 0 < used["old"].discharged_kwh < used["new"].discharged_kwh
    async with stored(rig):
        assert rig.site.usages == used


async def test_the_page_and_the_metrics_show_each_unit(workers):
    rig = Rig(load_scenario(SAWMILL), workers)
    live = LivePage(rig.controller, rig.clock)
    rig.controller.after_dispatch.append(live.note)
    rig.clock.advance(timedelta(hours=12))
    await rig.tick(3)
    titles = [block.get("title", "") for block in live.page({"site": "sawmill"}).blocks]
    for unit in ("battery 'old'", "battery 'new'", "ORC 'small'", "PV array 'west'"):
        assert f"The {unit}, against the plan" in titles
    assert 'sorc_power_kw{device="west",site="sawmill"} 12.0' in rig.metrics()
    assert 'sorc_device_info{device="west",kind="pv",site="sawmill"} 1.0' in rig.metrics()
    assert rig.alarms() == {}


async def test_a_pushed_forecast_names_its_array(tmp_path):
    site = {"name": "a", "pv": [{"name": "east"}, {"name": "west"}]}
    hours = ingest_pb2.Series(
        start=timestamp(NOON), step=duration(timedelta(hours=1)), values=[3, 7]
    )
    async with (
        serve_controller(scenario(tmp_path, site), SimulatedClock(NOON)) as running,
        open_channel(running.address) as channel,
    ):
        ingest = IngestServiceStub(channel)
        with pytest.raises(grpc.aio.AioRpcError, match="east"):
            await ingest.PushForecast(
                ingest_pb2.PushForecastRequest(site="a", pv_available_kw=hours)
            )
        pushed = ingest_pb2.PushForecastRequest(site="a", unit="west", pv_available_kw=hours)
        await ingest.PushForecast(pushed)
        meter = [MeterReading(time=timestamp(NOON), power_kw=1)]
        await ingest.PushReadings(ingest_pb2.PushReadingsRequest(site="a", meter=meter))
        operate = OperateServiceStub(channel)
        await operate.Replan(operate_pb2.ReplanRequest())
        plan = await operate.GetPlan(operate_pb2.GetPlanRequest(site="a"))
    columns = {column.name: list(column.values) for column in plan.columns}
    assert [columns[f"{side}.pv_available_kw"][1] for side in ("east", "west")] == approx([0, 7])


def map_of_two_batteries():
    document = example_map("modbus")
    other = deepcopy(document["battery"])
    for point in (*other["read"].values(), *other["write"].values()):
        point |= {key: point[key] + 100 for key in ("address", "scale_address") if key in point}
    return document | {"battery": [document["battery"] | {"name": "old"}, other | {"name": "new"}]}


async def test_each_battery_of_a_map_has_its_own_registers(tmp_path):
    old, new = BatteryDevice("old"), BatteryDevice("new")
    async with bench(tmp_path, map_of_two_batteries()) as plant:
        await eventually(lambda: plant.read(new))
        await plant.tell(2.5, new)
        assert (plant.raws(old), plant.raws(new)) == ([0, 0], [2500, 1])
        await eventually(lambda: plant.read(new).power_kw == approx(2.5))
        assert plant.read(old).power_kw == 0


@pytest.mark.long
def test_an_order_reaches_the_battery_that_it_names_through_the_gateway(tmp_path, processes):
    document, listen, metrics = map_of_two_batteries(), free_address(), free_address()
    map_path = write_toml(tmp_path / "map.toml", document)
    pair = [each | {"capacity_kwh": 20, "end_value_per_kwh": 0.2} for each in PAIR]
    site = {"name": "dairy", "endpoint": document["listen"], "battery": pair}
    settings = {"listen": listen, "metrics": metrics, "dispatch_every": "0.5s", "lease": "9s"}
    processes.start("sorc-sim", "plc", map_path)
    processes.start("sorc", "gateway", map_path)
    processes.start("sorc", "run", write_scenario(tmp_path, site, controller=settings))
    order = ("sorc", "override", listen, "--site", "dairy", "--kw", -2.5, "--for", "1h", "--device")
    until(lambda: answer(*order, "new"))
    until(lambda: metric(metrics, "sorc_power_kw", device="new") == approx(-2.5))
    assert metric(metrics, "sorc_setpoint_kw", device="old") <= 0
    ambiguous = invoke(*order, "battery")
    assert ambiguous.exit_code == 2
    assert "old" in ambiguous.stderr and "new" in ambiguous.stderr
    assert {"old", "new"} <= set(answer("sorc", "probe", document["listen"])["devices"])


@pytest.mark.long
def test_an_endpoint_that_knows_no_units_is_not_taken_for_two(tmp_path, processes):
    listen, plant = free_address(), free_address()
    (tmp_path / "plant").mkdir()
    site = {"name": "home", "demand_kw": 1, "endpoint": plant, "battery": BATTERY}
    processes.start("sorc-sim", "plant", write_scenario(tmp_path / "plant", site))
    with as_first_release(plant) as endpoint:
        settings = {"listen": listen, "dispatch_every": "0.5s", "lease": "4s"}
        believed = site | {"endpoint": endpoint, "battery": PAIR}
        processes.start("sorc", "run", write_scenario(tmp_path, believed, controller=settings))
        until(lambda: "has no battery 'new'" in str(answer("sorc", "status", listen)))
        assert answer("sorc", "probe", plant)["control"] == "safe"
