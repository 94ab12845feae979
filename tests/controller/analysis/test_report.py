import csv

import pytest
from pytest import approx
from selenium.webdriver.support.select import Select

from tests.support.browser import as_a_phone, chromium, errors, overflowing, texts
from tests.support.processes import invoke, invoke_json, until
from tests.support.scenarios import BATTERY, write_scenario

MARKUP = "</script><img src=x onerror=alert(1)>"


def report(folder):
    seller = {
        "name": MARKUP,
        "pv": {"available_kw": [0, 3, 3, 0]},
        "battery": BATTERY | {"end_value_per_kwh": 1},
    }
    path = write_scenario(folder, seller, {"name": "=1+1", "demand_kw": 2})
    return invoke_json("sorc", "plan", path, "--report", folder / "out")


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def test_the_spreadsheets_agree_with_the_json_and_keep_names_as_text(tmp_path):
    plan = report(tmp_path)
    bills, steps, trades = (rows(tmp_path / f"out/{n}.csv") for n in ("bills", "steps", "trades"))
    assert [bill["site"] for bill in bills] == [MARKUP, "'=1+1"]
    assert sum(float(bill["bill"]) for bill in bills) == approx(plan["cost"])
    assert [float(row["battery_kwh"]) for row in steps[:4]] == plan["sites"][MARKUP]["battery_kwh"]
    assert sum(float(row["kwh"]) for row in trades) == approx(float(bills[1]["bought_kwh"]))


@pytest.mark.long
def test_the_page_draws_its_charts_offline_and_shows_names_as_text(tmp_path):
    report(tmp_path)
    with chromium((tmp_path / "out/report.html").as_uri()) as browser:
        until(lambda: "From peers" in texts(browser, ".legendtext"))
        assert MARKUP in texts(browser, "td")
        assert {"Power", "Stored electricity", "Prices"} <= set(texts(browser, "h2"))
        Select(browser.find_element("tag name", "select")).select_by_visible_text("site =1+1")
        until(lambda: "Stored electricity" not in texts(browser, "h2"))
        assert not browser.find_elements("css selector", "main img")
        as_a_phone(browser)
        browser.refresh()
        until(lambda: "From peers" in texts(browser, ".legendtext"))
        assert overflowing(browser) == []
        assert errors(browser) == []


def test_a_saving_stands_beside_the_demand_that_went_unserved(tmp_path):
    mill = {"name": "mill", "demand_kw": 5, "grid": {"import_limit_kw": 2}}
    path = write_scenario(tmp_path, {"name": "shop", "demand_kw": 1}, mill)
    printed = invoke("sorc", "plan", path, "--report", tmp_path).stdout
    (row,) = (line.split() for line in printed.splitlines() if line.split()[:1] == ["mill"])
    assert row[-2:] == ["60.0%", "12.0"]
    assert [float(bill["unserved_kwh"]) for bill in rows(tmp_path / "bills.csv")] == [0, 12]
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert '["Unserved","12.0 kWh"' in page
    assert '"rows":[["mill"' in page


def test_a_folder_that_cannot_be_written_is_refused_before_the_work(tmp_path):
    path = write_scenario(tmp_path)
    result = invoke("sorc", "plan", path, "--report", path)
    assert (result.exit_code, result.stdout) == (2, "")
    assert "cannot be written" in result.stderr
