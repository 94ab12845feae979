"""Bills through restarts, edits and outages. The grid asks 0.30 and pays 0.05."""

import asyncio
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
from prometheus_client import generate_latest
from pytest import approx

from controller.inputs.series.series import Timeline
from controller.loop.recorder import PushedSeries
from controller.loop.status import AlarmKind
from controller.runtime.rpc.channel import open_channel
from controller.runtime.rpc.fields import timestamp
from controller.runtime.security.transport import LOOPBACK_ONLY
from controller.runtime.store.database import CONTROLLER_STORE, reading_database
from controller.service.running import run_market
from sorc.v1.ingest_pb2 import PushReadingsRequest
from sorc.v1.ingest_pb2_grpc import IngestServiceStub
from sorc.v1.meter_pb2 import MeterReading
from tests.support.books import FARM, HOUR, MINUTE, SHOP, Books
from tests.support.processes import free_address, invoke, invoke_json
from tests.support.rig import NOON

pytestmark = pytest.mark.usefixtures("either_store", "solving_in_place")

TRADED = 0.175
DAY = timedelta(days=1)


@pytest.fixture
def books(tmp_path):
    return Books(tmp_path)


def correct(books, site, start, *options, kwh=(4, 0)):
    energy = ("--import-kwh", kwh[0], "--export-kwh", kwh[1])
    return (
        "sorc",
        "correct",
        books.scenario.path,
        "--site",
        site,
        "--start",
        start,
        *energy,
        *options,
    )


def prices_until(books, hours):
    rows = (f"{(NOON + hour * HOUR).isoformat()},0.3\n" for hour in range(-24, hours))
    (books.folder / "prices.csv").write_text("".join(["time,buy\n", *rows]))
    books.edit(grid={"buy_per_kwh": {"file": "prices.csv", "column": "buy"}})


@pytest.mark.parametrize(
    ("first", "then"),
    [
        ({"horizon": {"step": "15min"}}, {}),
        ({}, {"horizon": {"step": "15min"}}),
        ({}, {"timezone": "Asia/Kolkata"}),
    ],
)
@pytest.mark.long
async def test_each_kwh_is_billed_once_when_the_steps_change(books, first, then):
    books.edit(**first)
    await books.run(80 * MINUTE)
    books.edit(**then)
    hours = 4.5 if "timezone" in then else 4
    await books.run(hours * HOUR - 80 * MINUTE)
    assert books.billed() == approx((10 * hours, 10 * hours * TRADED))
    assert books.billed("farm") == approx((10 * hours, -10 * hours * TRADED))
    assert not any(line["provisional"] for line in books.statement()["lines"][:-1])


async def test_a_step_that_is_heard_of_late_ends_where_a_known_one_begins(books):
    books.clock.advance(30 * MINUTE)
    books.edit(horizon={"step": "15min"})
    await books.run(30 * MINUTE)
    books.edit()
    await asyncio.to_thread(invoke_json, *correct(books, "shop", NOON))
    with reading_database(books.scenario.store(CONTROLLER_STORE)) as store:
        lengths = store.execute('SELECT ("end" - start) / 60 FROM steps ORDER BY start LIMIT 3')
        assert [minutes for (minutes,) in lengths] == [30, 15, 15]


@pytest.mark.parametrize("again_from", [101, 70, -500_000])
async def test_pushed_readings_outlast_a_stop_and_count_once_if_sent_again(books, again_from):
    books.edit(SHOP)
    books.clock.advance(121 * MINUTE)
    for minutes in (range(101), [again_from, *range(max(again_from, 100) + 1, 121)]):
        async with books.running():
            times = (timestamp(NOON + minute * MINUTE) for minute in minutes)
            meter = [MeterReading(time=time, power_kw=10) for time in times]
            async with open_channel(books.address, LOOPBACK_ONLY) as channel:
                request = PushReadingsRequest(site="shop", meter=meter)
                answer = await IngestServiceStub(channel).PushReadings(request)
    assert answer.superseded == (again_from <= 100)
    async with books.running():
        await books.controller.plan(books.clock.now())
    assert books.billed() == approx((20, 6))


@pytest.mark.long
async def test_a_shadow_run_takes_nothing_from_the_ledger(books):
    await books.run(2 * HOUR)
    books.clock.advance(2 * DAY)
    await books.run(10 * MINUTE, shadow=True)
    assert books.billed()[0] == approx(20)
    await books.run(110 * MINUTE)
    assert books.billed() == approx((520, 520 * TRADED))


