"""Feeds in each command, and in the running services."""

import asyncio
import os
import subprocess
import sys
import threading
import time
import tomllib

import numpy as np
import pytest

from controller.inputs.scenario import load_scenario
from controller.runtime.errors import InputError
from controller.service.running import run_controller, run_market
from solver.inputs import Commodity
from tests.support.feed_services import HOUR, TOKEN, energy_charts, open_meteo, spot, stamp
from tests.support.processes import (
    answer,
    eventually,
    fetch,
    free_address,
    invoke,
    invoke_json,
    until,
)
from tests.support.scenarios import BATTERY, scenario, toml, write_scenario


def charts(service, **keys):
    return {"feed": "energy-charts", "zone": "DE-LU", "url": service.url} | keys


def this_hour():
    return time.time() // HOUR * HOUR + np.array([0.0, HOUR])


def price_file(price):
    times_s = this_hour()[0] + HOUR * np.arange(-30, 50)
    return "time,buy_per_kwh,sell_per_kwh\n" + "".join(f"{stamp(t)},{price},0\n" for t in times_s)


def both(request):
    return (energy_charts() if "bzn" in request.query else open_meteo(time.time()))(request)


def test_a_plan_of_a_past_day_is_fetched_once(tmp_path, service):
    service.reply = energy_charts()
    path = write_scenario(
        tmp_path, {"name": "home", "demand_kw": 1}, grid={"buy_per_kwh": charts(service)}
    )
    for _ in range(2):
        plan = invoke_json("sorc", "plan", path, "--start", "2024-03-01")
        assert plan["cost"] == pytest.approx(0.1 + 0.101 + 0.102 + 0.103)
    assert len(service.requests) == 1
    service.reply = 500, ""
    failed = invoke("sorc", "plan", path, "--start", "2024-05-01")
    assert (failed.exit_code, "Energy-Charts DE-LU: " in failed.output) == (1, True)


def test_a_plan_ends_where_the_published_prices_do(tmp_path, service, caplog):
    start_s = this_hour()[0]
    service.reply = energy_charts(start_s + 3 * HOUR)
    given = scenario(tmp_path, grid={"buy_per_kwh": charts(service)})
    assert given.foreseen(stamp(start_s), None)[1].steps == 3
    assert "so the plan ends there" in caplog.text


@pytest.mark.long
@pytest.mark.parametrize("start", [("--start", "2024-03-01"), ()])
def test_a_backtest_fetches_its_period_of_prices_sun_and_forecast(tmp_path, service, start):
    sun = {"feed": "open-meteo", "url": service.url, "scale": 0.01}
    pv = {"available_kw": sun, "forecast_kw": sun | {"ensemble": True}}
    site = {"name": "home", "demand_kw": 1, "battery": BATTERY, "pv": pv}
    service.reply = both
    grid = {"buy_per_kwh": charts(service)}
    path = write_scenario(tmp_path, site, grid=grid, latitude=48.0, longitude=11.0)
    first = invoke_json("sorc-sim", "backtest", path, "--days", 2, *start)
    assert len(service.requests) == 3
    service.reply = 500, ""
    again = invoke_json("sorc-sim", "backtest", path, "--days", 2, *start)
    assert len(service.requests) == 3
    assert first["cost"] == pytest.approx(again["cost"])


def test_commands_that_need_no_data_make_no_request(tmp_path, service):
    path = write_scenario(tmp_path, grid={"buy_per_kwh": charts(service, zone="ES")})
    assert "private and internal use only" in invoke("sorc", "check", path).output
    assert invoke("sorc", "certs", path, tmp_path / "tls").exit_code == 0
    assert "Traceback" not in invoke("sorc", "statement", path).output
    assert not service.requests
    service.reply = energy_charts()
    (feed,) = invoke_json("sorc", "check", path, "--start", stamp(time.time()))["feeds"]
    assert feed == {"name": "Energy-Charts ES", "licence": "CC BY 4.0 from <b>a mock</b>"}


@pytest.mark.long
def test_a_scenario_without_feeds_loads_no_http_client(tmp_path):
    script = (
        "import sys, pathlib; from controller.inputs.scenario import load_scenario;"
        "load_scenario(pathlib.Path(sys.argv[1])).foreseen(None, None); print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", script, write_scenario(tmp_path)])
    assert b"numpy" in loaded and b"httpx" not in loaded


