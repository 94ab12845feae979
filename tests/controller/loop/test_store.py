import sqlite3
from contextlib import closing
from datetime import timedelta

import numpy as np
import pytest
from pytest import approx

from controller.devices.battery import BatteryDevice
from controller.devices.meters import MeterReading
from controller.inputs.series.series import Constant, Timeline
from controller.loop.journal.resuming import begin_run
from controller.loop.orders import Action, Order
from controller.loop.recorder import PushedSeries
from controller.loop.status import AlarmKind, Mode
from controller.runtime.store.database import CONTROLLER_STORE, StoreError, open_database
from controller.runtime.store.schema import MIGRATIONS
from tests.support.processes import invoke, invoke_json
from tests.support.rig import NOON, Rig, stored
from tests.support.scenarios import BATTERY, ORC_PLANT, scenario

NAME = "'); DROP TABLE plans; --"


@pytest.fixture
def rig(tmp_path, workers):
    battery = BATTERY | {"end_value_per_kwh": 0.1}
    return Rig(scenario(tmp_path, {"name": NAME, "demand_kw": 1, "battery": battery}), workers)


@pytest.mark.usefixtures("either_store")
async def test_a_minimum_run_goes_on_through_a_restart(tmp_path, workers):
    site = {"name": "a", "demand_kw": 5, **ORC_PLANT}
    site["orc"] = site["orc"] | {"min_up": "3h", "cost_per_kwh": 0.2}
    tables = {
        "grid": {"buy_per_kwh": [9, *[0.1] * 9]},
        "horizon": {"steps": 10},
        "controller": {"dispatch_every": "30min", "lease": "2h"},
    }
    rig, powers = Rig(scenario(tmp_path, site, **tables), workers), []
    for ticks in (2, 5):
        async with stored(rig):
            for _ in range(ticks):
                await rig.tick()
                powers.append(rig.plant.orc.setpoint_kw)
    assert powers == approx([5, 5, 2, 2, 2, 2, 0])
    assert (rig.plant.orc.starts, rig.status.usage.orc_starts) == (1, 1)


@pytest.mark.usefixtures("either_store")
async def test_orders_prices_throughput_and_history_outlive_a_restart(rig):
    async with stored(rig):
        await rig.tick(4)
        now, used = rig.clock.now(), rig.site.usages
        prices = Timeline.regular(NOON.timestamp(), 3600, np.array([0.7, 0.0]))
        await rig.controller.journal.keep_series([PushedSeries(now, "", "buy_per_kwh", prices)])
        override = (Action.OVERRIDE, BatteryDevice(), -2.0, now + timedelta(hours=1))
        await rig.controller.journal.keep_order(Order(now, "ops", NAME, *override))
    async with stored(rig):
        assert rig.site.usages == used
        assert used["battery"].discharged_kwh > 0
        history = rig.site.forecasts.forecasters["demand_kw"].history
        assert history.at(np.array([NOON.timestamp()])) == approx([1])
        await rig.tick()
        assert rig.site.planner.latest.columns["buy_per_kwh"] == approx([0.7, 0, 0.3, 0.3])
        assert rig.plant.battery.setpoint_kw == -2


@pytest.mark.usefixtures("either_store")
async def test_a_command_can_be_traced_to_its_plan_and_readings(rig):
    async with stored(rig):
        await rig.tick()
        (listed,) = invoke_json("sorc", "trace", rig.scenario.path, "--site", NAME)["commands"]
        assert listed["id"] == rig.endpoint.control(BatteryDevice()).setpoint_id
        assert "unknown for up to a minute" in invoke("sorc", "trace", rig.scenario.path).stdout
    traced = invoke_json("sorc", "trace", rig.scenario.path, "--command", listed["id"])
    assert (traced["power_kw"], traced["outcome"]) == (approx(1), "accepted")
    assert traced["readings"]["battery"]["level_kwh"] == 5
    assert traced["plan"]["columns"]["buy_per_kwh"] == [0.3] * 4
    table = invoke("sorc", "trace", rig.scenario.path).stdout
    assert "discharging" in table
    assert "unknown" not in table


async def test_a_full_disk_is_an_alarm_and_loses_nothing(rig):
    async with stored(rig) as database:
        await rig.tick()
        await database.read("PRAGMA max_page_count = 1")
        many = [MeterReading(NOON - timedelta(seconds=n), 1 / n) for n in range(1, 999)]
        with pytest.raises(StoreError, match=r"disk is full.*Nothing was deleted"):
            await rig.controller.journal.keep_readings(NAME, many)
        await rig.tick(120)
        assert [alarm.kind for alarm in rig.controller.status().alarms] == [AlarmKind.STORE]
        assert (rig.status.mode, rig.endpoint.control(BatteryDevice()).leased) == (Mode.PLAN, True)

        await database.read("PRAGMA max_page_count = 100000")
        await rig.tick()
        assert not rig.controller.status().alarms
        sent = rig.controller.metrics.total(rig.controller.metrics.setpoints, "accepted")
    commands = invoke_json("sorc", "trace", rig.scenario.path, "--last", 999)["commands"]
    assert [command["outcome"] for command in commands] == ["accepted"] * int(sent)


def change(path, script):
    with closing(sqlite3.connect(path)) as connection:
        connection.executescript(script)


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda path: path.write_bytes(b"not a database" * 99), "is damaged"),
        (lambda path: path.write_bytes(path.read_bytes()[:9000]), "is damaged"),
        (lambda path: change(path, "PRAGMA user_version = 99"), "upgrade sorc"),
        (lambda path: change(path, "PRAGMA application_id = 1"), "another program"),
    ],
)
def test_a_store_that_cannot_be_used_is_named_and_left_as_it_is(tmp_path, spoil, words):
    loaded = scenario(tmp_path)
    with open_database(path := loaded.state_dir / CONTROLLER_STORE):
        pass
    spoil(path)
    before = path.read_bytes()
    result = invoke("sorc", "run", loaded.path)
    assert result.exit_code == 1
    assert str(path) in result.stderr
    assert words in result.stderr
    assert path.read_bytes() == before


async def test_a_migration_keeps_the_records_and_is_all_or_nothing(tmp_path, monkeypatch):
    path, adding = tmp_path / CONTROLLER_STORE, "ALTER TABLE runs ADD note TEXT"
    with open_database(path) as database:
        identity = await begin_run(database, NOON)
    monkeypatch.setattr(
        "controller.runtime.store.database.MIGRATIONS", (*MIGRATIONS, f"{adding}; NONSENSE")
    )
    with pytest.raises(StoreError), open_database(path):
        pass
    monkeypatch.setattr("controller.runtime.store.database.MIGRATIONS", (*MIGRATIONS, adding))
    with open_database(path) as database:
        rows = await database.read("SELECT controller_id, note FROM runs")
    assert rows == [(identity.controller_id, None)]


@pytest.mark.usefixtures("either_store")
async def test_what_a_given_forecast_said_outlives_a_restart(rig):
    later_s = np.array([NOON.timestamp() + 3600])
    async with stored(rig):
        rig.site.forecasts.forecasters["demand_kw"].given.series = Constant(3.0)
        await rig.tick(4)
    async with stored(rig):
        given = rig.site.forecasts.forecasters["demand_kw"].given
        assert given.series is None and given.foretold.at(later_s) == approx([3])
