"""`plan`, `size` and `backtest` under a scheme."""

import pytest
from pytest import approx

from benchmarks.savings_case import result_of
from benchmarks.schemes import under_the_premium
from tests.support.processes import invoke_json
from tests.support.reference import ROOT, reference
from tests.support.scenarios import write_scenario

EXAMPLE = ROOT / "examples/italy-community.toml"
PLANT = {"name": "plant", "pv": {"available_kw": 10}}
A, B = ({"name": name, "demand_kw": kw, "share": 0.5} for name, kw in (("a", 2), ("b", 18)))
PRICED = {"price_per_kwh": 0.15, "wheeling_per_kwh": 0.04}
WORKED = [
    ({"scheme": "pro-rata", **PRICED}, [0, 1, 9], 0, [-1.5, 0.19 + 0.3, 9 * (0.19 + 0.3)]),
    ({"scheme": "static", **PRICED}, [0, 2, 5], 0, [-1.05 - 0.15, 0.38, 0.95 + 3.9]),
    ({"scheme": "premium", "premium_per_kwh": 0.1}, [0, 1, 9], 1, [-1, 0.6 - 0.05, 5.4 - 0.45]),
]


@pytest.mark.parametrize(("market", "shared_kwh", "premium", "bills"), WORKED)
def test_a_plan_bills_by_the_scheme(tmp_path, market, shared_kwh, premium, bills):
    path = write_scenario(tmp_path, PLANT, A, B, horizon={"steps": 1}, market=market)
    plan = invoke_json("sorc", "plan", path)
    assert (plan["shared_kwh"], plan["premium"]) == approx((sum(shared_kwh), premium))
    assert [site["shared_kwh"][0] for site in plan["sites"].values()] == approx(shared_kwh)
    assert [site["bill"] for site in plan["sites"].values()] == approx(bills)
    assert plan["cost"] == approx(sum(bills))
    assert plan["trades"] == []


@pytest.mark.long
@pytest.mark.parametrize("mode", ["residual", "coordinated"])
@pytest.mark.parametrize(("market", "shared_kwh", "premium", "bills"), WORKED)
def test_a_backtest_bills_by_the_scheme(tmp_path, market, shared_kwh, premium, bills, mode):
    path = write_scenario(tmp_path, PLANT, A, B, market=market)
    result = invoke_json("sorc-sim", "backtest", path, "--days", "1", "--market", mode)
    assert (result["shared_kwh"], result["premium"]) == approx((24 * sum(shared_kwh), 24 * premium))
    assert result["cost"]["controller"] == approx(24 * sum(bills))
    assert result["cost"]["hindsight"] == approx(24 * sum(bills))


@pytest.mark.long
@pytest.mark.parametrize(
    ("market", "orc_kw", "gain_per_kwh"),
    [
        ({"mode": "off"}, 0, 0),
        ({"scheme": "pro-rata", **PRICED}, 2, 0.21),
        ({"scheme": "pro-rata", **PRICED, "wheeling_per_kwh": 0.22}, 0, 0),
        ({"scheme": "static", **PRICED}, 4, 0.21),
        ({"scheme": "premium", "premium_per_kwh": 0.11}, 2, 0.11),
        ({"scheme": "premium", "premium_per_kwh": 0.04}, 0, 0),
    ],
)
def test_an_orc_is_sized_for_what_the_scheme_pays(tmp_path, market, orc_kw, gain_per_kwh):
    """Its kWh costs 0.10 in capital and gets 0.05 from the grid. The neighbour has half a share."""
    plant = {
        "name": "plant",
        "collector": {"area_m2": 200, "efficiency": 1, "irradiance_w_m2": 800},
        "orc": {"max_kw": 10, "efficiency": 0.1},
        "invest": {"orc": {"cost": 8760, "annuity": 0.1}},
    }
    path = write_scenario(tmp_path, plant, A, horizon={"steps": 24}, market=market)
    result = invoke_json("sorc", "size", path)
    assert result["assets"][0]["size"] == approx(orc_kw, abs=1e-4)
    assert result["annual_cost"] == approx(8760 * (2 * (0.3 - gain_per_kwh) + 0.05 * orc_kw))


@pytest.mark.long
def test_the_italian_example_earns_more_premium_when_coordinated():
    apart, together = (
        invoke_json("sorc", "plan", EXAMPLE, "--start", "2026-06-01", "--market", mode)
        for mode in ("residual", "coordinated")
    )
    assert together["premium"] > 1.3 * apart["premium"]
    assert together["objective"] < apart["objective"] - 1
    assert sum(site["premium"] for site in together["sites"].values()) == approx(
        together["premium"]
    )


@pytest.mark.long
def test_the_closed_loop_under_the_premium_beats_uncoordinated_sites():
    reference("cases/community.toml")
    apart, together = (
        result_of(under_the_premium("2024-04-15", 1, mode)) for mode in ("residual", "coordinated")
    )
    assert together["failed_plans"] == 0
    assert together["premium"] > apart["premium"]
    assert together["cost"]["controller"] < apart["cost"]["controller"]
