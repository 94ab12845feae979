"""Where PostgreSQL differs from SQLite, and a store on it must not."""

import math
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import timedelta
from threading import Barrier

import numpy as np
import pytest

from controller.devices.meters import MeterReading
from controller.inputs.scenario.tables import ControllerTable
from controller.inputs.series.series import Timeline
from controller.loop.journal.writing import StoredJournal
from controller.loop.recorder import PushedSeries
from controller.runtime.store import remote
from controller.runtime.store.database import (
    CONTROLLER_STORE,
    MARKET_STORE,
    StoreError,
    open_database,
    reading_database,
    reading_unmigrated,
)
from controller.runtime.store.places import Remote, place_of
from tests.support.postgres import private_server, shared_server
from tests.support.processes import free_address, invoke, invoke_json, until
from tests.support.reference import ROOT
from tests.support.rig import NOON
from tests.support.scenarios import write_scenario

SECRET = "hunter2"
RUN = "INSERT INTO runs VALUES (?, 'ours', 0)"


@pytest.fixture
def place(either_store, tmp_path):
    return place_of(either_store, tmp_path, CONTROLLER_STORE)


@pytest.mark.parametrize(
    "url",
    [
        f"postgresql://sorc:{SECRET}@127.0.0.1/sorc",
        f"postgres://sorc:a/b?{SECRET}@127.0.0.1/sorc",
        f"postgresql://127.0.0.1/sorc?sslmode=require&password={SECRET}",
        f"postgresql://127.0.0.1/sorc?pass%77ord={SECRET}",
        f"postgresql://127.0.0.1/sorc?sslpassword={SECRET}",
        f"host=127.0.0.1 password = {SECRET}",
        f"mysql://sorc:{SECRET}@127.0.0.1/sorc",
    ],
)
def test_a_password_in_the_url_is_refused_and_not_repeated(tmp_path, url):
    result = invoke("sorc", "trace", write_scenario(tmp_path, controller={"store": url}))
    assert (result.exit_code, "PGPASSWORD" in result.stderr) == (2, True)
    assert SECRET not in result.output


@pytest.mark.parametrize("slip", ["store = {}", 'store = ["{}"]', 'store = "{}'])
@pytest.mark.parametrize("url", ["sorc:{}@127.0.0.1/sorc", "127.0.0.1/sorc?password={}"])
def test_nor_is_it_repeated_in_an_error_about_its_line(tmp_path, slip, url):
    line = slip.format(f"postgresql://{url.format(SECRET)}")
    (path := tmp_path / "scenario.toml").write_text(f"[controller]\n{line}\n")
    result = invoke("sorc", "trace", path)
    assert "127.0.0.1/sorc" in result.stderr
    assert SECRET not in result.stderr


@pytest.mark.parametrize(
    ("url", "code", "words"),
    [
        ("store.sqlite", 2, "must be a URL such as"),
        ("", 2, "must be a URL such as"),
        ("postgresql://{}/sorc?colour=red", 2, "controller.store: invalid URI query parameter"),
        ("postgresql://{}/sorc", 1, "Connection refused"),
    ],
)
def test_a_wrong_url_is_explained(tmp_path, url, code, words):
    path = write_scenario(tmp_path, controller={"store": url.format(free_address())})
    result = invoke("sorc", "trace", path)
    assert (result.exit_code, words in result.stderr) == (code, True), result.stderr


def test_only_postgresql_needs_the_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "psycopg", None)
    monkeypatch.delitem(sys.modules, "controller.runtime.store.postgres", raising=False)
    with open_database(tmp_path / "state" / CONTROLLER_STORE):
        invoke_json("sorc", "backup", write_scenario(tmp_path), tmp_path / "copy")
    path = write_scenario(tmp_path, controller={"store": f"postgresql://{free_address()}/sorc"})
    result = invoke("sorc", "trace", path)
    assert (result.exit_code, "sorc[postgres]" in result.stderr) == (2, True)


@pytest.mark.long
def test_the_password_comes_from_the_environment_and_goes_nowhere_else(
    tmp_path, monkeypatch, processes
):
    with private_server(SECRET) as server:
        path = write_scenario(tmp_path, controller={"store": server.new_database()})
        monkeypatch.setenv("PGPASSWORD", f"not {SECRET}")
        refused = invoke("sorc", "trace", path)
        assert (refused.exit_code, "PGPASSWORD" in refused.stderr) == (1, True)
        monkeypatch.setenv("PGPASSWORD", SECRET)
        controller = processes.start("sorc", "run", path)
        until(lambda: "controlling" in processes.log(controller))
        invoke_json("sorc", "backup", path, tmp_path / "copy")
        server.stop()
        controller.terminate()
        controller.wait(60)
    assert SECRET not in refused.output
    files = [file for file in tmp_path.rglob("*") if file.is_file()]
    assert {".log", ".sqlite"} <= {file.suffix for file in files}
    assert not [file for file in files if SECRET.encode() in file.read_bytes()]


