"""`sorc settle` on good, corrected and faulty files, with and without a service running."""

import asyncio
import subprocess
import sys
from datetime import UTC, datetime

import pytest
from pytest import approx

from controller.inputs.scenario import load_scenario
from controller.service.running import run_market
from tests.support.books import HOUR, Books
from tests.support.processes import free_address, invoke
from tests.support.rig import NOON
from tests.support.settling import PREMIUM, PRO_RATA, Office

pytestmark = pytest.mark.usefixtures("either_store", "solving_in_place")

PAIR = {"farm": {}, "shop": {}}
DIES_BEFORE_THE_COMMIT = """
import os, signal
from controller.cli import app
from controller.market.ledger.additions import Additions
write = Additions.write
Additions.write = lambda *given: (write(*given), os.kill(os.getpid(), signal.SIGKILL))
app()
"""


@pytest.fixture
def office(tmp_path):
    return Office(tmp_path, PAIR, PRO_RATA).receive({"farm": [-10] * 3, "shop": [4, 4, 4]})


def test_a_statement_before_any_booking_says_to_book(office):
    assert "`sorc settle --book`" in " ".join(
        invoke("sorc", "statement", office.path).stderr.split()
    )


@pytest.mark.parametrize("whose", [(), ("--site", "shop")])
def test_a_statement_counts_the_days_that_have_nothing_booked(office, whose):
    def printed(since, until):
        return invoke(
            "sorc", "statement", office.path, "--from", since, "--to", until, *whose
        ).stdout

    office.settle("--book")
    assert "nothing booked" not in printed("2026-06-01", "2026-06-02")
    assert "booked: 29 of 30, the first on 2026-06-02." in printed("2026-06-01", "2026-07-01")
    assert "booked: 1 of 2, the first on 2026-05-31." in printed("2026-05-31", "2026-06-02")


def test_it_shows_the_differences_and_books_once(office):
    shown = office.settle()
    assert (shown["sites"]["shop"]["new_steps"], shown["sites"]["shop"]["total"]) == (3, "1.800000")
    assert not (office.folder / "state").exists()
    assert office.settle("--book")["sites"] == shown["sites"]
    before = office.stored()
    assert not office.settle("--book")["changes"]
    assert office.stored() == before


def test_a_corrected_file_adds_adjusting_entries(office):
    office.settle("--book")
    before = set(office.rows("entries"))
    shop = office.receive({"shop": [4, 6, 4]}).settle("--book")["sites"]["shop"]
    assert (shop["changed_steps"], shop["total_before"], shop["total"]) == (
        1,
        "1.800000",
        "2.100000",
    )
    assert before < set(office.rows("entries"))
    assert office.column("total") == approx([-14 * 0.15 - 16 * 0.05, 2.1])


def test_a_gap_books_nothing_unless_it_is_to_be_skipped(office):
    office.receive({"farm": [-10] * 6, "shop": [4, 4, 4, None, 4, 4]})
    assert "no whole reading of 'shop' for the step from 2026-06-01 15:00 UTC" in office.refusal()
    assert not (office.folder / "state").exists()
    assert office.settle("--book", "--skip-gaps")["sites"]["shop"]["missing_steps"] == 1
    assert office.column("provisional_steps") == [1, 1]
    office.receive({"shop": [4] * 6}).settle("--book")
    assert office.column("provisional_steps") == [0, 0]
    assert office.column("shared_import_kwh") == [0, 24]


@pytest.mark.parametrize(
    ("day", "hours"),
    [("2026-03-29", [0, 1, *range(3, 24)]), ("2025-10-26", [0, 1, 2, *range(2, 24)])],
)
def test_a_day_on_which_the_clocks_change_has_each_hour_once(tmp_path, day, hours):
    office = Office(tmp_path, PAIR, PREMIUM, minutes=15, timezone="Europe/Rome")
    for site, energies in (("farm", "0,{}"), ("shop", "{},0")):
        rows = (
            f"{day} {hour:02}:{minute:02},{energies.format(1 + (index + (site == 'shop')) % 2)}"
            for index, hour in enumerate(hours)
            for minute in range(0, 60, 15)
        )
        office.file(site).write_text("\n".join(["time,import (kWh),export (kWh)", *rows]))
    assert office.settle("--book")["sites"]["shop"]["new_steps"] == 4 * len(hours)
    assert sum(office.column("premium")) == approx(-0.4 * len(hours))


