from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from solver.market import Pair, Terms, clear, savings
from tests.support.sites import position
from tests.support.yardstick import Yardstick

NAMES = "abcdef"


def volumes(trades):
    totals = Counter()
    for trade in trades:
        totals[trade.seller] += trade.kwh
        totals[trade.buyer] += trade.kwh
    return totals


def test_the_pool_has_one_price_midway_between_the_last_offer_and_bid():
    positions = [
        position("cheap", -2, sell=0.05),
        position("dear", -4, sell=0.10),
        position("keen", 3, buy=0.40),
        position("cool", 2, buy=0.22),
        position("cold", 9, buy=0.11),
    ]
    trades = clear(positions, Terms(0.02), [1])
    assert volumes(trades) == approx({"cheap": 2, "dear": 3, "keen": 3, "cool": 2})
    assert [trade.price_per_kwh for trade in trades] == approx([0.15] * len(trades))


@pytest.mark.parametrize("pairs", [(), (Pair(seller="x", buyer="y", limit_kw=1),)])
def test_equal_buyers_share_equally(pairs):
    trades = clear([position("s", -5), position("a", 4), position("b", 4)], Terms(0, pairs), [1])
    assert volumes(trades) == approx({"s": 5, "a": 2.5, "b": 2.5})


def test_a_pair_has_its_own_cost_and_limit_and_shares_its_saving():
    terms = Terms(0.1, (Pair(seller="s", buyer="near", wheeling_per_kwh=0.02, limit_kw=4),))
    far, near = clear([position("s", -5), position("near", 4), position("far", 9)], terms, [0.5])
    assert (near.buyer, near.kwh, near.price_per_kwh) == ("near", approx(2), approx(0.19))
    assert (far.buyer, far.kwh, far.price_per_kwh) == ("far", approx(3), approx(0.15))


def test_a_large_pool_lists_fewer_trades_than_sites():
    positions = [position(f"site-{n}", (-1) ** n * (1 + n % 7)) for n in range(2000)]
    assert 1000 <= len(clear(positions, Terms(), [1])) < 2000


prices = st.sampled_from([-0.1, 0.0, 0.05, 0.1, 0.2, 0.3])
orders = st.tuples(st.sampled_from([-4, -2.5, -1, 0, 1, 2.5, 4]), prices, prices)
pairs = st.builds(
    Pair,
    seller=st.sampled_from(NAMES),
    buyer=st.sampled_from(NAMES),
    wheeling_per_kwh=st.sampled_from([None, 0.0, 0.15]),
    limit_kw=st.sampled_from([None, 0.0, 1.5]),
)
some_pairs = st.lists(pairs, max_size=6, unique_by=lambda pair: (pair.seller, pair.buyer))


@given(st.lists(orders, min_size=4, max_size=6), st.just([]) | some_pairs, st.randoms())
def test_clearing_is_best_fair_and_within_limits(orders, pairs, random):
    positions = [position(name, *order) for name, order in zip(NAMES, orders, strict=False)]
    terms = Terms(0.03, tuple(pairs))
    trades = clear(positions, terms, [1])
    saved = savings(positions, trades)

    assert sum(saved.values()) == approx(best_saving(positions, terms), abs=1e-7)
    assert min(saved.values()) >= -1e-9
    assert all(volumes(trades)[p.site] <= abs(p.net_kwh[0]) + 1e-9 for p in positions)
    assert clear(random.sample(positions, len(positions)), terms, [1]) == trades
    named = {name for pair in pairs for name in (pair.seller, pair.buyer)}
    alike = {}
    for name, order in zip(NAMES, orders, strict=False):
        if name not in named:
            assert saved[name] == approx(alike.setdefault(order, saved[name]), abs=1e-9)


def best_saving(positions, terms):
    model, flows = Yardstick(), {each.site: [] for each in positions}
    model.column(0)
    for seller in (each for each in positions if each.net_kwh[0] < 0):
        for buyer in (each for each in positions if each.net_kwh[0] > 0):
            wheeling, limit = terms.wheeling_per_kwh, np.inf
            for pair in terms.pairs:
                if (pair.seller, pair.buyer) == (seller.site, buyer.site):
                    wheeling = wheeling if pair.wheeling_per_kwh is None else pair.wheeling_per_kwh
                    limit = limit if pair.limit_kw is None else pair.limit_kw
            flow = model.column(limit, seller.sell_per_kwh[0] + wheeling - buyer.buy_per_kwh[0])
            flows[seller.site].append((flow, 1))
            flows[buyer.site].append((flow, 1))
    for each in positions:
        model.row(flows[each.site], upper=abs(each.net_kwh[0]))
    return -model.optimum()
