"""A command gives the same result from a feed as from a file of the same values."""

import asyncio
import json
from datetime import datetime, timedelta

import pytest

from tests.support.books import Books
from tests.support.feed_services import DAY, HOUR, at, energy_charts, spot, stamp
from tests.support.processes import invoke, invoke_json
from tests.support.rig import NOON
from tests.support.scenarios import BATTERY, write_scenario
from tests.support.settling import Office

pytestmark = pytest.mark.long

START = "2024-03-01"
HOME = {"name": "home", "demand_kw": 1, "battery": BATTERY}
TO_SIZE = HOME | {"invest": {"battery": {"cost": 1, "annuity": 0.1}}}


def feed_of(service):
    service.reply = energy_charts()
    return {"feed": "energy-charts", "zone": "DE-LU", "url": service.url}


def file_in(folder):
    hours = range(int(at(START)) - 20 * DAY, int(at(START)) + 20 * DAY, HOUR)
    rows = (f"{stamp(time_s)},{spot(time_s)}\n" for time_s in hours)
    (folder / "spot.csv").write_text("time,price (EUR/MWh)\n" + "".join(rows))
    return {"file": "spot.csv"}


@pytest.mark.parametrize(
    ("command", "site", "options"),
    [
        ("sorc risk", HOME, ("--steps", 24, "--points", 2)),
        ("sorc size", TO_SIZE, ("--days", 3)),
        ("sorc-sim demo", HOME, ("--days", 1)),
    ],
)
def test_a_command_fetches_what_it_needs(tmp_path, service, command, site, options):
    found = []
    for buy in (feed_of(service), file_in(tmp_path), 0.1):
        path = write_scenario(tmp_path, site, grid={"buy_per_kwh": buy})
        printed = invoke(*command.split(), path, "--start", START, *options, "--json").stdout
        found.append(json.loads(printed, parse_float=lambda text: round(float(text), 8)))
    fed, filed, flat = found
    assert fed == filed != flat


def test_settling_fetches_the_tariff_and_the_premium_of_its_period(tmp_path, service):
    found = []
    for name in ("fed", "filed"):
        (folder := tmp_path / name).mkdir()
        price = feed_of(service) if name == "fed" else file_in(folder)
        market = {"scheme": "premium", "premium_per_kwh": price}
        office = Office(folder, {"farm": {}, "shop": {}}, market, grid={"buy_per_kwh": price})
        office.receive({"farm": [-3, -3], "shop": [4, 2]}, datetime.fromisoformat(f"{START}T00Z"))
        found.append(office.settle("--book")["sites"])
    assert found[0] == found[1]
    bills, premium = 4 * 0.1 + 2 * 0.101 - 6 * 0.05, 3 * 0.1 + 2 * 0.101
    assert sum(float(each["total"]) for each in found[0].values()) == pytest.approx(bills - premium)


async def test_a_correction_is_priced_from_the_cache_and_asks_nothing(
    tmp_path, service, time_machine
):
    time_machine.move_to(NOON + timedelta(hours=3))
    books, start = Books(tmp_path), NOON
    books.edit(grid={"buy_per_kwh": feed_of(service)})
    await asyncio.to_thread(invoke_json, "sorc", "check", books.scenario.path, "--start", start)
    async with books.running():
        pass
    service.requests.clear()
    step = "--site", "shop", "--start", start.isoformat(), "--import-kwh", 4, "--export-kwh", 0
    await asyncio.to_thread(invoke_json, "sorc", "correct", books.scenario.path, *step)
    assert books.billed() == pytest.approx((4, 4 * spot(start.timestamp()) / 1000))
    assert not service.requests
