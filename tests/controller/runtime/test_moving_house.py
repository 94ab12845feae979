"""Backup and restore between SQLite and PostgreSQL."""

import json
import shutil
import sqlite3
from contextlib import closing
from datetime import timedelta

import pytest

from controller.inputs.scenario import load_scenario
from controller.runtime.store.database import (
    CONTROLLER_STORE,
    MARKET_STORE,
    StoreError,
    open_database,
    reading_file,
)
from controller.runtime.store.dialect import tables
from controller.runtime.store.places import Remote
from controller.service.running import serve_controller
from simulators.runs.community import SimulatedCommunity
from simulators.runs.in_process import DirectLinks
from tests.support.books import HOUR, Books
from tests.support.processes import invoke, invoke_json
from tests.support.reference import ROOT
from tests.support.rig import NOON
from tests.support.scenarios import write_scenario

pytestmark = pytest.mark.long

ORDER = "INSERT INTO orders VALUES (?, ?, 'home', ?, NULL, NULL, NULL)"


def contents(file):
    """Each row with its place in the order, and with the types of its values."""
    with reading_file(file) as store:
        return {
            name: [
                repr(tuple(row))
                for row in store.execute(f"SELECT {'rowid, ' * table.has_rowid}* FROM {name}")
            ]
            for name, table in tables().items()
        }


def naming(path, url):
    """A copy of the scenario, with that store."""
    text = path.read_text().replace("[controller]\n", f'[controller]\nstore = "{url}"\n')
    text = text.replace("controller = { ", f'controller = {{ store = "{url}", ')
    assert url in text
    (copy := path.with_name("moved.toml")).write_text(text)
    return copy


def reports(path, site):
    period = ("--from", "2026-06-01", "--to", "2026-06-02")
    commands = invoke_json("sorc", "trace", path, "--last", 999)["commands"]
    return {
        "statement": invoke_json("sorc", "statement", path, "--site", site, *period),
        "readings": invoke_json("sorc", "trace", path, "--readings", "--last", 999),
        "traced": [invoke_json("sorc", "trace", path, "--command", c["id"]) for c in commands[:9]],
        "commands": commands,
    }


def there_and_back(path, url, site, folder):
    moved, state_dir = naming(path, url), load_scenario(path).state_dir
    before = reports(path, site)
    assert before["statement"]["lines"] and before["readings"]["readings"]
    invoke_json("sorc", "backup", path, folder / "there")
    invoke_json("sorc", "restore", moved, folder / "there")
    for file in state_dir.glob("*.sqlite*"):
        file.unlink()
    assert reports(moved, site) == before
    invoke_json("sorc", "backup", moved, folder / "back")
    invoke_json("sorc", "restore", path, folder / "back")
    assert reports(path, site) == before
    for original in (folder / "there").iterdir():
        assert contents(state_dir / original.name) == contents(original)
    return moved


@pytest.mark.parametrize("version", [1, 2])
async def test_a_store_of_any_version_goes_there_and_back_whole(tmp_path, postgres_url, version):
    kept = shutil.copytree(ROOT / f"tests/promises/store-{version}", tmp_path / "kept")
    moved = there_and_back(kept / "community.toml", postgres_url, "café", tmp_path)
    expected = json.loads((kept / "expected.json").read_text())
    assert reports(moved, "café")["statement"]["total"] == expected["statement"]["total"]

    scenario, later = load_scenario(moved), NOON + timedelta(hours=5)
    community = SimulatedCommunity(scenario, scenario.horizon(later))
    async with serve_controller(scenario, community.clock) as running:
        await DirectLinks(running.controller, community).tick(later)
        dairy, cafe = running.controller.status().sites
    assert (cafe.mode, dairy.savings.buy_per_kwh) == ("paused", 0.77)
    assert dairy.usage.orc_run_hours >= 3
    assert len(reports(moved, "café")["commands"]) > len(expected["trace"]["commands"])


async def test_so_do_both_stores_of_a_community_that_has_traded(tmp_path, postgres_url):
    await (books := Books(tmp_path)).run(2 * HOUR)
    with open_database(books.scenario.store(MARKET_STORE)) as market:
        await market.write([(ORDER, (1 / 3, "nul\0, \1\1, tab\t, \\N and\n", "pause"))])
    there_and_back(books.scenario.path, postgres_url, "shop", tmp_path)
    assert sorted(each.name for each in (tmp_path / "back").iterdir()) == [
        CONTROLLER_STORE,
        MARKET_STORE,
    ]


async def test_a_restore_waits_for_the_services_lifts_no_pause_and_keeps_what_it_replaces(
    tmp_path, postgres_url
):
    path = write_scenario(tmp_path, controller={"store": postgres_url})
    assert "holds no store" in invoke("sorc", "backup", path, tmp_path / "copy").stderr
    with open_database(place := Remote(postgres_url, CONTROLLER_STORE)) as database:
        await database.write([(ORDER, (1, "", "resume"))])
        invoke_json("sorc", "backup", path, tmp_path / "copy")
        await database.write([(ORDER, (2, "", "pause")), ("INSERT INTO members VALUES ('x')", ())])
        refused = invoke("sorc", "restore", path, tmp_path / "copy")
        assert (refused.exit_code, "in use" in refused.stderr) == (1, True)
    restored = invoke_json("sorc", "restore", path, tmp_path / "copy")
    assert restored["warnings"] == []
    assert contents(tmp_path / restored["replaced"] / CONTROLLER_STORE)["members"] == ["('x',)"]
    with open_database(place) as database:
        await database.write([(ORDER, (0, "", "limit"))])
        actions = await database.read("SELECT action FROM orders ORDER BY rowid")
        assert actions == [("resume",), ("pause",), ("limit",)]
        assert await database.read("SELECT site FROM members") == []


async def test_a_backup_that_postgresql_refuses_changes_neither_store(tmp_path, postgres_url):
    path = write_scenario(tmp_path, controller={"store": postgres_url})
    with (
        open_database(place := Remote(postgres_url, CONTROLLER_STORE)) as database,
        open_database(Remote(postgres_url, MARKET_STORE)),
    ):
        invoke_json("sorc", "backup", path, tmp_path / "copy")
        await database.write([("INSERT INTO members VALUES ('x')", ())])
    with closing(sqlite3.connect(tmp_path / "copy" / MARKET_STORE)) as copy, copy:
        copy.execute(ORDER, ("no time", "", "pause"))
    refused = invoke("sorc", "restore", path, tmp_path / "copy")
    assert (refused.exit_code, "refused a record" in refused.stderr) == (1, True)
    with open_database(place) as database:
        assert await database.read("SELECT site FROM members") == [("x",)]


def test_a_service_does_not_start_afresh_beside_a_store_that_was_not_moved(tmp_path, postgres_url):
    with open_database(tmp_path / CONTROLLER_STORE):
        pass
    place = Remote(postgres_url, CONTROLLER_STORE, tmp_path)
    with pytest.raises(StoreError, match="sorc restore"), open_database(place):
        pass
    assert not place.exists()
