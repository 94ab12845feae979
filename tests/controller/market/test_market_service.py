import asyncio
import csv
import sqlite3
from contextlib import closing
from datetime import timedelta
from decimal import Decimal

import grpc
import pytest
from pytest import approx

from controller.runtime.rpc.channel import open_channel
from controller.runtime.rpc.fields import timestamp
from controller.runtime.store.database import StoreError
from controller.service.running import run_market
from simulators.runs.clock import SimulatedClock
from sorc.v1 import market_pb2 as pb
from sorc.v1.market_pb2_grpc import MarketServiceStub
from tests.support.processes import invoke, invoke_json
from tests.support.rig import NOON
from tests.support.scenarios import scenario

pytestmark = pytest.mark.usefixtures("either_store")

HOUR = timedelta(hours=1)
PERIOD = ("--from", "2026-06-01", "--to", "2026-06-02")


class Market:
    def __init__(self, folder):
        sites = ({"name": name} for name in ("seller", "=1+1", "b"))
        self.scenario = scenario(folder, *sites, market={"gate": "1s", "wheeling_per_kwh": 0.01})
        self.clock = SimulatedClock(NOON)

    async def __aenter__(self):
        self._running = run_market(self.scenario, "127.0.0.1:0", clock=self.clock)
        self.address = (await self._running.__aenter__()).address
        self._channel = open_channel(self.address)
        self.stub = MarketServiceStub(self._channel)
        return self

    async def __aexit__(self, *_):
        await self._channel.close()
        await self._running.__aexit__(None, None, None)

    async def submit(self, *bids, start=NOON, revision=1):
        request = pb.SubmitBidsRequest(start=timestamp(start), revision=revision, bids=bids)
        await self.stub.SubmitBids(request)

    async def cleared(self, *sites, start=NOON):
        call = self.stub.Clear(pb.ClearRequest(start=timestamp(start), sites=sites))
        return {trade.buyer: trade.kwh async for response in call for trade in response.trades}

    async def meter(self, site, kwh, revision=1):
        energy = {"import_kwh": max(kwh, 0), "export_kwh": max(-kwh, 0)}
        tariff = {"buy_per_kwh": 0.3, "sell_per_kwh": 0.1}
        total = pb.MeterTotal(
            site=site, start=timestamp(NOON), revision=revision, **energy, **tariff
        )
        await self.stub.SubmitMeterTotals(pb.SubmitMeterTotalsRequest(totals=[total]))

    def statement(self, site, *options):
        return invoke_json(
            "sorc", "statement", self.scenario.path, "--site", site, *PERIOD, *options
        )

    def store(self):
        place = self.scenario.store("market.sqlite")
        return closing(
            place.connection() if self.scenario.controller.store else sqlite3.connect(place)
        )


@pytest.fixture
async def market(tmp_path):
    async with Market(tmp_path) as running:
        yield running


def bid(site, kwh, **keys):
    position = pb.Position(**{"net_kwh": [kwh], "buy_per_kwh": [0.3], "sell_per_kwh": [0.1]} | keys)
    return pb.Bid(site=site, positions=[position])


async def test_a_repeated_older_or_late_message_changes_nothing_even_after_a_restart(
    tmp_path,
):
    async with Market(tmp_path) as market:
        await market.submit(bid("seller", -5), bid("=1+1", 4), bid("b", 4), revision=2)
        await market.submit(bid("=1+1", 4), revision=2)
        await market.submit(bid("seller", -1), revision=1)
        assert await market.cleared() == approx({"=1+1": 2.5, "b": 2.5})
        await market.submit(bid("seller", -8), revision=3)
        assert await market.cleared() == approx({"=1+1": 2.5, "b": 2.5})
    async with Market(tmp_path) as market:
        await market.submit(bid("seller", -8), revision=4)
        assert await market.cleared("b") == approx({"b": 2.5})


