import sqlite3
from contextlib import closing

import pytest

from controller.runtime.store.database import CONTROLLER_STORE, MARKET_STORE, open_database
from tests.support.processes import invoke, invoke_json
from tests.support.reference import ROOT
from tests.support.scenarios import write_scenario


@pytest.fixture
def path(tmp_path):
    return write_scenario(tmp_path, grid={"buy_per_kwh": {"file": "lost.csv"}})


def runs(store):
    with closing(sqlite3.connect(store)) as connection:
        return [number for (number,) in connection.execute("SELECT number FROM runs")]


async def note_run(database, number):
    await database.write([("INSERT INTO runs VALUES (?, 'ours', 0)", (number,))])


async def test_a_backup_of_open_stores_is_restored_and_what_it_replaces_is_kept(path, tmp_path):
    store, folder = tmp_path / "state" / CONTROLLER_STORE, tmp_path / "backups/monday"
    with open_database(store) as database, open_database(store.with_name(MARKET_STORE)):
        await note_run(database, 1)
        invoke_json("sorc", "backup", path, folder)
        await note_run(database, 2)
        refused = invoke("sorc", "restore", path, folder)
        assert (refused.exit_code, "in use" in refused.stderr) == (1, True)
        crashed = {file: file.read_bytes() for file in store.parent.glob(f"{CONTROLLER_STORE}*")}
    assert sorted(file.name for file in folder.iterdir()) == [CONTROLLER_STORE, MARKET_STORE]
    for file, content in crashed.items():  # With its write-ahead log, as after `kill -9`.
        file.write_bytes(content)

    restored = invoke_json("sorc", "restore", path, folder)
    assert runs(store) == [1]
    assert runs(f"{restored['replaced']}/{CONTROLLER_STORE}") == [1, 2]
    with open_database(store) as database:
        await note_run(database, 3)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda good: good[: len(good) // 2], "damaged"),
        (lambda good: good[:4096] + b"\xff" * (len(good) - 4096), "damaged"),
        (lambda good: b"", "empty"),
        (lambda good: good[:60] + b"\0\0\0\x63" + good[64:], "schema version 99"),
    ],
)
async def test_a_bad_backup_changes_nothing(path, tmp_path, spoil, cause):
    store, folder = tmp_path / "state" / CONTROLLER_STORE, tmp_path / "backup"
    with open_database(store) as database:
        await note_run(database, 1)
    (copy,) = invoke_json("sorc", "backup", path, folder)["stores"]
    (folder / CONTROLLER_STORE).write_bytes(spoil((folder / CONTROLLER_STORE).read_bytes()))
    result = invoke("sorc", "restore", path, folder)
    assert (result.exit_code, cause in result.stderr, copy in result.stderr) == (2, True, True)
    assert runs(store) == [1]
    assert not [each for each in store.parent.iterdir() if each.is_dir()]


def test_wrong_folders_are_refused(path, tmp_path):
    def refusal(command, folder):
        result = invoke("sorc", command, path, tmp_path / folder)
        assert result.exit_code == 2
        return result.stderr

    assert "holds no store" in refusal("backup", "copy")
    with open_database(tmp_path / "state" / CONTROLLER_STORE):
        invoke_json("sorc", "backup", path, tmp_path / "copy")
    assert "is there already" in refusal("backup", "copy")
    assert "holds no store" in refusal("restore", "other")
    assert "state_dir itself" in refusal("restore", "state")


async def test_a_restore_lifts_no_pause_or_says_that_it_may_have(path, tmp_path):
    store, pause = (
        tmp_path / "state" / CONTROLLER_STORE,
        (9.0, "", "home", "pause", None, None, None),
    )
    with open_database(store) as database:
        invoke_json("sorc", "backup", path, tmp_path / "copy")
        await database.write([("INSERT INTO orders VALUES (?, ?, ?, ?, ?, ?, ?)", pause)])
    assert invoke_json("sorc", "restore", path, tmp_path / "copy")["warnings"] == []
    with open_database(store) as database:
        assert await database.read("SELECT * FROM orders") == [pause]
    store.write_text("damaged" * 1000)
    assert "pause" in invoke("sorc", "restore", path, tmp_path / "copy").stdout


def test_the_backup_of_another_community_is_refused(path):
    result = invoke("sorc", "restore", path, ROOT / "tests/promises/store-1")
    assert (result.exit_code, "another community" in result.stderr) == (2, True)


async def test_a_limit_that_was_pruned_before_the_backup_does_not_come_back(path, tmp_path):
    store, limit = (
        tmp_path / "state" / CONTROLLER_STORE,
        "INSERT INTO orders VALUES (?, '', '', 'limit', NULL, 1, 0)",
    )
    with open_database(store) as database:
        await database.write([(limit, (2,))])
        invoke_json("sorc", "backup", path, tmp_path / "copy")
        await database.write([(limit, (1,)), (limit, (3,))])
    invoke_json("sorc", "restore", path, tmp_path / "copy")
    with open_database(store) as database:
        assert await database.read("SELECT time FROM orders ORDER BY rowid") == [(2,), (3,)]
