"""Coordination of a large pool, against one model of the whole community."""

from collections import Counter

import numpy as np
import pytest

from solver.assets import HeatNetwork, HeatPump, Orc, Pv, Site, Tank
from solver.inputs import Commodity
from solver.market import Terms, crowd
from tests.support.floor import Table
from tests.support.joint import joint_optimum_of_a_pool
from tests.support.random_sites import random_site
from tests.support.sites import ONE_KW_OF_HEAT_PER_W_M2, battery, inputs

TERMS = Terms(0.03)


def town(count, *, on_off_every=20, own_tariffs=False, kinds=None):
    """Homes with batteries over a day. Every other one has PV, and some have an on/off ORC."""
    sun, spot = np.array([0, 0.3, 1, 1, 0.4, 0, 0, 0]), np.array([9, 10, 7, 6, 9, 13, 14, 10]) / 100
    sites = []
    for number in range(count):
        rng = np.random.default_rng(number % (kinds or count))
        size, fees = rng.lognormal(0, 0.5), rng.uniform(0.1, 0.16) if own_tariffs else 0.12
        if number % on_off_every == on_off_every - 1:
            orc = Orc(max_kw=3 * size, min_kw=2 * size, efficiency=0.1, start_cost=0.2 * size)
            tank = Tank(capacity_kwh=90 * size, loss_per_hour=0.01, end_value_per_kwh=0)
            units = {"collector": ONE_KW_OF_HEAT_PER_W_M2, "tank": tank, "orc": orc}
            weather = {"sun": sun * 20 * size}
        else:
            kwh, wear = rng.uniform(6, 18) * size, rng.uniform(0.005, 0.02)
            units = {"pv": Pv(), "battery": battery(capacity_kwh=kwh, wear_per_kwh=wear)}
            weather = {"pv": sun * rng.uniform(2, 6) * size * (number % 2)}
        given = inputs(rng.uniform(0.2, 1.5, 8) * size, spot + fees, 0.9 * spot, hours=3, **weather)
        sites.append((Site(f"site-{number}", **units), given))
    return sites


@pytest.fixture
def small_crowds(monkeypatch):
    monkeypatch.setattr(crowd, "_SMALLEST_CROWD", 6)
    monkeypatch.setattr(crowd, "_SAMPLE", 5)


def check_against_the_joint_model(table, agreement, sites):
    """Returns the share of the possible gain that was taken."""
    best = joint_optimum_of_a_pool(sites, TERMS.wheeling_per_kwh)
    assert table.objective - agreement.gain_left - 1e-3 <= best <= table.objective + 1e-3
    assert all(table.bills[name] <= bid.cost + 1e-7 for name, bid in table.bids[0].items())
    assert not any(bid.relaxed for bid in table.taken.values())
    alone = sum(bid.objective for bid in table.bids[0].values())
    return (alone - table.objective) / max(alone - best, 1e-9)


@pytest.mark.long
@pytest.mark.parametrize("keys", [{}, {"own_tariffs": True}])
async def test_a_town_gets_99_percent_of_the_gain_and_proves_it(keys):
    table = Table(sites := town(200, **keys))
    agreement = await table.agree(TERMS, tolerance=0.01)
    assert check_against_the_joint_model(table, agreement, sites) >= 0.99
    gain = sum(bid.objective for bid in table.bids[0].values()) - table.objective
    assert agreement.gain_left < 0.01 * gain


@pytest.mark.long
async def test_a_town_is_asked_less_often_than_without_a_sample(monkeypatch):
    sampled, plain = Table(town(400)), Table(town(400))
    await sampled.agree(TERMS, tolerance=0.01)
    monkeypatch.setattr(crowd, "_SMALLEST_CROWD", 401)
    await plain.agree(TERMS, tolerance=0.01)
    assert sum(map(len, sampled.bids)) < 0.8 * sum(map(len, plain.bids))
    assert sampled.objective < plain.objective


@pytest.mark.long
async def test_on_off_plants_that_are_all_alike_are_not_left_in_the_same_hours(monkeypatch):
    sampled, plain = Table(town(200, kinds=4)), Table(town(200, kinds=4))
    await sampled.agree(TERMS, tolerance=0.01)
    monkeypatch.setattr(crowd, "_SMALLEST_CROWD", 201)
    await plain.agree(TERMS, tolerance=0.01)
    gain = sum(bid.objective for bid in plain.bids[0].values()) - plain.objective
    assert sampled.objective < plain.objective + 0.005 * gain


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(n, marks=pytest.mark.long) for n in range(1, 7))]
)
async def test_a_poor_sample_never_gives_a_false_bound(seed, small_crowds, monkeypatch):
    monkeypatch.setattr(crowd, "_FEW", 1.0)
    rng = np.random.default_rng(seed)
    sites = [random_site(rng, name, steps=4, hours=1) for name in "abcdefghij"]
    table = Table(sites)
    check_against_the_joint_model(table, await table.agree(TERMS, tolerance=0.01), sites)


@pytest.mark.parametrize(("on_off_every", "are_pinned"), [(8, True), (2, False)])
async def test_on_off_plants_are_pinned_only_where_they_are_few(
    on_off_every, are_pinned, small_crowds
):
    table = Table(town(16, on_off_every=on_off_every))
    ask, firm_prices = table.ask, []

    def listening(quotes):
        firm_prices.extend(
            name for name, q in quotes.items() if q.firm and q.peers[Commodity.POWER].net_kw is None
        )
        return ask(quotes)

    table.ask = listening
    await table.agree(TERMS, rounds=5, tolerance=0.01)
    assert sorted(firm_prices) == ["site-15", "site-7"] * are_pinned


async def test_a_site_that_falls_silent_in_the_sample_is_not_waited_for_again(small_crowds):
    sites = town(12)
    table, asked = Table(sites), Counter()
    ask = table.ask

    def with_one_silent(quotes):
        table.silent = table.silent or [min(quotes)]
        asked.update(quotes.keys())
        return ask(quotes)

    table.ask = with_one_silent
    agreement = await table.agree(TERMS, tolerance=0.01)
    assert asked[table.silent[0]] == 2
    assert agreement.rounds[table.silent[0]] == 0
    assert agreement.trades


@pytest.mark.long
async def test_heat_is_traded_even_if_the_sample_has_none(small_crowds, monkeypatch):
    sites = town(8)
    for name, demand_kw, cop in (("pump", 0, 5), ("baths", 6, 1)):
        series = {"demand_kw": demand_kw, "buy_per_kwh": 0.15, "sell_per_kwh": 0, "pump_cop": cop}
        given = sites[0][1].with_series(
            {f"heat_{k}": np.full(8, 1.0 * v) for k, v in series.items()}
        )
        sites.append((Site(name, heat=HeatNetwork(), heat_pump=HeatPump(max_kw=4)), given))
    monkeypatch.setattr(crowd, "_sample", lambda _: {"site-0": 4.0, "site-1": 4.0})
    trades = (await Table(sites).agree(TERMS, tolerance=0.01)).trades
    assert {(t.seller, t.buyer) for t in trades if t.commodity == Commodity.HEAT} == {
        ("pump", "baths")
    }
