import json
import re
import signal
from urllib.error import HTTPError

import pytest
from pytest import approx
from selenium.webdriver import ActionChains
from selenium.webdriver.common.by import By

from controller.loop.orders import Action, Order
from controller.runtime.security.transport import LOOPBACK_ONLY
from controller.service.monitoring.live_page import LivePage, routes_of
from controller.service.monitoring.web import serve_web
from tests.support.browser import as_a_phone, chromium, errors, overflowing, texts
from tests.support.processes import fetch, until
from tests.support.rig import Rig
from tests.support.scenarios import BATTERY, ORC_PLANT, scenario, write_scenario

MARKUP = "<img src=x onerror=alert(1)> & ?a=#b"
SLOW = {"dispatch_every": "30min", "lease": "2h"}


def watched(given, workers):
    rig = Rig(given, workers)
    live = LivePage(rig.controller, rig.clock)
    rig.controller.after_dispatch.append(live.note)
    return rig, live


def traces(page, title):
    (chart,) = (block for block in page.blocks if block.get("title", "").startswith(title))
    return {trace["name"]: trace["y"] for trace in chart["traces"]}


async def test_the_charts_set_what_was_measured_against_what_was_planned(tmp_path, workers):
    home = {"name": "home", "demand_kw": 1, "battery": BATTERY | {"end_value_per_kwh": 0.2}}
    rig, live = watched(scenario(tmp_path, home, controller=SLOW), workers)
    await rig.tick(3)
    rig.controller.take_order(pause(rig))
    await rig.tick(4)

    page = live.page({"site": "home"})
    now = page.time.index("2026-06-01 15:00")
    levels = traces(page, "Battery")
    assert levels["Measured"][now - 4 : now + 1] == [None, 4, 3.5, 3.5, None]
    assert levels["Planned"][now - 3 : now] == [4, 3, None]
    meter = traces(page, "Import")
    assert (meter["Measured"][now - 1], meter["Planned"][now - 1]) == (1, 1)
    rig.controller.take_order(Order(rig.clock.now(), "", "", Action.RESUME))
    await rig.tick()
    assert traces(live.page({"site": "home"}), "Power")["Battery out"][now + 1] > 0


def pause(rig):
    return Order(rig.clock.now(), "", "", Action.PAUSE)


async def test_savings_and_trades_are_the_same_on_the_page_and_in_the_metrics(tmp_path, workers):
    sites = {"name": "dairy", "demand_kw": 1, **ORC_PLANT}, {"name": "shop", "demand_kw": 2}
    rig, live = watched(scenario(tmp_path, *sites, market={"wheeling_per_kwh": 0.05}), workers)
    await rig.tick(2)
    samples = dict(line.rsplit(" ", 1) for line in rig.metrics().splitlines() if line[0] != "#")
    saving = 'sorc_saving_per_hour{{site="{}",source="{}"}}'.format
    assert float(samples[saving("dairy", "assets")]) == approx(0.3 + 4 * 0.05)
    assert float(samples[saving("dairy", "trade")]) == approx(2 * 0.1)
    assert float(samples[saving("shop", "trade")]) == approx(2 * 0.1)
    assert float(samples['sorc_traded_kw{commodity="electricity",site="dairy"}']) == approx(-2)
    cards = {label: value for label, value, _ in live.page({}).blocks[0]["cards"]}
    assert (cards["Traded"], cards["Saving an hour"]) == ("2.0 kW", "0.90 EUR")


