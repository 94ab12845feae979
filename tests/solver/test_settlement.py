from collections import Counter

from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from solver.market import Terms, Trade, clear
from solver.market.settlement import Kind, Metered, settle
from tests.support.sites import position

TERMS, AGREED = Terms(0.02), [Trade(0, "farm", "shop", 10, 0.18, 0.02)]


def meter(net_kwh):
    return Metered(max(net_kwh, 0), max(-net_kwh, 0), 0.30, 0.06)


def bills(agreed, **net_kwh):
    paid = Counter()
    for payment in settle(agreed, {s: meter(kwh) for s, kwh in net_kwh.items()}, TERMS, 1).payments:
        paid[payment.payer] += payment.amount
        paid[payment.payee] -= payment.amount
    return paid


def test_a_seller_that_falls_short_makes_the_buyer_whole():
    assert bills(AGREED, farm=-10, shop=12) == approx({"farm": -1.8, "shop": 2.6, None: -0.8})
    assert bills(AGREED, farm=-6, shop=12) == approx({"farm": -0.68, "shop": 2.6, None: -1.92})


def test_a_buyer_that_falls_short_pays_only_what_the_seller_does_not_win_back():
    assert bills(AGREED, farm=-10, shop=6)["farm"] == approx(-1.8)
    with_another = bills(AGREED, farm=-10, shop=6, home=4)
    assert with_another["farm"] == approx(-1.8)
    assert with_another["shop"] == approx(6 * 0.2 + 4 * 0.01)


def test_a_missing_reading_counts_as_agreed_and_not_as_zero():
    assert bills(AGREED, shop=12) == approx({"farm": -1.8, "shop": 2.6, None: -0.8})


flows = st.lists(st.sampled_from([-6, -2.5, 0, 1, 4]), min_size=4, max_size=4)


@given(flows, flows, st.randoms())
def test_every_metered_kwh_is_paid_for_once_whatever_the_order(planned, metered, random):
    agreed = clear(map(position, "abcd", planned), TERMS, [1])
    meters = dict(zip("abcd", map(meter, metered), strict=True))
    payments = settle(agreed, meters, TERMS, 1).payments
    energy = Counter()
    for each in payments:
        if each.kind in (Kind.AGREED, Kind.SPOT, Kind.GRID):
            energy[each.payer] += each.kwh
            energy[each.payee] -= each.kwh
    assert [energy[site] for site in "abcd"] == approx(metered)
    with_the_grid = sum(each.kwh for each in payments if each.kind == Kind.GRID)
    assert with_the_grid == approx(abs(sum(metered)))
    shuffled = dict(random.sample(list(meters.items()), 4))
    assert settle(random.sample(agreed, len(agreed)), shuffled, TERMS, 1).payments == payments
