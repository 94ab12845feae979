"""When a feed asks, and what it keeps. The time is given, so days pass at once."""

from collections import Counter

import numpy as np
import pytest

from controller.inputs.feeds.errors import FeedError
from controller.inputs.feeds.following import prepare
from tests.support.feed_services import (
    DAY,
    HOUR,
    TOKEN,
    at,
    energy_charts,
    entsoe_document,
    entsoe_series,
    open_meteo,
    spot,
)
from tests.support.scenarios import scenario

MORNING, PUBLISHED, MIDNIGHT = (at(f"2026-01-15T{time}") for time in ("08:00", "12:00", "23:00"))


def started(folder, service, *sites, **keys):
    price = {"feed": "energy-charts", "zone": "DE-LU", "url": service.url} | keys
    given = scenario(folder, *sites, grid={"buy_per_kwh": price})
    prepare(given.feeds)
    return given.feeds[-1], given.members[0].sources["buy_per_kwh"].series


async def attempts(feed, start_s, end_s, step_s=10):
    times_s = []
    for now_s in range(int(start_s), int(end_s), step_s):
        if feed.is_due(now_s):
            await feed.renew(now_s)
            times_s.append(now_s - start_s)
    return times_s


def price_at(series, time_s):
    return series.means(np.array([time_s, time_s + 900])).item()


async def test_prices_are_fetched_once_a_day_when_they_come_out(tmp_path, service):
    feed, series = started(tmp_path, service)
    service.reply = energy_charts(MIDNIGHT)
    assert await attempts(feed, MORNING, PUBLISHED, 60) == [0]
    assert price_at(series, MORNING - 7 * DAY) == 0.108
    service.reply = energy_charts(MIDNIGHT + DAY, step_s=900)
    assert await attempts(feed, PUBLISHED, PUBLISHED + DAY, 60) == [0]
    assert (price_at(series, MIDNIGHT), feed.problem) == (0.123, None)


async def test_late_prices_are_asked_for_ever_less_often_and_are_a_problem_after_an_hour(
    tmp_path, service
):
    feed, _ = started(tmp_path, service)
    service.reply = energy_charts(MIDNIGHT)
    times_s = await attempts(feed, PUBLISHED, PUBLISHED + HOUR)
    assert np.diff(times_s).tolist() == [10, 20, 40, 80, 160, 320, 640, 900, 900]
    assert feed.problem is None
    await attempts(feed, PUBLISHED + HOUR, PUBLISHED + HOUR + 900)
    assert "lacks values between now and 2026-01-16T23:00:00Z" in feed.problem


