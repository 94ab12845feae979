from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from solver.assets import Orc, Site, Tank
from solver.market import Pair, Terms
from tests.support.floor import Table, wild_quotes
from tests.support.joint import joint_optimum
from tests.support.random_sites import random_site
from tests.support.sites import battery, inputs


def evening_peak():
    store = Site("store", battery=battery()), inputs(buy=[0.2, 0.5], sell=0.05)
    return [store, (Site("shop"), inputs(demand=[0, 4], buy=[0.2, 0.5], sell=0.05))]


async def test_a_battery_is_charged_for_a_neighbour_and_paid_for_it():
    table = Table(evening_peak())
    assert (await table.agree(Terms(0.05), rounds=0)).trades == []
    (trade,) = (await table.agree(Terms(0.05))).trades
    assert (trade.step, trade.seller, trade.kwh) == (1, "store", approx(4))
    assert table.cost == approx(4 * 0.25)
    assert table.bills["store"] <= 1e-9 and table.bills["shop"] <= 2 + 1e-9


async def test_a_cheap_tariff_is_not_relayed():
    cheap = Site("cheap", battery=battery()), inputs(demand=1, buy=0.1)
    table = Table([cheap, (Site("dear"), inputs(demand=4, buy=0.5))])
    assert (await table.agree(Terms())).trades == []
    assert table.cost == approx(2.1)


async def test_an_on_off_orc_is_never_left_with_a_share_that_it_cannot_run():
    orc = Orc(max_kw=6, min_kw=4, efficiency=0.1, cost_per_kwh=0.2)
    plant = Site("plant", tank=Tank(capacity_kwh=200, end_value_per_kwh=0), orc=orc)
    sites = [(plant, inputs(buy=[0.3] * 2, tank_kwh=200)), (Site("shop"), inputs(demand=[1, 5]))]
    table = Table(sites)
    await table.agree(Terms())
    assert table.taken["plant"].positions[0].net_kwh == approx([0, -5])
    assert table.objective == approx(joint_optimum(sites, Terms()))


@pytest.mark.parametrize("trouble", [{"silent": ["store"]}, {"rounds": 0}])
async def test_silence_or_the_deadline_ends_in_no_worse_than_residual(trouble):
    table = Table(evening_peak(), **trouble)
    await table.agree(Terms())
    assert table.cost <= 2 + 1e-9
    assert len(table.bids) <= 4


@pytest.mark.parametrize("seed", range(24))
async def test_any_community_conserves_keeps_limits_and_has_no_loser(seed):
    rng = np.random.default_rng(seed)
    sites = [random_site(rng, name, steps=4, hours=1) for name in "abcd"]
    if seed % 2:
        buy, sell = sites[0][1].buy_per_kwh, sites[0][1].sell_per_kwh
        sites = [
            (site, replace(given, buy_per_kwh=buy, sell_per_kwh=sell)) for site, given in sites
        ]
    pairs = (
        Pair(seller="a", buyer="b", limit_kw=0.5),
        Pair(seller="c", buyer="a", wheeling_per_kwh=0),
    )
    terms = Terms(0.02, pairs * (seed % 3 == 0))
    residual, table, shuffled = Table(sites), Table(sites), Table(sites[::-1])
    await residual.agree(terms, rounds=0)
    agreement, best = await table.agree(terms), joint_optimum(sites, terms)
    await shuffled.agree(terms)

    assert best - 1e-3 <= table.objective <= residual.objective + 1e-9
    assert table.objective - agreement.gain_left <= best + 1e-3
    assert sum(table.bills.values()) == approx(table.cost)
    assert all(table.bills[name] <= bid.cost + 1e-7 for name, bid in table.bids[0].items())
    assert shuffled.bills == approx(table.bills, abs=1e-6)
    traded = Counter()
    for trade in agreement.trades:
        traded[trade.buyer, trade.step, 1] += trade.kwh
        traded[trade.seller, trade.step, -1] += trade.kwh
        assert (
            not terms.pairs or (trade.seller, trade.buyer) != ("a", "b") or trade.kwh <= 0.5 + 1e-9
        )
    for (name, step, sign), kwh in traded.items():
        assert kwh <= sign * table.taken[name].positions[0].net_kwh[step] + 1e-7


@pytest.mark.parametrize(
    "seed", [0, 1, *(pytest.param(n, marks=pytest.mark.long) for n in range(2, 16))]
)
async def test_the_bound_holds_whatever_prices_the_rounds_start_from(seed):
    rng = np.random.default_rng(seed)
    sites = [random_site(rng, name, steps=4, hours=1) for name in "abcd"]
    pairs = (
        Pair(seller="a", buyer="b", limit_kw=0.5),
        Pair(seller="c", buyer="a", wheeling_per_kwh=0),
    )
    terms, table = Terms(0.02, pairs * (seed % 2)), Table(sites)
    agreement = await table.agree(terms, rounds=1, start=wild_quotes(rng, sites))
    assert table.objective - agreement.gain_left <= joint_optimum(sites, terms) + 1e-3