@pytest.mark.long
async def test_a_shadow_run_before_the_first_live_one_is_not_billed(books):
    await books.run(2 * HOUR, shadow=True)
    await books.run(HOUR)
    assert books.billed()[0] == approx(10)


@pytest.mark.long
async def test_energy_waits_for_a_price_that_is_pushed_late(books):
    prices_until(books, 2)
    async with books.running():
        await books.live(370 * MINUTE)
        detail = books.alarms()[AlarmKind.UNBILLED]
        assert "60.0 kWh are not billed" in detail
        assert "has no price yet" in detail
    async with books.running():
        await books.live(0 * MINUTE)
        metrics = generate_latest(books.controller.metrics.registry).decode()
        assert 'sorc_unbilled_kwh{site="shop"} 40' in metrics.replace("39.99999", "40")
        late = Timeline.regular(NOON.timestamp(), 3600, np.full(24, 0.3))
        books.controller.take_series(PushedSeries(books.clock.now(), "", "buy_per_kwh", late))
        await books.live(0 * MINUTE)
        assert AlarmKind.UNBILLED not in books.alarms()
    assert books.billed() == approx((60, 60 * TRADED))


async def test_a_price_that_is_pushed_more_than_a_week_late_is_still_used(books):
    prices_until(books, 2)
    await books.run(2 * HOUR)
    books.clock.advance(10 * DAY)
    async with books.running():
        for start, hours in ((books.clock.now(), 24), (NOON, 242)):
            prices = Timeline.regular(start.timestamp(), 3600, np.full(hours, 0.3))
            books.controller.take_series(PushedSeries(books.clock.now(), "", "buy_per_kwh", prices))
        await books.live(0 * MINUTE)
    assert books.billed()[0] == approx(2420)


@pytest.mark.long
async def test_energy_waits_for_a_price_file_that_covers_an_outage(books):
    prices_until(books, 3)
    await books.run(HOUR)
    books.clock.advance(2 * DAY)
    await books.run(HOUR)
    assert books.billed()[0] == approx(30)
    prices_until(books, 72)
    await books.run(HOUR)
    assert books.billed() == approx((510, 510 * TRADED))


@pytest.mark.parametrize("restarts", [False, True])
@pytest.mark.long
async def test_a_clock_that_is_a_day_ahead_for_ten_minutes(books, restarts):
    async with books.running():
        await books.live(80 * MINUTE)
        for jump, length in () if restarts else ((DAY, 10 * MINUTE), (-DAY, 1470 * MINUTE)):
            books.clock.set(books.clock.now() + jump)
            await books.live(length)
    for jump, length in ((DAY, 10 * MINUTE), (-DAY, 1470 * MINUTE)) if restarts else ():
        books.clock.set(books.clock.now() + jump)
        await books.run(length)
    assert books.billed()[0] == approx(260)
    lines = books.statement()["lines"][2:25]
    assert {(round(line["import_kwh"], 3), line["provisional"]) for line in lines} == {(10, False)}


@pytest.mark.long
async def test_a_corrected_step_keeps_its_terms_and_a_leaver_its_statement(books):
    books.edit(market={"wheeling_per_kwh": 0.02})
    await books.run(80 * MINUTE)
    books.edit(FARM, market={"mode": "off", "wheeling_per_kwh": 0.2}, currency="CHF")
    await books.run(100 * MINUTE)
    assert books.billed()[0] == approx(10 + 10 / 3)
    assert len(books.statement()["lines"]) == 2

    for changed in (True, False):
        answer = await asyncio.to_thread(invoke_json, *correct(books, "shop", NOON, kwh=(12, 0)))
        assert answer["changed"] == changed
    await asyncio.to_thread(invoke_json, *correct(books, "farm", NOON, kwh=(0, 12)))
    first = books.statement(until="2026-06-01T13:00")
    assert (first["currency"], first["wheeling"], first["grid"]) == ("EUR", "0.240000", "0.000000")
    assert books.statement("farm", since="2026-06-01T14:00")["currency"] == "CHF"
    early = ("--from", NOON, "--to", "2026-06-01T13:00")
    assert "no demand unserved" in invoke("sorc", "statement", books.scenario.path, *early).stdout
    mixed = invoke("sorc", "statement", books.scenario.path, "--site", "farm", "--from", NOON)
    assert "changed from EUR to CHF at 2026-06-01 14:00 UTC" in mixed.stderr


