"""What one member can and cannot do to another's bill, over the market's own API and real TLS."""

from contextlib import AsyncExitStack
from datetime import timedelta

import grpc
import pytest
from pytest import approx

from controller.market.ledger.entries import shares_of
from controller.runtime.rpc.channel import open_channel
from controller.runtime.rpc.fields import timestamp
from controller.runtime.security.transport import Transport
from controller.service.running import run_market
from simulators.runs.clock import SimulatedClock
from sorc.v1 import market_pb2 as pb
from sorc.v1.market_pb2_grpc import MarketServiceStub
from tests.support.books import FARM, HOUR, SHOP
from tests.support.processes import invoke_json
from tests.support.rig import NOON
from tests.support.scenarios import scenario

DENIED, INVALID = grpc.StatusCode.PERMISSION_DENIED, grpc.StatusCode.INVALID_ARGUMENT
HOLDERS = ("operator", "controller", "controller-shop", "site-shop", "site-farm")


class Market:
    def __init__(self, given, clock, stubs):
        self.scenario, self.clock, self.stubs = given, clock, stubs

    async def bid(self, site, kwh, buy=0.3, sell=0.05, holder=None, **keys):
        position = pb.Position(net_kwh=[kwh], buy_per_kwh=[buy], sell_per_kwh=[sell], **keys)
        bids = [pb.Bid(site=site, positions=[position])]
        request = pb.SubmitBidsRequest(start=timestamp(NOON), revision=1, bids=bids)
        await self.stubs[holder or f"site-{site}"].SubmitBids(request)

    async def agree(self):
        """10 kWh at 0.175, and then the hour passes."""
        await self.bid("farm", -10)
        await self.bid("shop", 10)
        async for _ in self.stubs["controller"].Clear(pb.ClearRequest(start=timestamp(NOON))):
            pass
        self.clock.advance(HOUR)

    async def total(self, holder, site, kwh, **keys):
        energy = {"import_kwh": max(kwh, 0), "export_kwh": max(-kwh, 0)}
        usual = {"revision": 1, "buy_per_kwh": 0.3, "sell_per_kwh": 0.05, "start": timestamp(NOON)}
        request = pb.SubmitMeterTotalsRequest(
            totals=[pb.MeterTotal(site=site, **energy | usual | keys)]
        )
        return (await self.stubs[holder].SubmitMeterTotals(request)).changed[0]

    def line(self, site):
        period = ("--from", NOON, "--to", NOON + HOUR)
        return invoke_json("sorc", "statement", self.scenario.path, "--site", site, *period)[
            "lines"
        ][0]


@pytest.fixture
async def market(tmp_path, either_store):
    given = scenario(tmp_path, FARM, SHOP | {"grid": {"import_limit_kw": 20}})
    invoke_json(
        "sorc", "certs", given.path, certs := tmp_path / "certs", "--own-controller", "shop"
    )
    clock = SimulatedClock(NOON)
    async with AsyncExitStack() as stack:
        serving = run_market(given, "127.0.0.1:0", Transport.of(certs / "market"), clock)
        address, stubs = (await stack.enter_async_context(serving)).address, {}
        for holder in HOLDERS:
            channel = open_channel(address, Transport.of(certs / holder))
            stubs[holder] = MarketServiceStub(await stack.enter_async_context(channel))
        yield Market(given, clock, stubs)


async def refusal(call):
    with pytest.raises(grpc.aio.AioRpcError) as error:
        await call
    return error.value.code(), error.value.details()


@pytest.mark.parametrize(("stated", "own_grid"), [(300, 0.3), (1.2, 1.2)])
async def test_the_terms_of_the_agreement_hold_whatever_a_total_states(market, stated, own_grid):
    await market.agree()
    await market.total("controller", "farm", -5.83)
    await market.total("site-shop", "shop", 10, buy_per_kwh=stated)
    assert float(market.line("farm")["shortfall"]) == approx(4.17 * 0.125)
    assert float(market.line("shop")["grid"]) == approx(4.17 * own_grid)


async def test_a_bid_beyond_the_scenario_is_refused(market):
    for call, words in [
        (market.bid("farm", -1e7), "net_kwh: 1e+07 kWh is beyond"),
        (market.bid("shop", 21), "import_limit_kw"),
        (market.bid("farm", -10, sell=-1e5), "sell_per_kwh: -100000 is outside"),
        (market.bid("shop", 10, buy=30, sell=5), "price_margin"),
        (market.bid("shop", 10, commodity=pb.COMMODITY_HEAT), "has no heat meter"),
    ]:
        code, details = await refusal(call)
        assert (code, words in details) == (INVALID, True)
    await market.bid("shop", 20, buy=1.2)
    await market.bid("farm", -10, buy=30, holder="controller")


async def test_a_total_that_is_early_or_too_large_is_refused(market):
    await market.agree()
    market.clock.set(NOON + HOUR - timedelta(seconds=3))
    assert "is not over" in (await refusal(market.total("site-shop", "shop", 0)))[1]
    market.clock.set(NOON + HOUR)
    assert "is beyond" in (await refusal(market.total("site-shop", "shop", 6000)))[1]
    assert await market.total("controller-shop", "shop", 50)
    assert "is beyond" in (await refusal(market.total("controller-shop", "shop", 50, lap=1)))[1]
    assert market.line("shop")["import_kwh"] == 50


