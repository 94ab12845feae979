"""Recorded replies and each documented error, played from loopback."""

import gzip
import json
import logging
import threading
from itertools import repeat
from urllib.parse import quote_plus
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from controller.inputs.feeds import web
from controller.inputs.feeds.errors import FeedError
from controller.inputs.feeds.subscriptions import Subscriptions
from controller.runtime.quantities import IRRADIANCE, POWER, PRICE, TEMPERATURE
from controller.runtime.series_keys import parse_keys
from tests.support.feed_services import (
    DAY,
    HOUR,
    TOKEN,
    acknowledgement,
    at,
    energy_charts,
    entsoe_document,
    entsoe_series,
    open_meteo,
    serving,
)
from tests.support.reference import reference

ENTSOE = {"feed": "entsoe", "zone": "DE-LU", "token_env": "FEED_TOKEN"}
CHARTS = {"feed": "energy-charts", "zone": "DE-LU"}
OCTOPUS = {"feed": "octopus", "zone": "C"}
METEO = {"feed": "open-meteo", "latitude": 50.0, "longitude": 10.0}
START = at("2025-10-31")


def recorded(name):
    return reference(f"data/replies/{name}").read_text()


def subscribed(keys, quantity=PRICE):
    return Subscriptions(ZoneInfo("UTC")).series(parse_keys(keys), quantity)


def fetch(service, keys, start_s=START, days=1, quantity=PRICE):
    series = subscribed(keys | {"url": service.url}, quantity)
    series.feed.cover(start_s, start_s + days * DAY, start_s)
    return series


def means(series, start_s, count, step_s=HOUR):
    return series.means(start_s + step_s * np.arange(count + 1.0))


def listed(text, tag):
    return [part.partition("<")[0] for part in text.split(f"<{tag}>")[1:]]


def test_entsoe_is_asked_as_documented_and_read_per_kwh(service):
    service.reply = text = recorded("entsoe_be_60m.xml")
    series = fetch(service, ENTSOE | {"zone": "BE"}, start_s := at("2024-10-07T22:00"))
    prices = [float(price) / 1000 for price in listed(text, "price.amount")]
    assert means(series, start_s, 24) == pytest.approx(prices)
    assert service.requests[0].query == {
        "securityToken": TOKEN,
        "documentType": "A44",
        "in_Domain": "10YBE----------2",
        "out_Domain": "10YBE----------2",
        "contract_MarketAgreement.type": "A01",
        "periodStart": "202410070000",
        "periodEnd": "202410090000",
    }


def test_entsoe_carries_omitted_prices_forward_through_mixed_resolutions(service):
    service.reply = text = recorded("entsoe_be_mixed.xml")
    start_s = at(min(listed(text, "start"))[:-1])
    quarters = means(fetch(service, ENTSOE, start_s, 3), start_s, 3 * 96, 900)
    assert not np.isnan(quarters).any()
    assert quarters[92:96] == pytest.approx([float(listed(text, "price.amount")[22]) / 1000] * 4)


def test_entsoe_keeps_the_first_auction_of_a_recorded_reply(service):
    service.reply = text = recorded("entsoe_de_two_sequences.xml")
    hourly = next(part for part in text.split("<TimeSeries>") if "PT60M" in part)
    prices = [float(price) / 1000 for price in listed(hourly, "price.amount")[:23]]
    start_s = at(listed(hourly, "start")[0][:-1])
    quarters = means(fetch(service, ENTSOE, start_s, 2), start_s, 96, 900)
    assert quarters == pytest.approx(np.repeat([*prices[:14], *prices[13:]], 4))


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("quarters", [92, 96, 100])
def test_entsoe_keeps_the_first_auction_in_any_order_and_length_of_day(service, order, quarters):
    end_s = START + 900 * quarters
    both = [entsoe_series(START, end_s, {1: p}, sequence=n) for n, p in ((2, 91.45), (1, 102.81))]
    service.reply = entsoe_document(*both[::order])
    series = fetch(service, ENTSOE)
    assert (series.span_s, means(series, START, 1)) == ((START, end_s), pytest.approx(0.10281))


def test_a_price_is_not_carried_far_past_what_was_asked(service):
    service.reply = entsoe_document(entsoe_series(START, at("9999-01-01"), {1: 5}))
    assert fetch(service, ENTSOE).span_s == (START, START + 2 * DAY)


