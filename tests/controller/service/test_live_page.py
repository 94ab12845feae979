import json
import re
import signal
from urllib.error import HTTPError

import pytest
from pytest import approx
from selenium.webdriver.common.by import By

from controller.loop.orders import Action, Order
from controller.runtime.security.transport import LOOPBACK_ONLY
from controller.service.monitoring.live_page import LivePage, routes_of
from controller.service.monitoring.web import serve_web
from tests.support.browser import chromium, errors, texts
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
        assert texts(browser, ".alert td")[:2] == ["silent", "reading"]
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
