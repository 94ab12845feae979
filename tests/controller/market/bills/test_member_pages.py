"""Statements for all members at once, and the page that each of them gets."""

import base64
import csv
import re
from datetime import timedelta
from html import unescape

import pytest

from tests.support.browser import as_a_phone, chromium, errors, overflowing, texts
from tests.support.processes import invoke
from tests.support.settling import PREMIUM, PRO_RATA, START, Office

pytestmark = pytest.mark.usefixtures("either_store", "solving_in_place")

NAMES = ["<script>alert(1)</script>", "=1+1", "../../up", "Anna", "anna", "a/b", "a:b", "Müller"]


def pages(office):
    office.statements("--html", office.folder / "pages")
    return sorted((office.folder / "pages").iterdir())


def words(page):
    return " ".join(unescape(re.sub("<[^>]*>", " ", page.read_text("utf-8"))).split())


def booked(folder, market, home_kwh=(6, 4), *options):
    office = Office(folder, {"home": {}, "roof": {}}, market)
    roof_kwh = [-10] + [0] * (len(home_kwh) - 1)
    office.receive({"home": home_kwh, "roof": roof_kwh}).settle("--book", *options)
    return office


def test_a_page_says_what_a_member_used_shared_owes_and_saved(tmp_path):
    home, roof = map(words, pages(booked(tmp_path, PRO_RATA | {"wheeling_per_kwh": 0.05})))
    assert "You owe the community 0.90 EUR" in home
    assert "The community saved you 0.60 EUR" in home
    assert "You used 10.0 kWh of electricity. Of that, 6.0 kWh (60%) came from" in home
    assert "Electricity that your supplier bills 4.0 0.300 1.20" in home
    assert "Network charges on what you got from members 0.30 You can expect to pay 1.50" in home
    assert "you pay 2.40 EUR . With no community, you would pay 3.00 EUR" in home
    assert "The community owes you 0.90 EUR" in roof
    assert "Electricity that you sold to the grid 4.0 0.050 0.20" in roof
    assert "may still change" not in home


def test_under_a_premium_the_supplier_bills_it_all(tmp_path):
    home, _ = map(words, pages(booked(tmp_path, PREMIUM)))
    assert "The community owes you 0.30 EUR" in home
    assert "Electricity that your supplier bills 10.0 0.300 3.00" in home


def test_a_page_warns_of_missing_readings(tmp_path):
    home, roof = map(words, pages(booked(tmp_path, {}, (6, 4, 4, None, 4), "--skip-gaps")))
    assert "your use is not counted yet" in home
    assert "may still change" in roof
    assert "not counted yet" not in roof


def test_names_stay_text_in_pages_spreadsheets_and_file_names(tmp_path):
    office = Office(tmp_path, {name: {} for name in NAMES}, PRO_RATA)
    office.receive({name: [1, -1] for name in NAMES}).settle("--book")
    assert list(office.statements("--csv", tmp_path / "all.csv")) == NAMES
    with (tmp_path / "all.csv").open(encoding="utf-8") as file:
        assert {row["site"] for row in csv.DictReader(file)} == {*NAMES, "'=1+1"} - {"=1+1"}
    written = pages(office)
    assert len({page.name.casefold() for page in written}) == len(NAMES)
    assert all(re.fullmatch(r"2025-01-01-[\w-]+\.html", page.name) for page in written)
    headings = (re.search("<h1>([^<]*)</h1>", page.read_text("utf-8"))[1] for page in written)
    assert sorted(map(unescape, headings)) == sorted(NAMES)


def test_a_member_who_has_left_still_gets_a_statement(tmp_path):
    office = booked(tmp_path, PRO_RATA)
    del office.sites["home"]
    office.edit(PRO_RATA)
    assert office.statements()["home"]["total"] == "2.100000"


@pytest.mark.long
def test_a_page_prints_on_one_sheet_with_its_chart(tmp_path):
    page, _ = pages(booked(tmp_path, PRO_RATA | {"wheeling_per_kwh": 0.05}))
    with chromium(page.as_uri()) as browser:
        assert texts(browser, "h1") == ["home"]
        heights = browser.execute_script(
            "return [...document.querySelectorAll('.chart :is(.taken, .drawn)')]"
            ".map((bar) => bar.getBBox().height)"
        )
        assert [height / heights[0] for height in heights] == pytest.approx([1, 0, 0, 4 / 6], 0.01)
        assert len(re.findall(rb"/Type /Page\b", base64.b64decode(browser.print_page()))) == 1
        as_a_phone(browser)
        assert overflowing(browser) == []
        assert not errors(browser)


def test_a_page_counts_the_days_that_are_missing_between_booked_ones(tmp_path):
    office = booked(tmp_path, PRO_RATA)
    office.receive({"home": [1, 1], "roof": [0, 0]}, START + timedelta(days=4)).settle("--book")
    period = "--from", "2026-06-01", "--to", "2026-06-06"
    invoke("sorc", "statement", office.path, *period, "--html", tmp_path / "pages")
    page = min((tmp_path / "pages").iterdir())
    assert "Days with nothing booked: 3 of 5, the first on 2026-06-02." in words(page)


def test_a_page_and_the_table_agree_to_the_cent(tmp_path):
    office = booked(tmp_path, PRO_RATA, (0.03, 0.015))
    period = "--from", "2026-06-01", "--to", "2026-06-02"
    table = invoke("sorc", "statement", office.path, *period).stdout
    assert re.search(r"home .* 0\.00 +0\.01 +0\.01 +0\.00 ", table)
    assert "Both together, you pay 0.01 EUR" in words(pages(office)[0])
