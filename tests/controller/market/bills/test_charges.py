"""Peak and standing charges, and the cap on the credit for exports, on statements."""

import asyncio
import re
from datetime import UTC, datetime
from decimal import Decimal

import pytest

from controller.market.ledger.records import MeterTotal, Source
from solver.inputs import Commodity
from tests.support.books import FARM, HOUR, SHOP, Books
from tests.support.processes import invoke, invoke_json
from tests.support.settling import PRO_RATA, Office

pytestmark = pytest.mark.usefixtures("solving_in_place")

CHARGES = {"peak_per_kw": 4, "peak_floor_kw": 2.5, "standing_per_day": 0.24}
EVENING = datetime(2026, 6, 30, 19, tzinfo=UTC)
"""Three hours before July begins in Brussels."""


@pytest.mark.long
async def test_each_month_pays_for_its_peak_once_however_it_is_cut_or_corrected(
    tmp_path, either_store
):
    books = Books(tmp_path)
    books.edit(FARM, SHOP | {"grid": CHARGES}, timezone="Europe/Brussels")

    def totals(site, *kwh, **keys):
        starts = (EVENING + step * HOUR for step in range(len(kwh)))
        return [
            MeterTotal(site, Commodity.POWER, start, start + HOUR, each, 0, (0.3, 0.05), **keys)
            for start, each in zip(starts, kwh, strict=True)
        ]

    def charged(**period):
        statement = books.statement(**{"until": "2026-08-01"} | period)
        return [Decimal(statement[key]) for key in ("peak", "standing")]

    books.clock.set(EVENING + 6 * HOUR)
    async with books.running():
        market = books.controller.billing._market
        await market.submit_totals(totals("shop", 3, 7, 5, 1, 2) + totals("farm", *[0] * 5))
        assert charged() == [4 * 7 + 4 * Decimal("2.5"), Decimal("0.05")]
        assert charged(until="2026-06-30T22:00") == [12, Decimal("0.01")]
        assert charged(since="2026-06-30T22:00", until="2026-07-01") == [16, Decimal("0.02")]

        await market.submit_totals(totals("shop", 3, 4, revision=2, source=Source.OPERATOR))
        stored = books.statement(until="2026-08-01")
        assert (stored["peak"], stored["total"]) == ("30.000000", "34.550000")
        assert Decimal(stored["saving"]) == 0
        options = ("--site", "shop", "--from", "2026-05-01", "--to", "2026-08-01")
        command = ("sorc", "statement", books.scenario.path, *options, "--address", books.address)
        assert await asyncio.to_thread(invoke_json, *command) == stored
    assert "peak" not in books.statement("farm")

    books.edit(FARM, SHOP | {"grid": {"peak_per_kw": 9}}, timezone="Europe/Brussels")
    async with books.running():
        assert charged() == [30, Decimal("0.05")]


def capped(folder, sites, market=None, cap=1):
    grid = {"buy_per_kwh": 0.12, "sell_per_kwh": 0.06, "credit_cap": cap}
    return Office(folder, sites, market or {}, grid=grid)


def home(office, *keys, since="2026-06-01", until="2026-08-01"):
    period = "--from", since, "--to", until
    found = invoke_json("sorc", "statement", office.path, "--site", "home", *period)
    return [float(found[key]) for key in keys]


@pytest.mark.usefixtures("either_store")
@pytest.mark.parametrize(("cap", "lost", "total"), [(1, 6, 0), (0.5, 12, 6), (0, 18, 12)])
def test_spains_credit_for_300_kwh_is_capped_by_the_cost_of_100(tmp_path, cap, lost, total):
    office = capped(tmp_path, {"home": {}}, cap=cap)
    office.receive({"home": [-200, 100, -100]}).settle("--book")
    assert home(office, "grid", "lost_credit", "total", "saving") == [-6, lost, total, 0]


@pytest.mark.usefixtures("either_store")
def test_a_credit_counts_within_its_month_however_that_is_cut_and_no_further(tmp_path):
    office = capped(tmp_path, {"home": {}})
    office.receive({"home": [-300, 100, 100]}, datetime(2026, 6, 30, 22, tzinfo=UTC))
    office.settle("--book")
    assert home(office, "lost_credit", "total") == [6, 12]
    assert home(office, "lost_credit", until="2026-06-30T23:00") == [18]
    assert home(office, "lost_credit", since="2026-06-30T23:00") == [-12]


@pytest.mark.usefixtures("either_store")
def test_sharing_saves_the_credit_that_would_be_lost_alone(tmp_path):
    office = capped(tmp_path, {"home": {}, "shop": {}}, PRO_RATA | {"price_per_kwh": 0.1})
    office.receive({"home": [-300, 100], "shop": [150, 0]}).settle("--book")
    assert home(office, "lost_credit", "total", "alone", "saving") == [0, -12, 0, 12]


def test_a_month_of_negative_prices_loses_no_more_than_its_credit(tmp_path):
    office = Office(tmp_path, {"home": {}}, {}, grid={"buy_per_kwh": -0.1, "credit_cap": 1})
    office.receive({"home": [-100, 100]}).settle("--book")
    assert home(office, "lost_credit", "total") == [5, -10]


def test_a_members_page_names_the_lost_credit(tmp_path):
    office = capped(tmp_path, {"home": {}})
    office.receive({"home": [-300, 100]}).settle("--book")
    office.statements("--html", tmp_path / "pages")
    (page,) = (tmp_path / "pages").iterdir()
    assert re.search(r"above the month's cap</th>(<td></td>){2}<td>6.00<", page.read_text())
    assert "You owe the community<b>0.00" in page.read_text()


@pytest.mark.parametrize("command", [("sorc", "plan"), ("sorc", "size")])
def test_a_command_that_leaves_the_cap_out_says_so(tmp_path, caplog, command):
    result = invoke(*command, capped(tmp_path, {"home": {}}).path)
    assert "credit_cap is applied only on statements" in result.output + caplog.text