async def test_only_the_community_corrects_and_an_operator_always_can(market):
    await market.agree()
    for holder, keys, code in [
        ("controller-shop", {"revision": 2**32 - 1}, INVALID),
        ("controller-shop", {"revision": 2}, DENIED),
        ("site-shop", {"revision": 2}, DENIED),
        ("site-shop", {"lap": 1}, DENIED),
        ("controller", {"correction": True}, DENIED),
    ]:
        assert (await refusal(market.total(holder, "shop", 1, **keys)))[0] == code
    assert await market.total("controller", "shop", 1, revision=2**31 - 1)
    assert await market.total("operator", "shop", 7, revision=2)
    assert not await market.total("operator", "shop", 8, revision=2)
    assert not await market.total("controller", "shop", 2, revision=2**31 - 1)
    assert await market.total("operator", "shop", 9, correction=True)
    assert market.line("shop")["import_kwh"] == 9


async def test_a_correction_to_the_same_figures_cannot_be_overturned(market):
    await market.agree()
    await market.total("site-shop", "shop", 7)
    assert not await market.total("operator", "shop", 7, correction=True)
    assert not await market.total("controller", "shop", 9)


async def test_a_measurement_replaces_an_estimate_and_a_controllers_the_sites_own(market):
    await market.agree()
    await market.total("controller", "farm", -10)
    for holder, kwh, estimated, counts in [
        ("controller-shop", 1, True, 1),
        ("controller-shop", 2, True, 2),
        ("site-shop", 3, True, 2),
        ("site-shop", 0, False, 0),
        ("site-shop", 4, False, 0),
        ("controller-shop", 10, False, 10),
        ("controller-shop", 5, True, 10),
        ("controller-shop", 6, False, 10),
    ]:
        await market.total(holder, "shop", kwh, estimated=estimated)
        line = market.line("shop")
        assert (line["import_kwh"], line["provisional"]) == (counts, counts in (1, 2))


async def test_parts_add_up_and_a_step_is_final_only_when_they_cover_it(market):
    await market.agree()
    await market.total("controller", "farm", -10)

    async def part(first, last, kwh):
        since, until = (timestamp(NOON + share * HOUR) for share in (first, last))
        await market.total("controller", "shop", kwh, since=since, until=until)
        return market.line("shop")["import_kwh"], market.line("shop")["provisional"]

    assert await part(0, 0.5, 5) == (5, True)
    assert await part(0.25, 1, 6) == (9, False)
    assert "until: must be after" in (await refusal(part(1, 0, 1)))[1]


async def test_parts_at_different_tariffs_cost_what_each_would(market):
    market.clock.advance(HOUR)
    for first, kwh, buy in [(0, 2, 0.2), (0.5, 6, 0.4)]:
        since, until = (timestamp(NOON + share * HOUR) for share in (first, first + 0.5))
        await market.total("controller", "shop", kwh, since=since, until=until, buy_per_kwh=buy)
    await market.total("controller", "farm", 0)
    assert float(market.line("shop")["grid"]) == approx(2 * 0.2 + 6 * 0.4)


async def test_a_total_over_two_steps_is_shared_out_as_an_estimate(market):
    market.clock.advance(2 * HOUR)
    await market.total("controller", "farm", 0)
    since, until = timestamp(NOON), timestamp(NOON + 2 * HOUR)
    await market.total("controller", "shop", 8, since=since, until=until)
    assert (market.line("shop")["import_kwh"], market.line("shop")["provisional"]) == (4, True)


async def test_a_correction_without_a_tariff_keeps_the_one_that_was_billed(market):
    market.clock.advance(HOUR)
    await market.total("controller", "farm", 0)
    await market.total("controller", "shop", 5, buy_per_kwh=0.4)
    await market.total("operator", "shop", 10, correction=True, buy_per_kwh=None, sell_per_kwh=None)
    assert float(market.line("shop")["grid"]) == approx(4)


async def test_without_a_bid_the_first_tariff_holds_between_members(market):
    market.clock.advance(HOUR)
    await market.total("controller", "farm", -10)
    await market.total("controller-shop", "shop", 10, estimated=True)
    before = market.line("farm")["spot"]
    await market.total("controller-shop", "shop", 10, buy_per_kwh=0.1)
    assert float(market.line("farm")["spot"]) == float(before) == approx(-1.75)


async def test_a_step_waits_a_while_for_a_total_and_is_final_once_all_are_measured(market):
    await market.agree()
    await market.total("controller", "farm", -10)
    assert market.line("farm")["alone"] is None
    for estimated in (True, False):
        await market.total("controller", "shop", 10, estimated=estimated)
        assert market.line("farm")["provisional"] == estimated


def test_rounded_shares_of_a_gain_add_up_to_nothing():
    shares = shares_of({"farm": 1, "mill": 1, "shop": -2}, steps=3)
    assert shares == {"farm": 333_333, "mill": 333_333, "shop": -666_666}