def test_a_point_that_a_plain_curve_lacks_is_a_gap(service):
    service.reply = entsoe_document(entsoe_series(START, START + DAY, {1: 5, 3: -7}, curve="A01"))
    expected = pytest.approx([0.005, np.nan, -0.007], nan_ok=True)
    assert means(fetch(service, ENTSOE), START, 3, 900) == expected


def test_energy_charts_tells_its_licence(service):
    service.reply = recorded("energy_charts_price.json")
    series = fetch(service, CHARTS | {"scale": 1.19, "offset": 0.1}, 1733785200, 2)
    assert means(series, 1733785200, 48)[[0, 47]] == pytest.approx([0.2104915, 0.2617924])
    assert "Bundesnetzagentur | SMARD.de" in series.feed.licence


def test_energy_charts_may_change_its_step_and_leave_prices_out(service):
    times = [START + 900 * n for n in (0, 4, 8, 9, 10, 12, 13)]
    service.reply = {"unix_seconds": times, "price": [1, 2, 3, None, 5, 6, 7], "unit": "No Unit"}
    expected = [1] * 4 + [2] * 4 + [3, np.nan, 5, np.nan, 6, 7, np.nan]
    found = 1000 * means(fetch(service, CHARTS), START, 15, 900)
    assert found == pytest.approx(expected, nan_ok=True)


def test_a_long_period_is_fetched_a_month_at_a_time(service):
    service.reply = energy_charts()
    assert not np.isnan(means(fetch(service, CHARTS, START, 365), START, 365, DAY)).any()
    assert len(service.requests) == 13


def test_octopus_is_paged_until_the_period_is_whole(service):
    pages = [json.loads(recorded(f"octopus_agile_page{n}.json")) for n in (1, 2)]
    for number, page in enumerate(pages):
        page["next"] = f"{service.url}?page={number + 2}"
    service.reply = lambda request: pages[int(request.query.get("page", 1)) - 1]
    series = fetch(service, OCTOPUS, at("2020-09-25"), 4)
    assert len(service.requests) == 2
    assert service.requests[0].query["period_from"] == "2020-09-25T00:00:00Z"
    assert means(series, at("2020-09-28T21:00"), 2, 1800) == pytest.approx([0.08904, 0.0714])
    assert not np.isnan(means(series, at("2020-09-25"), 3, DAY)).any()
    without_vat = fetch(service, OCTOPUS | {"vat": False}, at("2020-09-28"))
    assert means(without_vat, at("2020-09-28T21:30"), 1, 1800) == pytest.approx(0.068)


def test_pages_are_bounded(service):
    service.reply = {"results": [], "next": f"{service.url}?page=2"}
    with pytest.raises(FeedError, match="more than 20 pages"):
        fetch(service, OCTOPUS)
    assert len(service.requests) == 20


@pytest.mark.parametrize("keys", [OCTOPUS, ENTSOE])
def test_neither_a_next_page_nor_a_redirect_leads_to_another_server(service, keys):
    with serving("") as other:
        paged, redirected = {"results": [], "next": other.url}, (302, "", {"Location": other.url})
        service.reply = paged if keys is OCTOPUS else redirected
        with pytest.raises(FeedError, match="leads on to"):
            fetch(service, keys)
        assert not other.requests


def test_a_redirect_on_the_same_server_is_followed_and_gzip_is_read(service):
    packed = gzip.compress(entsoe_document(entsoe_series(START, START + DAY, {1: 80})).encode())
    replies = {"/api": (301, "", {"Location": "/new"})}
    service.reply = lambda r: replies.get(r.path, (200, packed, {"Content-Encoding": "gzip"}))
    assert means(fetch(service, ENTSOE), START, 1) == pytest.approx(0.08)


