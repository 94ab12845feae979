"""What the store keeps, when it writes, and how it gives room back."""

import json
import os
import random
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest
from pytest import approx

from benchmarks.store import SITES, live_through, noisy_scenario
from controller.devices.meters import MeterReading
from controller.devices.orc import ORC
from controller.devices.orc.runs import OrcUsage
from controller.inputs.scenario.tables import ControllerTable
from controller.loop.journal.packing import pack, unpack
from controller.loop.journal.records import Record
from controller.loop.journal.writing import StoredJournal
from controller.market.ledger.records import MeterTotal
from controller.runtime.store.database import (
    CONTROLLER_STORE,
    StoreError,
    open_database,
    reading_database,
)
from controller.runtime.store.places import place_of
from controller.runtime.store.schema import MIGRATIONS
from solver.inputs import Commodity
from tests.support.processes import invoke, invoke_json
from tests.support.reference import ROOT
from tests.support.rig import NOON, Rig, stored
from tests.support.scenarios import BATTERY, ORC_PLANT, scenario, write_scenario

MINUTE, HOUR = timedelta(minutes=1), timedelta(hours=1)
PERIOD = ("--from", "2026-06-01", "--to", "2026-06-02")


def trace(path, *options):
    return invoke_json("sorc", "trace", path, *options)


def version_1(folder):
    return shutil.copytree(ROOT / "tests/promises/store-1", folder / "kept") / "community.toml"


@pytest.mark.long
async def test_a_noisy_site_keeps_under_2_mb_a_day(tmp_path):
    loaded = noisy_scenario(
        tmp_path, SITES["ORC, PV and battery, each commanded at every dispatch"]
    )
    commands, _, _ = await live_through(loaded, HOUR + MINUTE)
    with reading_database(loaded.state_dir / CONTROLLER_STORE) as store:
        sizes = "SELECT total(length(records)) FROM packs UNION ALL SELECT total(length(plan))"
        kept = sum(size for (size,) in store.execute(f"{sizes} FROM plans"))
    assert commands > 2 * 720
    assert 5000 < kept < 2e6 / 24
    assert len(trace(loaded.path, "--last", 9999)["commands"]) == commands


@pytest.mark.usefixtures("either_store")
async def test_each_command_is_on_record_before_it_is_sent_and_stays_traceable(tmp_path, workers):
    sites = [{"name": name, "demand_kw": 1, "battery": BATTERY, **ORC_PLANT} for name in "ab"]
    timing = {"dispatch_every": "5min", "lease": "10min"}
    rig, sent = Rig(scenario(tmp_path, *sites, controller=timing), workers), []
    path = rig.scenario.path

    def watched(command):
        async def checked(device, setpoint):
            traced = trace(path, "--command", setpoint.id)
            assert traced["power_kw"] == approx(setpoint.power_kw, abs=1e-4)
            sent.append(traced)
            return await command(device, setpoint)

        return checked

    for endpoint in rig.community.endpoints:
        endpoint.command = watched(endpoint.command)
    for ticks in (8, 3):
        async with stored(rig) as database:
            await rig.tick(ticks)
            assert await database.read("SELECT 1 FROM packs, recent")
    listed = trace(path, "--last", 999)["commands"]
    assert [command["id"] for command in listed] == [command["id"] for command in sent]
    assert trace(path, "--last", 15)["commands"] == listed[-15:]
    assert trace(path, "--site", "b")["commands"] == [c for c in listed if c["site"] == "b"][-20:]
    for before in sent:
        after = trace(path, "--command", before["id"])
        assert all([after["outcome"], after["plan"], after["readings"]])
        assert after | dict.fromkeys(("outcome", "outcome_reason", "target_kw")) == before
    assert invoke("sorc", "trace", path, "--command", "9" * 30 + "-1").exit_code == 2


def test_packing_loses_nothing():
    chance = random.Random(1)
    pools = [[0, 7, -(2**70)], [0.1, -2.5003], [1 / 3, 1e300], [True, None, "é", 1, 1.0]]
    records = [
        Record("reading", chance.choice("ab"), {str(n): chance.choice(pools[n]) for n in names})
        for names in (chance.sample(range(4), chance.randrange(5)) for _ in range(300))
    ]
    assert json.dumps(list(unpack(pack(records)))) == json.dumps(records)


async def test_a_dispatch_is_one_transaction_and_state_waits_at_most_a_minute(tmp_path, workers):
    rig, statements = Rig(scenario(tmp_path), workers), []
    async with stored(rig) as database:
        await rig.tick(2)
        await database.look(lambda store: store.set_trace_callback(statements.append))
        await rig.tick(36)
        assert statements.count("COMMIT") <= 36 / 2
        assert sum("INTO usage" in statement for statement in statements) == 3