def test_series_shows_a_feed_or_a_fetched_file_with_its_licence(service):
    service.reply = energy_charts()
    shown = invoke_json("sorc", "series", toml(charts(service)), "--start", "2024-03-01")
    assert shown["values"][:2] == [0.1, 0.101]
    assert shown["read_as"] == ["licence: CC BY 4.0 from <b>a mock</b>"]
    service.reply = price_file(0.2)
    keys = toml({"url": service.url, "column": "buy", "licence": "ours"})
    shown = invoke_json("sorc", "series", keys)
    assert (shown["mean"], shown["read_as"][-1]) == (0.2, "licence: ours")
    assert "inside the braces" in invoke("sorc", "series", keys, "--scale", 2).output


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"feed": "entso-e"}, "did you mean 'entsoe'"),
        ({"feed": "entsoe", "zone": "DE-LU"}, "token_env: is missing"),
        ({"feed": "entsoe", "zone": "DE", "token_env": "A"}, "did you mean 'DE-LU'"),
        ({"feed": "entsoe", "zone": "AT", "token": TOKEN}, "did you mean 'token_env'"),
        ({"feed": "entsoe", "zone": "AT", "token_env": TOKEN}, "not the token itself"),
        ({"feed": "octopus"}, "your region's letter"),
        ({"feed": "open-meteo"}, "gives sun and air"),
        ({"url": f"ftp://a.invalid/{TOKEN}"}, "begins with https"),
        ({"url": "http://a.invalid/", "token_env": "A"}, "only over https"),
        ({"url": "https://a.invalid/", "file": "a.csv"}, "give one"),
    ],
)
def test_wrong_keys_are_refused_with_their_cure(tmp_path, keys, message):
    with pytest.raises(InputError, match=f"buy_per_kwh.*{message}") as failure:
        scenario(tmp_path, grid={"buy_per_kwh": keys})
    assert TOKEN not in str(failure.value)


def test_a_missing_token_is_bad_input_only_where_it_is_needed(tmp_path, service):
    keys = charts(service, feed="entsoe", token_env="NOT_SET")
    load_scenario(path := write_scenario(tmp_path, grid={"buy_per_kwh": keys}))
    for command in ("check", "plan"):
        result = invoke("sorc", command, path)
        assert (result.exit_code, "set the variable NOT_SET" in result.output) == (2, True)


def test_a_plan_fetches_a_feed_inside_a_sum(tmp_path, service):
    service.reply = energy_charts()
    buy = {"sum": [charts(service), {"daily": [0.05]}], "scale": 1.2}
    path = write_scenario(tmp_path, {"name": "home", "demand_kw": 1}, grid={"buy_per_kwh": buy})
    plan = invoke_json("sorc", "plan", path, "--start", "2024-03-01")
    assert plan["cost"] == pytest.approx(1.2 * (0.406 + 0.2))


@pytest.mark.long
async def test_the_controller_follows_a_feed_inside_another_series_through_an_outage(
    tmp_path, service
):
    def buying(controller):
        return controller.sites["home"].forecasts.prices["buy_per_kwh"].known(this_hour()).item()

    service.reply = price_file(0.2)
    keys = {"url": service.url, "every": "1s", "token_env": "FEED_TOKEN", "licence": "ours"}
    grid = {"buy_per_kwh": keys | {"column": "buy"}, "sell_per_kwh": keys | {"column": "sell"}}
    given = scenario(tmp_path, grid={k: {"sum": [each], "scale": 2} for k, each in grid.items()})
    async with run_controller(given) as running:
        controller = running.controller
        version = await eventually(lambda: controller.sites["home"].forecasts.prices_version)
        assert buying(controller) == 0.4
        service.reply = price_file(0.3)
        await eventually(lambda: controller.sites["home"].forecasts.prices_version > version)
        service.reply = lambda request: request.headers["Authorization"]
        (alarm,) = await eventually(lambda: controller.status().alarms)
        assert (alarm.kind, buying(controller)) == ("feed", 0.6)
        status = (await asyncio.to_thread(invoke, "sorc", "status", running.address)).output
        page = await asyncio.to_thread(fetch, running.web_url.rstrip("/") + "/page.json")
        for shown in (status, page):
            assert "Licence: ours" in shown and "values so far are kept" in shown
            assert TOKEN not in shown
        service.reply = price_file(0.3)
        await eventually(lambda: not controller.status().alarms)
    service.reply = 500, ""
    async with run_controller(scenario(tmp_path, grid=grid)) as running:
        assert buying(running.controller) == 0.3
    assert not any(TOKEN.encode() in f.read_bytes() for f in tmp_path.rglob("*") if f.is_file())


