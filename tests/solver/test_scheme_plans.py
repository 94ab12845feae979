"""Coordination under a scheme, against one model of the whole community."""

import numpy as np
import pytest
from pytest import approx

from solver.assets import Orc, Pv, Site, Tank
from solver.assets.load import Load
from solver.market import Terms
from tests.support.communities import PREMIUM, SHARES, WHEELING, community, formula_for
from tests.support.floor import Table, wild_quotes
from tests.support.joint import joint_optimum_under
from tests.support.sites import ONE_KW_OF_HEAT_PER_W_M2, battery, inputs


async def coordinated(kind, sites, netted=1, rounds=60):
    table = Table(sites)
    formula = formula_for(kind, sites[0][1].steps, netted)
    table.agreement = await table.agree(Terms(), rounds, formula)
    table.shared = formula.allocation(p for bid in table.taken.values() for p in bid.positions)
    return table


@pytest.mark.long
@pytest.mark.parametrize("seed", range(100, 110))
@pytest.mark.parametrize(
    ("kind", "hours", "netted"),
    [("pro-rata", 2, 1), ("static", 2, 1), ("premium", 2, 1), ("premium", 0.5, 2)],
)
async def test_coordination_gets_99_percent_of_a_joint_models_gain(kind, hours, netted, seed):
    sites = community(np.random.default_rng(seed), kind, 12, hours, own_tariffs=kind != "pro-rata")
    table = await coordinated(kind, sites, netted)
    best = joint_optimum_under(
        kind, sites, wheeling=WHEELING, premium=PREMIUM, shares=SHARES, netted=netted
    )
    alone = sum(bid.objective for bid in table.bids[0].values())

    assert 0.99 <= (alone - table.objective) / (alone - best) <= 1.0001
    assert table.objective - table.agreement.gain_left <= best + 1e-3
    assert sum(table.agreement.transfers.values()) == approx(0, abs=1e-9)
    assert not table.agreement.trades


@pytest.mark.long
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", ["pro-rata", "static", "premium"])
async def test_the_bound_holds_whatever_prices_the_rounds_start_from(kind, seed):
    table = Table(sites := community(rng := np.random.default_rng(seed), kind), rounds=1)
    agreement = await table.agree(Terms(), 1, formula_for(kind, 12), wild_quotes(rng, sites))
    best = joint_optimum_under(kind, sites, wheeling=WHEELING, premium=PREMIUM, shares=SHARES)
    assert table.objective - agreement.gain_left <= best + 1e-3


@pytest.mark.long
@pytest.mark.parametrize("kind", ["pro-rata", "premium"])
async def test_with_tariffs_of_their_own_members_gain_whatever_their_order(kind):
    sites = community(np.random.default_rng(7), kind, own_tariffs=True)
    apart, table = await coordinated(kind, sites, rounds=0), await coordinated(kind, sites)
    assert table.objective < apart.objective - 0.5
    assert all(table.bills[name] <= bid.cost + 1e-7 for name, bid in table.bids[0].items())
    assert (await coordinated(kind, sites[::-1])).bills == approx(table.bills, abs=1e-6)


@pytest.mark.parametrize("kind", ["pro-rata", "static", "premium"])
async def test_an_orc_keeps_its_heat_until_a_neighbour_needs_the_power(kind):
    tank = Tank(capacity_kwh=100, loss_per_hour=0.01, end_value_per_kwh=0)
    orc = Orc(max_kw=5, efficiency=0.1)
    mill = Site("mill", collector=ONE_KW_OF_HEAT_PER_W_M2, tank=tank, orc=orc)
    sites = [
        (mill, inputs([0, 0], 0.3, 0.05, sun=[40, 0])),
        (Site("shop"), inputs([0, 5], 0.3, 0.05)),
    ]
    table = await coordinated(kind, sites)
    assert table.bids[0]["mill"].positions[0].net_kwh == approx([-4, 0])
    assert table.taken["mill"].positions[0].net_kwh == approx([0, -3.96], abs=1e-3)


async def test_a_car_charges_in_a_dearer_hour_to_earn_the_premium():
    car = Load(name="car", max_kw=4, energy_kwh=3, hours="00:00-02:00", zone="UTC")
    farm = Site("farm", pv=Pv()), inputs([0, 0], 0.3, 0.05, pv=[0, 5])
    table = await coordinated(
        "premium", [farm, (Site("home", [car]), inputs([0, 0], [0.25, 0.3], 0))]
    )
    assert table.taken["home"].positions[0].net_kwh == approx([0, 3])
    assert table.shared.premium.sum() == approx(3 * PREMIUM)


async def test_batteries_do_not_pass_energy_round_for_a_premium():
    """The premium is above the gap between the prices, so each pass would pay on the meters."""
    given = inputs([0] * 4, 0.1, 0.08, pv=[4, 0, 0, 0])
    sites = [
        (Site(name, pv=Pv(), battery=battery(grid_charging=False)), given)
        for name in ("farm", "mill")
    ]
    sites.append((Site("shop", battery=battery()), inputs([0] * 4, 0.1, 0.08)))
    table = await coordinated("premium", sites)
    assert table.shared.taken_kwh[:, 0].sum() > 1
    assert table.shared.taken_kwh[:, 1:].sum() == approx(0, abs=1e-4)
    assert table.taken["shop"].positions[0].net_kwh[1:].max() == approx(0, abs=1e-4)