def test_open_meteo_stamps_the_sun_at_the_end_of_its_hour_in_local_time(service):
    service.reply = text = recorded("open_meteo_forecast.json")
    hourly, start_s = json.loads(text)["hourly"], at("2026-03-01T23:00")
    sun, flat, south, beam = (
        means(fetch(service, METEO | plane, start_s, 2, IRRADIANCE), start_s, 48)
        for plane in ({}, {"tilt": 0}, {"tilt": 40}, {"beam_only": True})
    )
    assert sun == pytest.approx(hourly["shortwave_radiation"][1:49])
    assert flat.sum() == pytest.approx(sun.sum(), rel=0.01)
    assert beam.sum() == pytest.approx(sum(hourly["direct_radiation"][1:49]), rel=0.02)
    assert 1.2 * sun.sum() < south.sum() < 2 * sun.sum()
    air = means(fetch(service, METEO, start_s, 2, TEMPERATURE), start_s, 1)
    assert air == pytest.approx(np.mean(hourly["temperature_2m"][:2]))


def test_a_plane_that_faces_east_gets_the_morning(service):
    service.reply = open_meteo(START)
    keys = METEO | {"tilt": 60, "azimuth": 90, "scale": 0.01}
    power = means(fetch(service, keys, quantity=POWER), START, 24)
    assert power[8] > 3 > 1 > power[14]


@pytest.mark.parametrize("plane", [{}, {"tilt": 30}])
def test_an_ensemble_keeps_its_members(service, plane):
    service.reply = text = recorded("open_meteo_ensemble.json")
    hourly = json.loads(text)["hourly"]
    start_s = at(hourly["time"][0]) - HOUR
    series = fetch(service, METEO | plane | {"ensemble": "icon_seamless"}, start_s, 1, IRRADIANCE)
    assert service.requests[0].query["models"] == "icon_seamless"
    rows = np.array([means(member, start_s, 6) for member in series.current.members])
    assert rows.shape == (40, 6)
    assert means(series, start_s, 6) == pytest.approx(rows.mean(axis=0))
    assert plane or rows[0] == pytest.approx(hourly["shortwave_radiation"])


def test_a_file_gets_its_token_in_a_header_or_in_its_address(service):
    service.reply = "time,spot EUR/MWh\n2025-10-31T00:00Z,50\n2025-10-31T01:00Z,60\n"
    keys = {"column": "spot", "token_env": "FEED_TOKEN"}
    assert means(fetch(service, keys), START, 2) == pytest.approx([0.05, 0.06])
    service.url += "?key={token}"
    assert "key" not in fetch(service, keys).feed.name
    header, address = service.requests
    assert header.headers["Authorization"] == f"Bearer {TOKEN}"
    assert (address.query, address.headers["Authorization"]) == ({"key": TOKEN}, None)


def day_of(points, **keys):
    return entsoe_document(entsoe_series(START, START + DAY, points, **keys))


def sun_of(values):
    return {"hourly": {"time": [START + HOUR], "shortwave_radiation": values}}