@pytest.mark.parametrize(
    "reply",
    [
        (500, ""),
        {"unix_seconds": [], "price": []},
        energy_charts(price=lambda time_s: None if time_s // HOUR % 2 == 0 else spot(time_s)),
        energy_charts(price=lambda _: 1e12),
    ],
    ids=["bad", "empty", "partial", "absurd"],
)
async def test_a_poor_answer_keeps_what_there_is_also_over_a_restart(tmp_path, service, reply):
    feed, series = started(tmp_path, service)
    service.reply = energy_charts(MIDNIGHT)
    await feed.renew(MORNING)
    service.reply = reply
    await feed.renew(PUBLISHED + 2 * HOUR)
    assert feed.problem
    assert price_at(series, MORNING) == price_at(started(tmp_path, service)[1], MORNING) == 0.108
    service.reply = energy_charts()
    assert (await feed.renew(PUBLISHED + 3 * HOUR), feed.problem) == (True, None)
    assert not await feed.renew(PUBLISHED + 3 * HOUR)


async def test_a_restart_costs_no_request_and_an_outage_is_filled(tmp_path, service):
    service.reply = energy_charts(MIDNIGHT)
    await started(tmp_path, service)[0].renew(MORNING)
    feed, series = started(tmp_path, service, offset=0.1)
    assert not feed.is_due(MORNING + HOUR)
    assert price_at(series, MORNING) == pytest.approx(0.208)
    service.reply = energy_charts()
    await feed.renew(MORNING + 20 * DAY)
    assert not np.isnan(series.means(np.array([MORNING, MORNING + 20 * DAY])))
    await feed.renew(MORNING + 100 * DAY)
    assert series.span_s[0] > MORNING


async def test_a_wait_that_the_service_asks_for_outlasts_a_restart(tmp_path, service):
    service.reply = 429, "", {"Retry-After": "3000"}
    await started(tmp_path, service)[0].renew(MORNING)
    feed, _ = started(tmp_path, service)
    assert await attempts(feed, MORNING, MORNING + HOUR) == [3000]
    assert feed.is_due(MORNING - 365 * DAY)


def test_a_command_heeds_that_wait_too(tmp_path, service):
    service.reply = 429, ""
    for message in ("HTTP 429", "asked to wait until 2026-01-15T08:10:00Z"):
        with pytest.raises(FeedError, match=message):
            started(tmp_path, service)[0].cover(MORNING, MIDNIGHT, MORNING)
    assert len(service.requests) == 1


@pytest.mark.parametrize("damage", ["", "[]", '{"columns": {"price": [[2, 1], [1]]}}', "\0" * 99])
async def test_a_damaged_cache_is_fetched_anew(tmp_path, service, damage):
    service.reply = energy_charts()
    await started(tmp_path, service)[0].renew(MORNING)
    (file,) = (tmp_path / "state/feeds").iterdir()
    file.write_text(damage)
    assert await attempts(started(tmp_path, service)[0], MORNING, MORNING + 60) == [0]


async def test_a_state_dir_that_cannot_be_written_costs_only_the_cache(tmp_path, service, caplog):
    (tmp_path / "state").write_text("a file, so that not even root can write below it")
    service.reply = energy_charts()
    feed, series = started(tmp_path, service)
    await feed.renew(MORNING)
    assert (price_at(series, MORNING), feed.problem) == (0.108, None)
    assert "cannot be written" in caplog.text


async def test_the_token_is_in_no_cache_file_and_in_no_name(tmp_path, service):
    service.reply = entsoe_document(entsoe_series(MIDNIGHT - DAY, MIDNIGHT, {1: 50}))
    await started(tmp_path, service, feed="entsoe", token_env="FEED_TOKEN")[0].renew(MORNING)
    (file,) = (tmp_path / "state/feeds").iterdir()
    assert "0.05" in file.read_text()
    assert TOKEN[:6] not in f"{file} {file.read_text()}"


async def test_a_thousand_sites_share_one_request_for_prices_and_one_for_sun(tmp_path, service):
    prices = {"feed": "energy-charts", "zone": "AT", "url": service.url + "/price"}
    sun = {"feed": "open-meteo", "url": service.url + "/sun"}
    sites = [
        {
            "name": f"site {n}",
            "grid": {"buy_per_kwh": prices | {"offset": n / 1000}},
            "pv": {"forecast_kw": sun | {"scale": (n + 1) / 1000, "tilt": 20 + n % 3}},
        }
        for n in range(1000)
    ]
    replies = {"/api/price": energy_charts(), "/api/sun": open_meteo(MORNING)}
    service.reply = lambda request: replies[request.path](request)
    given = scenario(tmp_path, *sites, latitude=48.0, longitude=16.0)
    for feed in given.live_feeds:
        await attempts(feed, MORNING, MORNING + HOUR, 600)
    assert Counter(request.path for request in service.requests) == dict.fromkeys(replies, 1)
    last = given.members[-1]
    assert price_at(last.sources["buy_per_kwh"].series, MORNING) == pytest.approx(1.107)
    assert price_at(last.forecasts["pv_available_kw"].series, PUBLISHED) > 300


@pytest.mark.parametrize(("ensemble", "hours"), [(False, [0, 1, 2, 3]), (True, [0, 3])])
async def test_weather_is_renewed_by_its_age(tmp_path, service, ensemble, hours):
    sun = {"feed": "open-meteo", "url": service.url, "ensemble": ensemble, "scale": 0.01}
    site = {"name": "home", "pv": {"forecast_kw": sun | {"latitude": 48.0, "longitude": 16.0}}}
    service.reply = open_meteo(MORNING, members=4 * ensemble)
    feed, _ = started(tmp_path, service, site)
    assert await attempts(feed, MORNING, MORNING + 4 * HOUR, 60) == [HOUR * h for h in hours]