@pytest.mark.long
async def test_1000_sites_in_a_browser(tmp_path, workers):
    sites = [{"name": f"home-{n}", "demand_kw": 1} for n in range(998)]
    sites += [{"name": MARKUP, "demand_kw": 1, **ORC_PLANT}, {"name": "silent"}]
    rig, live = watched(scenario(tmp_path, *sites), workers)
    rig.community.endpoints.pop()
    await rig.tick(8)
    routes = routes_of(rig.controller.metrics.registry, live)
    with serve_web("127.0.0.1:0", routes, LOOPBACK_ONLY) as url, chromium(url) as browser:
        links = until(lambda: texts(browser, "section:not(.alert) td a"))
        assert (links[0], len(links)) == ("silent", 200)
        assert "999 of 1,000" in texts(browser, ".card b")
        assert texts(browser, "summary small") == ["silent · meter · 1 alarm: reading"]
        assert len(fetch(f"{url}/page.json")) < 100_000

        browser.find_element(By.TAG_NAME, "input").send_keys("<IMG")
        until(lambda: texts(browser, "td a") == [MARKUP])
        browser.find_element(By.CSS_SELECTOR, "td a").click()
        until(lambda: texts(browser, "h1") == [MARKUP])
        assert any(text.startswith("Running the ORC") for text in texts(browser, "p"))
        assert "Trades in this step" in texts(browser, "h2")
        until(lambda: "Planned" in texts(browser, ".legendtext"))

        rig.controller.take_order(pause(rig))
        await rig.tick()
        until(lambda: "paused" in texts(browser, ".card b"))
        assert not browser.find_elements(By.TAG_NAME, "img")
        assert errors(browser) == []


@pytest.mark.long
def test_the_demo_keeps_serving_and_the_page_says_when_it_has_stopped(tmp_path, processes):
    path = write_scenario(tmp_path, {"name": "dairy", "demand_kw": 1, **ORC_PLANT})
    demo = processes.start("sorc-sim", "demo", path, "--days", 1, "--serve")
    until(lambda: "Ctrl-C" in processes.log(demo))
    assert "setpoints applied" in processes.log(demo)
    url = re.search(r"http://\S+", processes.log(demo))[0]
    assert 'sorc_power_kw{device="orc",site="dairy"} 5.0' in fetch(f"{url}/metrics")
    assert json.loads(fetch(f"{url}/page.json?site=dairy"))["title"] == "dairy"
    with pytest.raises(HTTPError, match="400") as refusal:
        fetch(f"{url}/page.json?site=nobody")
    refusal.value.close()
    with chromium(url) as browser:
        until(lambda: "ORC" in texts(browser, ".legendtext"))
        assert errors(browser) == []
        demo.send_signal(signal.SIGINT)
        assert demo.wait(30) == 0
        until(lambda: "does not answer" in texts(browser, "p.alert")[0])


async def test_what_is_not_known_is_not_shown_as_zero(tmp_path, workers):
    rig, live = watched(scenario(tmp_path), workers)
    await rig.controller.dispatch(rig.clock.now())
    for query in ({}, {"site": "home"}):
        assert [card[1:] for card in live.page(query).blocks[0]["cards"][1:]] == [("-", "")] * 2 + [
            ("-", "agreed for this step"),
            ("-", ""),
            ("-", ""),
        ]


async def test_a_boiler_that_backs_up_a_heat_network_is_shown_as_a_boiler(tmp_path, workers):
    site = {"name": "mill", "heat": {"demand_kw": 9}, "boiler": {"max_kw": 20, "gas_per_kwh": 0.1}}
    rig, live = watched(scenario(tmp_path, site), workers)
    await rig.tick(3)
    heat = traces(live.page({}), "Heat")
    assert {name: kw[-1] for name, kw in heat.items() if kw[-1]} == {"Boiler": approx(9)}