ENTITIES = '<!DOCTYPE a [<!ENTITY b "bb"><!ENTITY c "&b;&b;&b;">]><a>&c;</a>'
GZIP = {"Content-Encoding": "gzip"}
NO_DATA = acknowledgement("No matching data found for Data item Day-ahead Prices")
FAILURES = [
    (ENTSOE, NO_DATA, "no values from 2025-10-31"),
    (ENTSOE, (400, NO_DATA), "no values from 2025-10-31"),
    (ENTSOE, (401, "<html>Unauthorized"), "HTTP 401; check the token"),
    (ENTSOE, (400, acknowledgement(f"{'x' * 190}{TOKEN}")), r"HTTP 400 \(x+\*\*\*"),
    (ENTSOE, acknowledgement(f"bad {quote_plus(TOKEN)}"), r"no price document \(bad \*\*\*"),
    (ENTSOE, (429, ""), "wait 600 s"),
    (ENTSOE, (None, ""), "request failed"),
    (ENTSOE, (None, f"{TOKEN}\r\n\r\n"), "request failed"),
    (ENTSOE, (302, "", {"Location": "/api"}), "more than 3 times"),
    (ENTSOE, day_of({1: 5})[:-40], "not whole, plain XML"),
    (ENTSOE, ENTITIES, "not whole, plain XML"),
    (ENTSOE, day_of({1: 5}, currency="PLN"), "in PLN/MWH"),
    (ENTSOE, day_of({1: 5}, sequence=2), "no values"),
    (ENTSOE, day_of({1: 5}, minutes=0), "resolution"),
    (ENTSOE, day_of({97: 5}), "misplaced"),
    (ENTSOE, day_of({1: "NaN"}), "no number"),
    (ENTSOE, day_of({1: "cheap"}), "not the expected form"),
    (ENTSOE, day_of({1: 1e12}), "must be from"),
    (CHARTS, (404, ""), "no values"),
    (CHARTS, (429, "", {"Retry-After": "120"}), "wait 120 s"),
    (CHARTS, (503, "", {"Retry-After": "Fri, 31 Oct 2025 00:05:00 GMT"}), "wait 300 s"),
    (CHARTS, (429, "", {"Retry-After": "9" * 400}), "wait 21600 s"),
    (CHARTS, (500, "oops"), "HTTP 500"),
    (CHARTS, "", "not the JSON"),
    (CHARTS, "[" * 100_000, "not the JSON"),
    (CHARTS, {}, "not the expected form"),
    (CHARTS, (200, "{}", {"Content-Length": "99"}), "request failed"),
    (CHARTS, (200, gzip.compress(b"{}")[:-6], GZIP), "cut short"),
    (CHARTS, (200, "plain", GZIP), "request failed"),
    (CHARTS, (200, "{}", {"Content-Encoding": "br"}), "packed"),
    (CHARTS, {"unix_seconds": [], "price": []}, "no values"),
    (CHARTS, {"unix_seconds": [START, START + HOUR], "price": [1]}, "do not match"),
    (CHARTS, {"unix_seconds": [START], "price": ["1"]}, "in place of a number"),
    (CHARTS, {"unit": "ct / kWh"}, "in ct / kWh"),
    (OCTOPUS, (404, {"detail": "Not found."}), r"404 \(Not found.\); check the keys"),
    (OCTOPUS, {"results": [], "next": None}, "no values"),
    (METEO, (400, {"error": True, "reason": "No such model"}), "No such model"),
    (METEO, sun_of([None]), "no values of shortwave_radiation"),
    (METEO, sun_of([]), "do not match"),
    (METEO, sun_of([9000]), "must be from 0 to 2,000"),
    ({}, "<html>Please log in</html>", r"^127.0.0.1:\d+/api: \D"),
]


@pytest.mark.parametrize(("keys", "reply", "message"), FAILURES, ids=[f[2] for f in FAILURES])
def test_a_bad_answer_is_named_without_the_token(service, caplog, keys, reply, message):
    service.reply = reply
    with caplog.at_level(logging.DEBUG), pytest.raises(FeedError, match=message) as failure:
        fetch(service, keys, quantity=IRRADIANCE if keys is METEO else PRICE)
    assert TOKEN[:6] not in f"{failure.value} {caplog.text}"


@pytest.mark.parametrize("packed", [False, True])
def test_an_answer_is_limited_in_size_also_when_unpacked(service, packed):
    bomb = 200, gzip.compress(bytes(17 << 20), 1), GZIP
    service.reply = bomb if packed else (200, repeat(bytes(1 << 20)))
    with pytest.raises(FeedError, match="limit of 16 MiB"):
        fetch(service, CHARTS)


@pytest.mark.parametrize("head", [b"HTTP/1.0 200 OK\r\nX: ", b"HTTP/1.0 200 OK\r\n\r\n"])
def test_an_answer_that_drips_for_ever_is_given_up(service, monkeypatch, head):
    def drip():
        yield head
        while not threading.Event().wait(0.01):
            yield b"x"

    monkeypatch.setattr(web, "WITHIN_S", 0.1)
    service.reply = None, drip()
    with pytest.raises(FeedError, match="no whole answer"):
        fetch(service, CHARTS)


def test_the_usual_addresses_are_the_documented_ones():
    """Nothing is sent."""
    assert [subscribed(keys).feed.service.url for keys in (ENTSOE, CHARTS, OCTOPUS)] == [
        "https://web-api.tp.entsoe.eu/api",
        "https://api.energy-charts.info/price",
        "https://api.octopus.energy/v1/products/AGILE-24-10-01/electricity-tariffs/"
        "E-1R-AGILE-24-10-01-C/standard-unit-rates/",
    ]
    weather = subscribed(METEO | {"ensemble": True, "token_env": "KEY"}, IRRADIANCE).feed.service
    address = "https://customer-ensemble-api.open-meteo.com/v1/ensemble"
    assert weather.address(archived=False) == address
