"""The rounds of live auctions: where they start, and whom they wait for."""

import asyncio
from contextlib import AsyncExitStack
from datetime import timedelta

import numpy as np
import pytest

from controller.market.bidder import Bidder
from controller.market.client import MarketClient
from controller.market.exchange import Exchange
from controller.market.messages import Round
from controller.market.wire import decode_bid, encode_bid
from controller.runtime.security.transport import Transport
from controller.service.running import run_market
from simulators.runs.clock import SimulatedClock
from solver.assets import Orc, Site, Tank
from solver.inputs import Commodity, Peers
from solver.market import crowd
from solver.market.bids import Quote
from solver.milp.effort import Effort
from solver.planning.site_planner import plan_site
from tests.support.communities import community
from tests.support.rig import NOON
from tests.support.scenarios import scenario
from tests.support.sites import ONE_KW_OF_HEAT_PER_W_M2, inputs

HOUR = timedelta(hours=1)
STEPS = 12


def market_for(folder, sites):
    folder.mkdir(exist_ok=True)
    members = ({"name": site.name} for site, _ in sites)
    market = {"mode": "coordinated", "wheeling_per_kwh": 0.03, "gate": "60s"}
    return scenario(folder, *members, market=market, horizon={"steps": STEPS})


def bidder(site, given, workers, effort=None):
    return Bidder(site, given, {0: plan_site(site, given)}, effort or Effort(), HOUR, workers)


async def take_part(market, sites, step, workers, before_answering=None):
    """The number of the last round, and the agreement."""
    bidders = {s.name: bidder(s, given.part(step, step + STEPS), workers) for s, given in sites}
    start, number, bids = NOON + step * HOUR, 0, [each.alone for each in bidders.values()]
    while True:
        await market.submit(start, number, 1, bids)
        answer = await market.clear(start, number, bidders)
        if not isinstance(answer, Round):
            return number, answer.agreement
        number = answer.number
        if before_answering:
            await before_answering(answer)
        bids = [await bidders[name].answer(quote, number) for name, quote in answer.quotes.items()]


@pytest.mark.parametrize("over_grpc", [False, pytest.param(True, marks=pytest.mark.long)])
async def test_a_step_that_starts_from_the_last_ones_prices_takes_fewer_rounds(
    tmp_path, workers, over_grpc
):
    sites = community(np.random.default_rng(0), "pro-rata", STEPS + 3, hours=1)

    async def rounds_of(steps, folder):
        whole, clock, counts = market_for(folder, sites), SimulatedClock(NOON), []
        async with AsyncExitStack() as stack:
            market = Exchange(whole, workers, clock)
            if over_grpc:
                served = await stack.enter_async_context(
                    run_market(whole, "127.0.0.1:0", clock=clock)
                )
                market = await stack.enter_async_context(
                    MarketClient(served.address, 60, Transport.of(None))
                )
            for step in steps:
                clock.set(NOON + step * HOUR)
                counts.append((await take_part(market, sites, step, workers))[0])
        return counts

    _, *warm = await rounds_of(range(3), tmp_path / "warm")
    cold = [*await rounds_of([1], tmp_path / "one"), *await rounds_of([2], tmp_path / "two")]
    assert sum(warm) < sum(cold)


def test_prices_move_on_with_the_horizon_but_the_last_step_stays_last():
    def later(values, steps):
        quote = Quote({Commodity.POWER: Peers(np.array(values), np.array(values))})
        return quote.later(steps).peers[Commodity.POWER].buy_per_kwh.tolist()

    assert later([1, 2, 3, 4, 9], 1) == [2, 3, 4, 4, 9]
    assert later([1, 2, 3, 4, 9], 2) == [3, 4, 4, 4, 9]
    assert later([9], 1) == [9]


async def test_a_controller_that_lags_while_only_a_sample_is_asked_still_takes_part(
    tmp_path, workers, monkeypatch
):
    monkeypatch.setattr(crowd, "_SMALLEST_CROWD", 2)
    monkeypatch.setattr(crowd, "_sample", lambda bids: {"mill": 1.0, "farm": 1.0})
    sites = community(np.random.default_rng(0), "pro-rata", STEPS, hours=1)
    market = Exchange(market_for(tmp_path, sites), workers, SimulatedClock(NOON))
    past_the_sample = asyncio.Event()

    async def watch(answer):
        if "home" in answer.quotes:
            past_the_sample.set()

    async def lag(_):
        await past_the_sample.wait()

    shop, others = sites[2:3], sites[:2] + sites[3:]
    async with asyncio.timeout(30):
        _, (_, agreement) = await asyncio.gather(
            take_part(market, others, 0, workers, watch), take_part(market, shop, 0, workers, lag)
        )
    assert agreement.rounds["shop"] > 0


async def test_an_on_off_plant_says_that_it_is_one_and_proves_its_firm_answer_to_prices(workers):
    orc = Orc(max_kw=6, min_kw=4, efficiency=0.1, start_cost=0.3)
    tank = Tank(capacity_kwh=30, end_value_per_kwh=0)
    site = Site("mill", collector=ONE_KW_OF_HEAT_PER_W_M2, tank=tank, orc=orc)
    mill = bidder(site, inputs([1] * STEPS, sun=15), workers, Effort(exact_steps=1))
    peers = {Commodity.POWER: Peers(np.full(STEPS, 0.2), np.full(STEPS, 0.17))}
    sketch, firm = [await mill.answer(Quote(peers, firm), 1) for firm in (False, True)]
    assert decode_bid(encode_bid(sketch), "").relaxed
    assert not firm.relaxed and firm.slack < 1e-6