async def test_values_come_back_as_they_went_and_sort_by_their_bytes(place):
    texts = ["", "a", "B", "é", "a\0b", "a\1", "a\1\1", "a\1\2", "a\2", "%s ? :x \\ '", "😀"]
    floats = [0.1 + 0.2, 1798136085.837168, 5e-324, -1.7976931348623157e308, math.inf, 3.0]
    micros = [2**62, 2**53 + 1, -(2**31) - 1]
    with open_database(place) as database:
        await database.write(
            [("INSERT INTO members VALUES (?)", (text,)) for text in texts]
            + [("INSERT INTO unsettled VALUES (?)", (each,)) for each in floats]
            + [("INSERT INTO shares VALUES (0, ?, ?)", (str(each), each)) for each in micros]
            + [("INSERT INTO orders VALUES (0, '', '', '?', NULL, ?, ?)", (math.nan, True))]
        )

        async def column(query, *values):
            return [value for (value,) in await database.read(query, *values)]

        assert await column("SELECT site FROM members ORDER BY site") == sorted(texts)
        assert await column("SELECT start FROM unsettled ORDER BY start") == sorted(floats)
        for each in floats:
            assert await column("SELECT start FROM unsettled WHERE start = ?", each) == [each]
        assert repr(await column("SELECT sum(micros) FROM shares")) == repr([sum(micros)])
        assert await database.read("SELECT * FROM orders") == [(0, "", "", "?", None, None, 1)]


async def test_a_refused_write_leaves_nothing_and_spoils_no_later_one(place):
    with open_database(place) as database:
        for bad in ((RUN, (1,)), ("INSERT INTO auctions VALUES (0, ?)", (math.nan,))):
            with pytest.raises(StoreError, match="refused a record"):
                await database.write([(RUN, (1,)), bad])
        await database.write([(RUN, (2,))])
        assert await database.read("SELECT number FROM runs") == [(2,)]


async def test_a_reader_keeps_one_view_and_cannot_write(place):
    with open_database(place) as database:
        with reading_database(place) as store:
            store.execute("BEGIN")
            assert not store.execute("SELECT number FROM runs").fetchall()
            await database.write([(RUN, (1,))])
            assert not store.execute("SELECT number FROM runs").fetchall()
        with pytest.raises(StoreError, match=r"read-?only"), reading_database(place) as store:
            store.execute(RUN, (2,))


async def test_old_records_and_withdrawn_prices_go(place, tmp_path):
    every, path = timedelta(minutes=30), write_scenario(tmp_path, controller={"state_dir": "."})
    settings = ControllerTable(retention="1h", dispatch_every="30min", lease="1h")
    timeline = Timeline.regular(NOON.timestamp(), 3600, np.ones(1))
    with open_database(place) as database:
        journal = StoredJournal(database, settings)
        quantities = ("buy_per_kwh", "demand_kw", "upper_kwh")
        await journal.keep_series([PushedSeries(NOON, "", each, timeline) for each in quantities])
        await journal.forget_prices()
        for n in range(12):
            await journal.keep_readings("home", [MeterReading(NOON + n * every, n)])
            for _ in range(3):
                await journal.commit(NOON + n * every)
        await journal.close()
        left = await database.read("SELECT quantity FROM pushed_series ORDER BY rowid")
    assert left == [("demand_kw",), ("upper_kwh",)]
    powers = [r["power_kw"] for r in invoke_json("sorc", "trace", path, "--readings")["readings"]]
    assert powers == list(range(12))[-len(powers) :]
    assert 2 <= len(powers) <= 5


@pytest.mark.long
def test_the_ledger_is_append_only(postgres_url):
    place = Remote(postgres_url, MARKET_STORE)
    with open_database(place), closing(place.connection()) as store:
        for table in ("entries", "settlements", "meter_totals", "trades", "shares", "steps"):
            for change in ("UPDATE {} SET start = 0", "DELETE FROM {}", "TRUNCATE {}"):
                with pytest.raises(StoreError, match="append-only"):
                    store.execute(change.format(table))


def with_version_1(place):
    with (
        reading_unmigrated(ROOT / "tests/promises/store-1" / CONTROLLER_STORE) as old,
        closing(place.connection()) as store,
        store,
    ):
        store.execute("BEGIN IMMEDIATE")
        remote.copy_in(store, old, 1)
        return old.execute("SELECT count(*) FROM entries").fetchone()


@pytest.mark.long
@pytest.mark.parametrize("older", [False, True])
def test_services_that_start_at_once_make_or_migrate_one_store(postgres_url, older):
    place, together = Remote(postgres_url, CONTROLLER_STORE), Barrier(4, timeout=60)
    entries = with_version_1(place) if older else (0,)

    def start(_):
        together.wait()
        with open_database(place) as database:
            together.wait()
            query = "SELECT count(*) FROM entries JOIN steps USING (start)"
            return database.look_at_start(lambda store: store.execute(query).fetchone())

    with ThreadPoolExecutor(4) as threads:
        assert list(threads.map(start, range(4))) == [entries] * 4


@pytest.mark.long
def test_a_store_is_not_migrated_under_an_older_service_nor_opened_by_one(postgres_url):
    with_version_1(place := Remote(postgres_url, CONTROLLER_STORE))
    with closing(place.connection()) as older:
        older.claim(alone=False)
        with pytest.raises(StoreError, match="stop that one first"), open_database(place):
            pass
    shared_server().run("UPDATE sorc_controller.version SET number = 99", postgres_url)
    with pytest.raises(StoreError, match="upgrade sorc"), open_database(place):
        pass


@pytest.mark.long
async def test_a_writer_that_freezes_loses_its_turn_and_its_write(postgres_url):
    place = Remote(postgres_url, CONTROLLER_STORE)
    with open_database(place) as database, closing(place.connection()) as frozen:
        with pytest.raises(StoreError), frozen:
            frozen.execute("BEGIN IMMEDIATE")
            frozen.execute(RUN, (1,))
            await database.write([(RUN, (2,))])
        assert await database.read("SELECT number FROM runs") == [(2,)]