async def test_a_heat_pump_and_a_load_are_shown_apart_from_the_demand(tmp_path, workers):
    car = {"name": "car", "max_kw": 4, "energy_kwh": 8, "hours": "12:00-14:00"}
    site = {"name": "farm", "demand_kw": 1, "load": [car], "heat": {"demand_kw": 6}}
    site["heat_pump"] = {"max_kw": 4, "cop": 3}
    rig, live = watched(scenario(tmp_path, site, controller=SLOW), workers)
    await rig.tick(3)
    for query in ({}, {"site": "farm"}):
        page = live.page(query)
        now = page.time.index("2026-06-01 13:00")
        power, heat = traces(page, "Power"), traces(page, "Heat pump,")
        shown = {"From the grid": 7, "Heat pump": 2, "Flexible loads": 4, "Demand": 1}
        assert {name: kw[now] for name, kw in power.items()} == shown
        assert (heat["Measured"][now], heat["Planned"][now + 1]) == (2, 2)
        assert traces(page, "The load 'car'")["Measured"][now - 1] == 4
        (chart,) = (block for block in page.blocks if block.get("title") == "Heat")
        assert [(t["name"], t["y"][now : now + 2]) for t in chart["traces"]] == [
            ("Heat pump", [6, 6])
        ]


def cards(page):
    (block,) = (block for block in page.blocks if block["kind"] == "cards")
    return {label: (value, note) for label, value, note in block["cards"]}


def lose(rig, name, address):
    """As the links do when an endpoint is dead."""
    rig.community.endpoints[:] = [each for each in rig.community.endpoints if each.site != name]
    for device in (site := rig.controller.sites[name]).devices:
        site.note_lost(device, f"cannot reach {address} (Connection refused)")


async def test_the_alarms_of_one_cause_share_a_row_at_the_top(tmp_path, workers):
    sites = [{"name": f"home-{n}", "demand_kw": 1, "battery": BATTERY} for n in range(6)]
    sites[5] = {"name": "home-5", "demand_kw": 4, "grid": {"import_limit_kw": 2}}
    rig, live = watched(scenario(tmp_path, *sites, controller=SLOW), workers)
    await rig.tick()
    for number in range(5):
        lose(rig, f"home-{number}", f"127.0.0.1:{7000 + number // 4}")
    await rig.tick(4)

    def rows(**query):
        return [(row["text"], row["about"]) for row in live.page(query).blocks[0]["causes"]]

    limit, dead = rows()
    assert "past the import limit" in limit[0]
    assert dead == ("cannot reach … (Connection refused)", "5 sites · 10 alarms: reading")
    problem = "cannot reach 127.0.0.1:7001 (Connection refused)"
    own = [(problem, "home-4 · battery, meter · 2 alarms: reading")]
    assert rows(site="home-4") == rows(search="e-4") == own
    details = live.page({}).blocks[0]["causes"][1]["details"]
    assert details[4] == ({"site": "home-4"}, [f"battery: {problem}", f"meter: {problem}"])


async def test_a_site_shows_its_orc_and_its_price_at_local_times(tmp_path, workers):
    site = {"name": "dairy", "demand_kw": 5, **ORC_PLANT}
    rig, live = watched(scenario(tmp_path, site, timezone="Asia/Tokyo", controller=SLOW), workers)
    await rig.tick(4)
    page = live.page({"site": "dairy"})
    assert cards(page)["ORC"] == ("running", "since Jun 01, 21:00")
    assert cards(page)["Price of a kWh"] == ("0.300 EUR", "export earns 0.050")
    now = page.time.index("2026-06-01 22:00")
    assert traces(page, "Prices")["ORC on"][now : now + 2] == [1, 1]
    rig.controller.take_order(pause(rig))
    await rig.tick(3)
    page = live.page({"site": "dairy"})
    assert cards(page)["ORC"][0] == "stopped"
    assert "at 2026-06-01 23:00 JST" in page.to_json()
    assert "at 2026-06-01 23:00 JST" in live.page({}).to_json()


async def test_the_saving_stands_beside_what_the_plans_leave_unserved(tmp_path, workers):
    site = {"name": "mill", "demand_kw": 5, "grid": {"import_limit_kw": 2}}
    rig, live = watched(scenario(tmp_path, site, {"name": "shop", "demand_kw": 1}), workers)
    await rig.tick()
    assert cards(live.page({}))["Unserved"][0] == "12.0 kWh"
    assert cards(live.page({"site": "shop"}))["Unserved"][0] == "0.0 kWh"
    assert traces(live.page({"site": "mill"}), "Power")["Unserved"][-1] == 3