@pytest.mark.long
async def test_a_silent_service_holds_up_neither_dispatch_nor_a_stop(tmp_path, service):
    over = threading.Event()
    service.reply = lambda _: over.wait() and ""
    settings = {"dispatch_every": "0.1s"}
    given = scenario(tmp_path, grid={"buy_per_kwh": charts(service)}, controller=settings)
    async with run_controller(given) as running:
        await eventually(lambda: service.requests)
        before = running.controller.status().dispatched_at
        await eventually(lambda: running.controller.status().dispatched_at != before)
    assert given.feeds[0].problem is None
    over.set()


@pytest.mark.long
async def test_a_feed_can_be_pushed(tmp_path, service):
    service.reply = energy_charts()
    async with run_controller(scenario(tmp_path)) as running:
        command = "sorc", "prices", running.address, "--buy", toml(charts(service))
        assert (await asyncio.to_thread(invoke_json, *command))["buy_per_kwh"]["most"] == 0.123


async def test_a_market_follows_the_prices_and_no_weather(tmp_path, service):
    service.reply = both
    sun = {"feed": "open-meteo", "url": service.url, "scale": 0.01}
    site, grid = {"name": "home", "pv": {"forecast_kw": sun}}, {"buy_per_kwh": charts(service)}
    given = scenario(tmp_path, site, grid=grid, latitude=48.0, longitude=11.0)
    hour = this_hour()
    async with run_market(given, "127.0.0.1:0"):
        tariff = await eventually(lambda: given.members[0].tariff(Commodity.POWER, *hour))
    assert tariff == (spot(hour[0]) / 1000, 0.05)
    assert ["bzn" in request.query for request in service.requests] == [True]


PLACE = "--latitude", 60.2, "--longitude", 24.9


@pytest.mark.parametrize(
    ("options", "timezone", "currency", "feeds"),
    [
        ((), "Europe/Rome", "EUR", []),
        (("--zone", "fi", *PLACE), "Europe/Helsinki", "EUR", ["Energy-Charts", "Open-Meteo"]),
        (("--zone", "GB-C"), "Europe/London", "GBP", ["Octopus", "Octopus"]),
        (PLACE, "Etc/GMT-2", "EUR", ["Open-Meteo"]),
        (("--timezone", "Asia/Tokyo"), "Asia/Tokyo", "EUR", []),
    ],
)
def test_init_writes_feeds_without_asking_them(tmp_path, options, timezone, currency, feeds):
    path = tmp_path / "new.toml"
    assert invoke("sorc", "init", path, *options).exit_code == 0
    given = load_scenario(path)
    assert (given.zone.key, given.currency) == (timezone, currency)
    assert [feed.name.split()[0] for feed in given.feeds] == feeds
    assert (given.place == (60.2, 24.9)) == ("Open-Meteo" in feeds)


@pytest.mark.parametrize(
    "options",
    [
        ("--zone", "DE"),
        PLACE[:2],
        (*PLACE[:3], "nan"),
        ("--timezone", "Mars"),
        ("--map", "sdm630", *PLACE),
    ],
)
def test_init_refuses_half_a_place_and_an_unknown_zone(tmp_path, options):
    path = tmp_path / "new.toml"
    assert invoke("sorc", "init", path, *options).exit_code == 2
    assert not path.exists()


@pytest.mark.long
def test_what_init_writes_plans_and_runs(tmp_path, service, processes):
    service.reply = both
    invoke("sorc", "init", path := tmp_path / "new.toml", "--zone", "FI", *PLACE)
    text = path.read_text().replace("{ feed =", f'{{ url = "{service.url}", feed =')
    for port in (50051, 9464, 50101, 50102):
        text = text.replace(f"127.0.0.1:{port}", free_address())
    path.write_text(text)
    assert invoke_json("sorc", "plan", path)["status"] == "optimal"
    processes.start("sorc-sim", "plant", path)
    processes.start("sorc", "run", path)
    address = tomllib.loads(text)["controller"]["listen"]

    def modes():
        return {
            site["mode"] for site in answer("sorc", "status", address).get("sites", {}).values()
        }

    until(lambda: modes() == {"plan"})
    status = answer("sorc", "status", address)
    assert [(bool(f["until"]), f["problem"]) for f in status["feeds"]] == [(True, "")] * 2


def test_the_guard_refuses_a_child_process_what_is_not_exempt(service, loopback_guard):
    """Loopback is not exempt here, so that the request has nowhere else to go."""
    environment = {name: v for name, v in os.environ.items() if name.lower() != "no_proxy"}
    script = "import sys, urllib.request; urllib.request.urlopen(sys.argv[1])"
    command = [sys.executable, "-c", script, service.url]
    assert b"403" in subprocess.run(command, env=environment, capture_output=True).stderr
    assert (loopback_guard.refused.pop(), service.requests) == ("127.0.0.1", [])