async def test_the_gate_waits_for_each_member_but_for_a_silent_one_only_once(market):
    await market.submit(bid("seller", -5))
    selling = asyncio.create_task(market.cleared("seller"))
    await market.submit(bid("b", 4))
    assert await market.cleared("b") == await selling == approx({"b": 4})

    market.clock.advance(HOUR)
    vars(market.scenario.market)["gate"] = timedelta(minutes=10)
    await market.submit(bid("seller", -1), bid("b", 4), start=NOON + HOUR)
    async with asyncio.timeout(60):
        assert await market.cleared("seller", "b", start=NOON + HOUR) == {"b": 1}


async def test_a_member_can_follow_its_own_trades(market):
    await market.submit(bid("seller", -5), bid("=1+1", 4), bid("b", 4))
    stream = market.stub.StreamTrades(pb.StreamTradesRequest(site="b"))
    await market.cleared()
    message = await stream.read()
    assert [(t.buyer, t.price_per_kwh) for t in message.trades] == [("b", approx(0.195))]
    assert message.complete


@pytest.mark.parametrize(
    ("bad", "start", "field"),
    [
        (bid("stranger", 1), NOON, "bids[1].site"),
        (bid("b", float("nan")), NOON, "bids[1].positions[0].net_kwh[0]"),
        (bid("b", 1, buy_per_kwh=[]), NOON, "bids[1].positions[0].buy_per_kwh"),
        (bid("b", 1), None, "start: is required"),
        (bid("b", 1), NOON + timedelta(minutes=1), "start: must be the start"),
        (bid("b", 1), NOON + HOUR, "is not the present step"),
    ],
)
async def test_a_bad_bid_is_named_and_the_whole_request_is_dropped(market, bad, start, field):
    await market.submit(bid("=1+1", 4))
    with pytest.raises(grpc.aio.AioRpcError) as refusal:
        await market.submit(bid("seller", -5), bad, start=start)
    assert refusal.value.code() == grpc.StatusCode.INVALID_ARGUMENT
    assert field in refusal.value.details()
    assert await market.cleared() == {}


async def test_late_and_corrected_readings_adjust_an_append_only_ledger(market, tmp_path):
    await market.submit(bid("seller", -5), bid("=1+1", 4), bid("b", 4))
    await market.cleared()
    with pytest.raises(grpc.aio.AioRpcError, match="that step is not over"):
        await market.meter("b", 4)
    market.clock.advance(2 * HOUR)
    await market.meter("seller", -5)
    await market.meter("b", 4)
    (line,) = market.statement("=1+1")["lines"]
    assert (line["provisional"], line["import_kwh"], line["total"]) == (True, None, "0.512500")

    for _ in range(2):
        await market.meter("=1+1", 4)
    final = market.statement("=1+1")
    assert (final["provisional_steps"], final["total"], final["saving"]) == (
        0,
        "0.962500",
        "0.237500",
    )

    with market.store() as store:
        before = store.execute("SELECT * FROM entries").fetchall()
        await market.meter("seller", -1 / 3, revision=2)
        assert set(before) < set(store.execute("SELECT * FROM entries"))
        others = "SELECT sum(CASE WHEN payer LIKE 'site:%' THEN micros ELSE -micros END) "
        others += "FROM entries WHERE kind IN ('grid', 'wheeling')"
        (leaving,) = store.execute(others).fetchone()
        for table in ("entries", "meter_totals", "steps", "terms", "members", "tariffs"):
            with pytest.raises((sqlite3.IntegrityError, StoreError), match="append-only"):
                store.execute(f"DELETE FROM {table}")
    totals = [Decimal(market.statement(site)["total"]) for site in ("seller", "=1+1", "b")]
    assert sum(totals) == Decimal(leaving) / 10**6
    assert float(totals[1]) == approx(0.9625, abs=2e-6)

    remote = await asyncio.to_thread(
        market.statement, "=1+1", "--address", market.address, "--csv", tmp_path / "s.csv"
    )
    assert remote == market.statement("=1+1")
    (row,) = csv.DictReader((tmp_path / "s.csv").read_text().splitlines())
    assert (row["site"], row["total"]) == ("'=1+1", remote["total"])
    assert (
        "2026-06-01"
        in invoke("sorc", "statement", market.scenario.path, "--site", "b", *PERIOD).stdout
    )