@pytest.mark.long
async def test_it_fits_a_phone_and_a_refresh_moves_nothing(tmp_path, workers):
    long_name = "x" * 60
    sites = [{"name": long_name, "demand_kw": 1, "battery": BATTERY, **ORC_PLANT}]
    sites += [{"name": f"home-{n}", "demand_kw": 1} for n in range(30)]
    rig, live = watched(scenario(tmp_path, *sites, controller=SLOW), workers)
    for number in range(10, 25):
        lose(rig, f"home-{number}", "127.0.0.1:7000")
    await rig.tick(3)
    routes = routes_of(rig.controller.metrics.registry, live)
    with serve_web("127.0.0.1:0", routes, LOOPBACK_ONLY) as url, chromium("about:blank") as browser:
        as_a_phone(browser)
        for address in (f"{url}/?site={long_name}", url):
            browser.get(address)
            until(lambda: "Planned" in texts(browser, ".legendtext"))
            assert "Trades in this step" in texts(browser, "h2")
            assert overflowing(browser) == []
        browser.find_element(By.TAG_NAME, "summary").click()
        assert overflowing(browser) == []
        browser.execute_script(
            "document.querySelector('li:nth-child(9) a').focus();"
            "document.querySelector('ul').scrollTop = 90;"
            "document.querySelector('.rows').scrollTop = 120;"
            "document.querySelector('.plot').scrollIntoView()"
        )
        state = (
            "const one = (selector) => document.querySelector(selector);"
            "const top = (selector) => one(selector).getBoundingClientRect().top;"
            "return [one('details[open] ul').scrollTop, document.activeElement.textContent,"
            "top('tr[data-key=home-13]') - top('.rows'), top('.plot')]"
        )
        before = browser.execute_script(state)
        assert before[:2] == [90, "home-18"]

        lose(rig, "home-29", "127.0.0.1:7000")
        rig.community.endpoints.pop(1)
        await rig.tick(4)
        until(lambda: len(texts(browser, "details")) == 2 and len(texts(browser, "li")) == 17)
        assert browser.execute_script(state) == [
            *before[:2],
            *(approx(top, abs=1) for top in before[2:]),
        ]
        assert errors(browser) == []


@pytest.mark.long
async def test_a_zoom_outlasts_the_next_step_until_it_is_undone(tmp_path, workers):
    rig, live = watched(scenario(tmp_path, controller=SLOW), workers)
    await rig.tick(2)
    routes = routes_of(rig.controller.metrics.registry, live)
    with serve_web("127.0.0.1:0", routes, LOOPBACK_ONLY) as url, chromium(url) as browser:

        def ranges():
            script = (
                "return [...document.querySelectorAll('.plot')].map((p) => p.layout.xaxis.range)"
            )
            return {
                tuple(time[:16].replace("T", " ") for time in each)
                for each in browser.execute_script(script)
            }

        until(lambda: "Planned" in texts(browser, ".legendtext"))
        whole, area = ranges(), browser.find_element(By.CSS_SELECTOR, ".nsewdrag")
        ActionChains(browser).drag_and_drop_by_offset(area, 300, 0).perform()
        zoomed = until(lambda: len(found := ranges()) == 1 and found != whole and found)
        await rig.tick()
        until(lambda: any("13:00:00" in each for each in texts(browser, "p")))
        assert ranges() == zoomed
        ActionChains(browser).double_click(
            browser.find_element(By.CSS_SELECTOR, ".nsewdrag")
        ).perform()
        until(lambda: ranges() == {("2026-05-31 13:00", "2026-06-01 17:00")}, 10)
        assert errors(browser) == []
