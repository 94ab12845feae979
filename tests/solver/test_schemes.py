"""The formulas of the schemes: worked examples, and what holds for any readings."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from solver.market.schemes import Division, Meters, Rates, Scheme, allocate

NAMES = ["plant", "a", "b"]
TABLES = ("taken_kwh", "given_kwh", "paid", "earned", "wheeling", "premium")
ANY_COMMUNITY = pytest.mark.parametrize("kind", ["pro-rata", "static", "premium"])


def shared(scheme, *net_kwh, price=0.0, stored=None, period=None, **rates):
    """A row for each of NAMES, in which an export is below zero."""
    net = np.array(net_kwh, float).reshape(len(net_kwh), -1)
    steps, stored = net.shape[1], stored and np.reshape(stored, net.shape).astype(float)
    rates = {key: {n: np.full(steps, x) for n, x in by.items()} for key, by in rates.items()}
    meters = Meters(NAMES[: len(net)], net.clip(0), (-net).clip(0), stored)
    given = Rates(np.array(period or range(steps)), np.full(steps, price), **rates)
    return allocate(scheme, given, meters)


def premium_on(*net_kwh, scheme=None, **keys):
    rules = Scheme(kind="premium", **{"plants": (("plant",),)} | (scheme or {}))
    return shared(rules, *net_kwh, **{"premium_per_kwh": {"plant": 0.1}} | keys)


def test_pro_rata_divides_ten_kwh_by_consumption():
    assert shared(Scheme(kind="pro-rata"), -10, 2, 18).taken_kwh[:, 0] == approx([0, 1, 9])


def test_static_halves_leave_an_unused_share_to_the_grid():
    result = shared(Scheme(kind="static", shares={"a": 0.5, "b": 0.5}), -10, 2, 18)
    assert result.taken_kwh[:, 0] == approx([0, 2, 5])
    assert 10 - result.given_kwh.sum() == approx(3)


@pytest.mark.parametrize(
    ("reduction", "saving"), [(0.57, 0.456), (0.4, 0.32)], ids=["Austria", "Switzerland"]
)
def test_a_reduced_network_charge_is_what_ten_shared_kwh_save(reduction, saving):
    scheme = Scheme(kind="pro-rata", wheeling_per_kwh=0.08 * (1 - reduction))
    assert shared(scheme, -10, 10, price=0.1).saved(0.1 + 0.08, 0.1)[:, 0] == approx([0, saving])


def test_in_germany_a_shared_kwh_pays_the_whole_charges():
    scheme = Scheme(kind="static", shares={"a": 1}, wheeling_per_kwh=0.18)
    result = shared(scheme, -10, 10, price=0.15)
    assert (result.paid + result.wheeling).sum() == approx(3.30)


def test_a_premium_nets_the_steps_of_an_hour_and_no_others():
    apart = [-4, 0], [0, 3]
    assert premium_on(*apart, period=[0, 0]).premium.sum() == approx(0.3)
    assert premium_on(*apart, period=[0, 1]).premium.sum() == 0


def test_the_oldest_plant_is_shared_first_at_its_own_rate():
    rates = {"plant": 0.1, "a": 0.05}
    result = premium_on(-4, -4, 5, scheme={"plants": (("a",), ("plant",))}, premium_per_kwh=rates)
    assert result.given_kwh[:, 0] == approx([1, 4, 0])
    assert result.premium.sum() == approx(0.1 + 4 * 0.05)


def test_the_premium_is_divided_by_exports_imports_and_shares():
    division = Division(producers=0.5, consumers=0.3, members=0.2)
    result = premium_on(-10, 2, 8, scheme={"division": division, "shares": {"a": 0.75, "b": 0.25}})
    assert result.premium[:, 0] == approx([0.5, 0.06 + 0.15, 0.24 + 0.05])


def test_a_grants_cut_spares_what_exempt_members_use():
    result = premium_on(-10, 2, 8, scheme={"exempt": ("a",)}, cut_per_kwh={"plant": 0.05})
    assert result.premium.sum() == approx(2 * 0.1 + 8 * 0.05)


@pytest.mark.parametrize(
    ("net_kwh", "stored_kwh", "shared_kwh"),
    [
        pytest.param((-3, 3), (-3, 3), 0, id="from battery to battery"),
        pytest.param((-3, 3), (-3, 0), 3, id="from a plant's battery to a load"),
        pytest.param((-3, 3), (0, 3), 3, id="from a plant to a battery"),
        pytest.param((3, -3), (0, -3), 0, id="from a battery that has no plant"),
    ],
)
def test_a_premium_is_earned_only_by_a_plants_energy(net_kwh, stored_kwh, shared_kwh):
    assert premium_on(*net_kwh, stored=stored_kwh).premium.sum() == approx(0.1 * shared_kwh)


def communities(kind):
    """With meters that run both ways in a step, or stand still."""
    for seed in range(60):
        rng = np.random.default_rng(seed)
        names, steps = [f"site {n}" for n in range(rng.integers(1, 7))], 8
        kwh = rng.exponential(3, (2, len(names), steps)) * rng.integers(2, size=(2, len(names), 8))
        parts, ages = rng.dirichlet(np.ones(3)), rng.integers(3, size=len(names))
        scheme = Scheme(
            kind=kind,
            wheeling_per_kwh=0.03,
            shares=dict(zip(names, rng.dirichlet(np.ones(len(names) + 1)), strict=False)),
            plants=tuple(tuple(np.array(names)[ages == age].tolist()) for age in (0, 1)),
            exempt=tuple(names[::2]),
            division=Division(producers=parts[0], consumers=parts[1], members=parts[2]),
        )
        period = np.arange(steps) // (rng.choice([1, 4]) if kind == "premium" else 1)
        premiums = {name: rng.uniform(0.06, 0.13, steps)[period] for name in names}
        yield scheme, Rates(period, rng.uniform(-0.05, 0.2, steps), premiums), Meters(names, *kwh)


@ANY_COMMUNITY
def test_what_is_taken_was_given_and_passed_the_meters(kind):
    for scheme, rates, meters in communities(kind):
        result = allocate(scheme, rates, meters)
        taken = rates.summed(result.taken_kwh.sum(axis=0))
        assert taken == approx(rates.summed(result.given_kwh.sum(axis=0)))
        assert (result.taken_kwh >= 0).all() and (
            result.taken_kwh <= meters.import_kwh + 1e-9
        ).all()
        assert (result.given_kwh >= 0).all() and (
            result.given_kwh <= meters.export_kwh + 1e-9
        ).all()
        if kind != "static":
            counted = np.isin(meters.sites, sum(scheme.plants, ())) | (kind == "pro-rata")
            offered = rates.summed(meters.export_kwh[counted].sum(axis=0))
            assert taken == approx(np.minimum(offered, rates.summed(meters.import_kwh.sum(axis=0))))


@ANY_COMMUNITY
def test_members_payments_cancel_in_each_step_and_the_whole_premium_is_handed_out(kind):
    for scheme, rates, meters in communities(kind):
        result = allocate(scheme, rates, meters)
        assert result.paid.sum(axis=0) == approx(result.earned.sum(axis=0))
        by_plant = np.array([rates.premium_per_kwh[name] for name in meters.sites])
        received = (result.given_kwh * by_plant).sum(axis=0) * (kind == "premium")
        assert rates.summed(result.premium.sum(axis=0)) == approx(rates.summed(received))
        assert (result.premium >= 0).all()


@ANY_COMMUNITY
def test_the_order_of_the_members_makes_no_difference(kind):
    for scheme, rates, meters in communities(kind):
        order = np.random.default_rng(0).permutation(len(meters.sites))
        names = [meters.sites[row] for row in order]
        shuffled = Meters(names, meters.import_kwh[order], meters.export_kwh[order])
        one, other = allocate(scheme, rates, meters), allocate(scheme, rates, shuffled)
        for table in TABLES:
            np.testing.assert_allclose(getattr(other, table), getattr(one, table)[order], atol=1e-9)


@ANY_COMMUNITY
def test_no_hour_depends_on_another(kind):
    for scheme, rates, meters in communities(kind):
        quiet = replace(meters, import_kwh=meters.import_kwh * (np.arange(8) < 4))
        one, other = allocate(scheme, rates, meters), allocate(scheme, rates, quiet)
        for table in TABLES:
            np.testing.assert_allclose(getattr(other, table)[:, :4], getattr(one, table)[:, :4])