async def test_a_steps_total_is_written_at_once(tmp_path, either_store):
    with open_database(place_of(either_store, tmp_path, CONTROLLER_STORE)) as database:
        journal = StoredJournal(database, ControllerTable())
        await journal.commit(NOON)
        total = MeterTotal("home", Commodity.POWER, NOON - HOUR, NOON, 3.0, 0.0, None)
        journal.note_total(total, sent=False)
        await journal.commit(NOON)
        assert await database.read("SELECT import_kwh FROM unsent_totals") == [(3,)]


async def orc_usage(database):
    [(devices,)] = await database.read("SELECT devices FROM usage")
    return json.loads(devices)["orc"]


async def test_a_switch_of_the_orc_is_written_at_once_and_outlasts_a_full_disk(
    tmp_path, monkeypatch
):
    monkeypatch.setattr("controller.loop.journal.writing._MOST_WAITING_BYTES", 0)
    path = write_scenario(tmp_path)
    with open_database(tmp_path / "state" / CONTROLLER_STORE) as database:
        journal, usage = StoredJournal(database, ControllerTable()), OrcUsage(orc_running=False)
        for noted in (usage, replace(usage, orc_running=True, orc_switched_at=NOON)):
            journal.note_usage("home", {ORC: noted})
            await journal.commit(NOON)
            assert (await orc_usage(database))["orc_running"] == noted.orc_running

        await journal.keep_readings("home", [MeterReading(NOON, 1.0)])
        await database.read("PRAGMA query_only = ON")
        journal.note_usage("home", {ORC: replace(usage, orc_starts=9)})
        for minute in range(1, 100):
            journal.note_reading("home", MeterReading(NOON + minute * MINUTE, 2.0))
            with pytest.raises(StoreError, match="cannot be used"):
                await journal.commit(NOON + minute * MINUTE)
        await database.read("PRAGMA query_only = OFF")
        await journal.commit(NOON + 100 * MINUTE)
        assert (await orc_usage(database))["orc_starts"] == 9
    powers = [each["power_kw"] for each in trace(path, "--readings", "--last", 999)["readings"]]
    assert powers[0] == 1
    assert 1 < len(powers) < 40


async def test_the_usage_of_a_device_that_has_left_is_kept(tmp_path, either_store):
    with open_database(place_of(either_store, tmp_path, CONTROLLER_STORE)) as database:
        for device in ("orc", "orc:2", "orc:2"):
            journal = StoredJournal(database, ControllerTable())
            for starts in (1, len(device)):
                journal.note_usage("home", {device: OrcUsage(orc_starts=starts)})
            await journal.close()
        [(devices,)] = await database.read("SELECT devices FROM usage")
    kept = {device: usage["orc_starts"] for device, usage in json.loads(devices).items()}
    assert kept == {"orc": 3, "orc:2": 5}


async def run_for(store, hours, retention, start=NOON, pushing=0):
    """Commits each half hour, with so many pushed readings."""
    chance, every = random.Random(1), 30 * MINUTE
    settings = ControllerTable(retention=retention, dispatch_every="30min", lease="1h")
    with open_database(store) as database:
        journal = StoredJournal(database, settings)
        for now in (start + n * every for n in range(2 * hours)):
            times = (now + timedelta(seconds=n) for n in range(pushing))
            await journal.keep_readings("home", [MeterReading(t, chance.random()) for t in times])
            for _ in range(4):
                await journal.commit(now)
        await journal.close()


@pytest.mark.long
async def test_a_lower_retention_gives_the_disk_back_and_a_wrong_clock_does_not(tmp_path):
    path, store = write_scenario(tmp_path), tmp_path / "state" / CONTROLLER_STORE
    await run_for(store, 48, "7d", pushing=1500)
    full = store.stat().st_size
    await run_for(store, 1, "7d", NOON + timedelta(days=3650))
    assert store.stat().st_size >= full
    await run_for(store, 1, "3h", NOON + 48 * HOUR)
    assert store.stat().st_size < full / 3
    assert 4 * 1500 <= len(trace(path, "--readings", "--last", 99_999)["readings"]) <= 8 * 1500


