from datetime import timedelta

import grpc
import pytest
from pytest import approx

from controller.rpc.channel import open_channel
from controller.rpc.fields import timestamp
from controller.service.running import run_market
from sorc.v1 import market_pb2 as pb
from sorc.v1.market_pb2_grpc import MarketServiceStub
from tests.support.rig import NOON
from tests.support.scenarios import scenario


@pytest.fixture
async def market(tmp_path):
    community = scenario(tmp_path, *({"name": name} for name in ("seller", "a", "b")))
    async with run_market(community, "127.0.0.1:0") as up, open_channel(up.address) as channel:
        yield MarketServiceStub(channel)


def position(site, kwh, **keys):
    plain = {"start": timestamp(NOON), "revision": 1, "buy_per_kwh": [0.3], "sell_per_kwh": [0.1]}
    return pb.Position(site=site, net_kwh=[kwh], **plain | keys)


async def submit(market, *positions):
    await market.SubmitPositions(pb.SubmitPositionsRequest(positions=positions))


async def cleared(market):
    call = market.Clear(pb.ClearRequest(start=timestamp(NOON), steps=2))
    return {trade.buyer: trade.kwh async for response in call for trade in response.trades}


async def test_a_repeated_or_older_message_changes_nothing(market):
    await submit(market, position("seller", -5, revision=2), position("a", 4), position("b", 4))
    await submit(market, position("a", 4))
    await submit(market, position("seller", -1, revision=1))
    assert await cleared(market) == approx({"a": 2.5, "b": 2.5})


async def test_a_member_can_follow_its_own_trades(market):
    await submit(market, position("seller", -5), position("a", 4), position("b", 4))
    stream = market.StreamTrades(pb.StreamTradesRequest(site="b"))
    await cleared(market)
    message = await stream.read()
    assert [(trade.buyer, trade.price_per_kwh) for trade in message.trades] == [("b", approx(0.2))]
    assert message.complete


@pytest.mark.parametrize(
    ("bad", "field"),
    [
        (position("stranger", 1), "positions[1].site"),
        (position("a", float("nan")), "positions[1].net_kwh[0]"),
        (position("a", 1, buy_per_kwh=[]), "positions[1].buy_per_kwh"),
        (position("a", 1, start=None), "positions[1].start"),
        (position("a", 1, start=timestamp(NOON + timedelta(minutes=1))), "positions[1].start"),
    ],
)
async def test_a_bad_position_is_named_and_the_whole_request_is_dropped(market, bad, field):
    await submit(market, position("b", 4))
    with pytest.raises(grpc.aio.AioRpcError) as refusal:
        await submit(market, position("seller", -5), bad)
    assert refusal.value.code() == grpc.StatusCode.INVALID_ARGUMENT
    assert field in refusal.value.details()
    assert await cleared(market) == {}