async def test_a_step_during_an_outage_has_the_terms_that_were_then_in_force(books):
    books.edit(market={"wheeling_per_kwh": 0.02})
    await books.run(HOUR)
    books.clock.advance(3 * HOUR)
    books.edit(market={"wheeling_per_kwh": 0.04})
    await books.run(HOUR)
    assert float(books.statement()["wheeling"]) == approx(40 * 0.02 + 10 * 0.04)


async def test_a_site_that_a_shadow_run_leaves_out_is_metered_on(books):
    await books.run(80 * MINUTE)
    books.edit(FARM)
    await books.run(20 * MINUTE, shadow=True)
    books.edit()
    await books.run(80 * MINUTE)
    assert books.billed()[0] == approx(30)


async def test_a_correction_goes_to_a_running_market_and_says_what_is_wrong(books):
    async with books.running():
        await books.live(2 * HOUR)

        def sorc(site, start):
            options = correct(books, site, start, "--address", books.address)
            return asyncio.to_thread(invoke, *options)

        assert "is corrected" in (await sorc("shop", NOON)).stdout
        assert "already had" in (await sorc("shop", NOON)).stdout
        assert "such as 2026-06-01 12:00 UTC" in (await sorc("shop", NOON + MINUTE)).stderr
        assert "is not over" in (await sorc("shop", NOON + 2 * HOUR)).stderr
        assert "--site: no member is or was 'hop'" in (await sorc("hop", NOON)).stderr
        assert "--start: the ledger begins at" in (await sorc("shop", NOON - 365 * DAY)).stderr
        heat = correct(books, "shop", NOON, "--heat", "--address", books.address)
        no_heat = await asyncio.to_thread(invoke, *heat)
        assert "--start: the market knows no heat tariff" in no_heat.stderr
    async with books.running(shadow=True):
        assert "keeps no ledger" in (await sorc("shop", NOON + HOUR)).stderr
    books.edit(horizon={"step": "4h"})
    async with books.running():
        assert "already had" in (await sorc("shop", NOON)).stdout
    assert books.billed()[0] == approx(14)


async def test_a_market_that_moves_out_of_the_controller_leaves_no_step_behind(books):
    await books.run(2 * HOUR)
    books.edit(market={"address": (address := free_address())})
    async with run_market(books.scenario, address, clock=books.clock):
        await books.run(2 * HOUR)
    assert books.billed() == approx((40, 40 * TRADED))


async def test_one_refused_total_holds_up_no_other(books):
    tables = {"market": {"address": (address := free_address()), "mode": "off"}}
    strict = books.edit(FARM, SHOP | {"grid": {"import_limit_kw": 1}}, **tables)
    books.edit(**tables)
    async with run_market(strict, address, clock=books.clock), books.running():
        await books.live(130 * MINUTE)
        assert "is refused" in books.alarms()[AlarmKind.UNBILLED]
        assert "import_limit_kw" in books.alarms()[AlarmKind.UNBILLED]
    assert (books.billed("farm")[0], books.billed("shop")[0]) == (approx(20), 0)
    async with run_market(books.scenario, address, clock=books.clock):
        await books.run(HOUR)
    assert books.billed("shop") == approx((30, 9))


@pytest.mark.parametrize(
    ("fault", "final"), [("glitch", True), ("sticks", False), ("is reset", False)]
)
async def test_a_bad_counter_leaves_the_bill_as_it_should_be(books, fault, final):
    books.edit(market={"mode": "off"})
    plant = books.community.sites[1]
    await books.run(70 * MINUTE)
    if fault == "is reset":
        books.clock.advance(25 * MINUTE)
        plant.catch_up()
        plant.counters.import_kwh = 0.0
    async with books.running():
        true_read, stuck_kwh = plant.read, plant.counters.import_kwh
        wrong_kwh = {"glitch": stuck_kwh + 6553.6, "sticks": stuck_kwh}.get(fault)
        if wrong_kwh:
            books.clock.advance(5 * MINUTE)
            plant.read = lambda device: replace(true_read(device), import_kwh=wrong_kwh)
            await books.live(45 * MINUTE * (fault == "sticks"))
        plant.read = true_read
        await books.live(NOON + 2 * HOUR - books.clock.now())
    line = books.statement()["lines"][1]
    assert (float(line["total"]), line["provisional"]) == (approx(3), not final)