def test_readings_of_the_future_are_refused(office):
    office.receive({"farm": [-1, -1], "shop": [1, 1]}, datetime(2099, 1, 1, tzinfo=UTC))
    assert "is not over" in office.refusal()


@pytest.mark.long
def test_a_kill_before_the_commit_leaves_the_ledger_as_it_was(office):
    office.settle("--book")
    before = office.statements(), office.rows("meter_totals")
    office.receive({"farm": [-9] * 1100, "shop": [5] * 1100}, datetime(2026, 5, 1, tzinfo=UTC))
    arguments = ["settle", office.path, office.meters, "--book"]
    killed = subprocess.run([sys.executable, "-c", DIES_BEFORE_THE_COMMIT, *arguments], check=False)
    assert killed.returncode == -9
    assert (office.statements(), office.rows("meter_totals")) == before
    office.settle("--book")
    assert office.column("shared_import_kwh") == [0, 5500]


@pytest.mark.long
@pytest.mark.parametrize(("market", "per_kwh"), [({}, 0.175), (PREMIUM, 0.25)])
async def test_files_overrule_a_running_controllers_readings(tmp_path, market, per_kwh):
    office, books = Office(tmp_path, PAIR, market), Books(tmp_path)
    office.receive({"farm": [-10, -10], "shop": [8, 9]}, NOON)
    books.edit(market=market)
    async with books.running():
        await books.live(2 * HOUR)
        outcome = await asyncio.to_thread(office.settle, "--book", "--address", books.address)
        await books.live(HOUR)
    shop = outcome["sites"]["shop"]
    assert (shop["changed_steps"], shop["import_before_kwh"], shop["import_kwh"]) == (2, 20, 17)
    shortfall = float(books.statement()["shortfall"])
    assert books.billed() == approx((27, 27 * per_kwh + shortfall))


@pytest.mark.long
async def test_a_running_market_is_found_by_the_scenario(office):
    office.edit(PRO_RATA | {"address": (address := free_address())})
    office.receive({"farm": [-10] * 3, "shop": [4] * 3}, datetime(2025, 6, 1, tzinfo=UTC))
    async with run_market(load_scenario(office.path), address):
        for changes in (True, False):
            assert (await asyncio.to_thread(office.settle, "--book"))["changes"] == changes
        asked = await asyncio.to_thread(office.statements, "--address", address)
    assert asked == office.statements()
    assert asked["shop"]["shared_import"] == "1.800000"


@pytest.mark.parametrize("unit", ["kWh", "kW"])
def test_one_missing_quarter_hour_is_a_gap_and_not_a_longer_reading(tmp_path, unit):
    office = Office(tmp_path, PAIR, PRO_RATA, minutes=15)
    office.receive({"farm": [-1] * 8, "shop": [1, 1, 1, None, 1, 1, 1, 1]})
    office.file("shop").write_text(office.file("shop").read_text().replace("kWh", unit))
    assert "'shop' for the step from 2026-06-01 12:45 UTC" in office.refusal()


def test_daily_sums_are_refused(office):
    office.step = 24 * HOUR
    assert "hourly or finer" in office.receive({"farm": [-9] * 3, "shop": [9] * 3}).refusal()


def test_two_files_that_disagree_are_refused(office):
    office.meters.write_text(office.meters.read_text().replace("}.csv", "}*.csv"))
    office.file("shop").rename(office.folder / "m1-old.csv")
    refusal = office.receive({"shop": [4, 5, 4]}).refusal()
    assert "two of its files differ at 2026-06-01 13:00 UTC" in refusal


def test_one_file_may_hold_the_net_flows_of_all_meters(office):
    rows = (f"2026-06-01 1{h}:00;{m};{kwh}" for h in "234" for m, kwh in (("A", -3), ("B", 2)))
    (office.folder / "all.csv").write_text("\n".join(["time;meter;net (kWh)", *rows]))
    office.meters.write_text(
        'net = { file = "all.csv", column = "net", where = "{meter}" }\n'
        'sites = { farm = "A", shop = "B" }'
    )
    office.settle("--book")
    assert office.column("shared_export_kwh") == [6, 0]