async def test_so_it_is_for_the_records_of_version_1(tmp_path):
    store = (path := version_1(tmp_path)).with_name(CONTROLLER_STORE)
    with closing(sqlite3.connect(store)) as old, old:
        times = (NOON.timestamp() - 60 * n for n in range(1, 7000))
        rows = ((time_s, json.dumps({"power_kw": "1" * 300})) for time_s in times)
        old.executemany("INSERT INTO readings VALUES (?, 'dairy', 'meter', ?)", rows)
    await run_for(store, 1, "7d", NOON + timedelta(days=3650))
    full = store.stat().st_size
    assert len(trace(path, "--readings", "--last", 9999)["readings"]) == 6999 + 45
    await run_for(store, 1, "6h", NOON + 5 * HOUR)
    assert store.stat().st_size < full / 4
    assert len(commands := trace(path)["commands"]) == 18
    assert trace(path, "--command", commands[0]["id"])["plan"]["columns"]


async def test_a_start_reads_no_old_record_and_damage_is_named_where_it_is_met(tmp_path):
    path, store = write_scenario(tmp_path), tmp_path / "state" / CONTROLLER_STORE
    await run_for(store, 4, "7d", pushing=1500)
    content = store.read_bytes()
    page = content.index(b"\xfd7zXZ") // 1024 * 1024
    store.write_bytes(content[:page] + b"\xff" * 1024 + content[page + 1024 :])
    with open_database(store):
        pass
    for command in (("trace", path, "--readings", "--last", 99_999), ("backup", path, tmp_path)):
        result = invoke("sorc", *command)
        assert (result.exit_code, "is damaged" in result.stderr) == (1, True)


def test_a_store_of_version_1_is_read_backed_up_and_restored_as_it_is(tmp_path):
    store = (path := version_1(tmp_path)).with_name(CONTROLLER_STORE)
    before, expected = store.read_bytes(), json.loads(path.with_name("expected.json").read_text())
    assert trace(path, "--last", 2) == expected["trace"]
    statement = invoke_json("sorc", "statement", path, "--site", "café", *PERIOD)
    assert statement["total"] == expected["statement"]["total"]
    with reading_database(store) as reading:
        assert reading.execute("PRAGMA user_version").fetchone()[0] == len(MIGRATIONS)
    (copy,) = invoke_json("sorc", "backup", path, tmp_path / "copy")["stores"]
    assert store.read_bytes() == before
    with closing(sqlite3.connect(copy)) as backup:
        assert backup.execute("PRAGMA user_version").fetchone() == (1,)
    with open_database(store):
        pass
    invoke_json("sorc", "restore", path, tmp_path / "copy")
    with open_database(store):
        assert trace(path, "--last", 2) == expected["trace"]


# Python may be installed where only root can read, so root's rights go after a first run.
AS_A_READER = """
import json, os, sys
from tests.support.processes import invoke
def run(path):
    results = invoke("sorc", "trace", path, "--readings"), invoke(
        "sorc", "statement", path, "--site", "café", *sys.argv[3:])
    return [result.output for result in results]
run(sys.argv[1])
if os.getuid() == 0:
    os.setgroups([]), os.setgid(65534), os.setuid(65534)
print(json.dumps(run(sys.argv[2])))
"""


@pytest.mark.parametrize("controller", ["running", "stopped", "killed", "killed, index lost"])
@pytest.mark.long
async def test_a_user_who_may_only_read_gets_statements_and_traces(tmp_path, controller):
    with TemporaryDirectory() as name:
        store = (path := version_1(Path(name))).with_name(CONTROLLER_STORE)
        with open_database(store) as database:
            journal = StoredJournal(database, ControllerTable())
            await journal.keep_readings("dairy", [MeterReading(NOON + 9 * HOUR, 12.345)])
            if controller == "running":
                outputs = read_only(path, tmp_path)
            left = {file: file.read_bytes() for file in path.parent.glob("*.sqlite*")}
        if controller.startswith("killed"):
            for file, content in left.items():
                file.write_bytes(content)
        if controller.endswith("index lost"):
            store.with_suffix(".sqlite-shm").unlink()
        if controller != "running":
            outputs = read_only(path, tmp_path)
    assert "power_kw 12.345" in outputs[0]
    assert "1.37" in outputs[1]


def read_only(path, tmp_path):
    files = list(path.parent.iterdir())
    for file in files:
        file.chmod(0o444)
    path.parent.parent.chmod(0o755)
    path.parent.chmod(0o555)
    command = [sys.executable, "-c", AS_A_READER, version_1(tmp_path), path, *PERIOD]
    done = subprocess.run(command, capture_output=True, text=True, cwd=ROOT, check=False)
    path.parent.chmod(0o755)
    assert done.returncode == os.EX_OK, done.stderr
    assert sorted(path.parent.iterdir()) == sorted(files)
    return json.loads(done.stdout)
