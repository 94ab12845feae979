"""Stores that earlier versions wrote. Add a folder for each schema version, and change none."""

import json
import shutil
import sqlite3
from contextlib import closing
from datetime import timedelta
from pathlib import Path

import pytest

from controller.inputs.scenario import load_scenario
from controller.runtime.store.database import CONTROLLER_STORE, open_database
from controller.runtime.store.schema import MIGRATIONS
from controller.service.running import serve_controller
from simulators.runs.community import SimulatedCommunity
from simulators.runs.in_process import DirectLinks
from tests.support.processes import eventually, fetch, invoke_json
from tests.support.rig import NOON


@pytest.fixture(params=range(1, len(MIGRATIONS) + 1))
def path(request, tmp_path):
    kept = Path(__file__).with_name(f"store-{request.param}")
    return shutil.copytree(kept, tmp_path / "kept") / "community.toml"


def within(found, expected):
    """Later versions may add keys."""
    if isinstance(expected, dict):
        return {key: within(found[key], value) for key, value in expected.items()}
    if isinstance(expected, list):
        return [within(*pair) for pair in zip(found, expected, strict=True)]
    return found


def test_it_opens_whole(path):
    expected = json.loads(path.with_name("expected.json").read_text(encoding="utf-8"))
    with open_database(store := path.with_name(CONTROLLER_STORE)):
        pass
    with closing(sqlite3.connect(store)) as connection:
        counting = "SELECT count(*) FROM {}".format
        rows = {
            table: connection.execute(counting(table)).fetchone()[0] for table in expected["rows"]
        }
    period = ("--from", "2026-06-01", "--to", "2026-06-02")
    found = {
        "statement": invoke_json("sorc", "statement", path, "--site", "café", *period),
        "trace": invoke_json("sorc", "trace", path, "--last", 2),
        "rows": rows,
    }
    assert within(found, expected) == expected


async def test_a_controller_carries_on_from_it(path):
    scenario, later = load_scenario(path), NOON + timedelta(hours=5)
    community = SimulatedCommunity(scenario, scenario.horizon(later))
    async with serve_controller(scenario, community.clock) as running:
        await DirectLinks(running.controller, community).tick(later)
        dairy, cafe = running.controller.status().sites
    assert cafe.mode == "paused"
    assert "an override asks -1 kW of the battery" in dairy.reason
    assert dairy.savings.buy_per_kwh == 0.77
    assert dairy.usage.orc_run_hours >= 3


@pytest.mark.parametrize("path", range(2, len(MIGRATIONS) + 1), indirect=True)
async def test_the_live_page_shows_its_past(path):
    scenario, later = load_scenario(path), NOON + timedelta(hours=5)
    community = SimulatedCommunity(scenario, scenario.horizon(later))
    community.clock.set(later)

    def demand_kw():
        page = json.loads(fetch(f"{running.web_url}/page.json?site=caf%C3%A9"))
        traces = (trace for block in page["blocks"] for trace in block.get("traces", ()))
        return [kw for each in traces if each["name"] == "Demand" for kw in each["y"] if kw]

    async with serve_controller(scenario, community.clock) as running:
        await eventually(lambda: demand_kw() == [2, 6, 3, 5], 10)
