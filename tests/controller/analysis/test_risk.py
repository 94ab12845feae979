import pytest
from pytest import approx

from solver.risk.igdt import Gap, run
from tests.support.processes import invoke, invoke_json
from tests.support.reference import reference
from tests.support.rig import Rig
from tests.support.scenarios import BATTERY, scenario, write_scenario


def community(folder, demand=1.0, sun=1.0, pv_kw=4):
    pv = {"available_kw": [sun * pv_kw * share for share in (1, 1, 0.2, 0)]}
    roof = {"name": "roof", "demand_kw": demand, "pv": pv, "battery": BATTERY | {"initial_kwh": 0}}
    return write_scenario(
        folder, roof, {"name": "shop", "demand_kw": [demand * kw for kw in (1, 2, 3, 1)]}
    )


@pytest.mark.long
@pytest.mark.parametrize(
    ("market", "pv_kw"), [("off", 4), ("residual", 4), ("coordinated", 4), ("off", 40)]
)
def test_re_solving_at_each_index_spends_the_budget(tmp_path, market, pv_kw):
    risk = invoke_json(
        "sorc", "risk", community(tmp_path, pv_kw=pv_kw), "--market", market, "--points", 3
    )
    base = risk["base_cost"]
    assert (base < 0) == (pv_kw == 40)
    for found, luck in ((risk, 1), (risk["opportunity"], -1)):
        alone = [(found["demand_alpha"], 0), (0, found["solar_alpha"])]
        together = [tuple(point.values()) for point in (*found["pareto"], found["compromise"])]
        for demand, sun in {*alone, *together}:
            path = community(tmp_path, 1 + luck * demand, 1 - luck * sun, pv_kw)
            spent = invoke_json("sorc", "plan", path, "--market", market)["objective"] - base
            assert spent == approx(luck * 0.05 * abs(base), rel=1e-3)


def test_the_reference_community_has_its_indices():
    options = (reference("cases/community.toml"), "--start", "2024-01-15T00:00Z", "--market", "off")
    risk = invoke_json("sorc", "risk", *options, "--points", 2)
    assert risk["base_cost"] == approx(461.2444, rel=1e-4)
    assert 0.04 < risk["demand_alpha"] < 0.05 < risk["solar_alpha"] < 1


def test_an_index_that_nothing_limits_is_called_unbounded(tmp_path):
    risk = invoke_json("sorc", "risk", write_scenario(tmp_path, {"name": "a", "demand_kw": 1}))
    assert (risk["demand_alpha"], risk["unbounded"]) == (approx(0.05, rel=1e-3), ["solar_alpha"])
    assert risk["opportunity"]["unreachable"] == ["solar_alpha"]
    path = write_scenario(tmp_path, {"name": "a", "pv": {"available_kw": 1}})
    assert invoke_json("sorc", "risk", path)["demand_alpha"] is None
    assert "any demand (unbounded)" in invoke("sorc", "risk", path).stdout


def test_a_base_of_zero_allows_only_what_costs_nothing(tmp_path):
    site = {"name": "a", "demand_kw": 1, "pv": {"available_kw": 2}}
    risk = invoke_json("sorc", "risk", write_scenario(tmp_path, site, grid={"sell_per_kwh": 0}))
    assert (risk["base_cost"], risk["demand_alpha"], risk["solar_alpha"]) == approx(
        (0, 1, 0.5), abs=1e-5
    )


def test_the_front_has_no_point_that_is_only_weakly_efficient():
    def cost(point):  # The first half of the sun is to spare.
        return 100 + 100 * point.demand_alpha + 40 * max(point.solar_alpha - 0.5, 0)

    found = run(Gap(100, 0.1).indices(points=7), cost)
    assert found.front[0] == approx((0.1, 0.5), abs=1e-3)
    assert found.front[-1] == approx((0, 0.75), abs=1e-3)
    assert found.compromise == approx((0.05, 0.625), abs=1e-3)


@pytest.mark.long
def test_the_monte_carlo_check_is_seeded_and_without_errors_finds_the_base(tmp_path):
    def check(*options):
        return invoke_json(
            "sorc", "risk", community(tmp_path), "--points", 2, "--draws", 20, *options
        )

    first, again, other = check(), check(), check("--seed", 1)
    assert first["monte_carlo"] == again["monte_carlo"] != other["monte_carlo"]
    assert all(
        0 < plan["within_budget"] < 1 and plan["spread"] > 0
        for plan in first["monte_carlo"].values()
    )
    certain = check("--demand-error", 0, "--solar-error", 0)
    assert certain["monte_carlo"]["scenarios"]["mean_cost"] == approx(certain["base_cost"])


@pytest.mark.parametrize("budget", ["-0.1", "nan", "inf"])
def test_a_bad_budget_is_refused(tmp_path, budget):
    result = invoke("sorc", "risk", community(tmp_path), "--budget", budget)
    assert (result.exit_code, "--budget" in result.stderr) == (2, True)


async def test_a_risk_averse_controller_plans_for_more_demand(tmp_path, workers):
    site = {"name": "a", "demand_kw": 2, "battery": BATTERY}
    rig = Rig(scenario(tmp_path, site, controller={"risk_budget": 0.5}), workers)
    await rig.tick()
    plan = rig.site.planner.latest
    assert plan.columns["demand_kw"] == approx([2, 2.5, 2.5, 2.5], rel=0.01)
    assert "more demand" in plan.flags[0]
