import pytest
from pytest import approx

from tests.support.processes import invoke, invoke_json
from tests.support.reference import ROOT, reference


@pytest.mark.long
def test_the_built_in_demo_shows_each_bill_and_labels_its_data():
    result = invoke("sorc-sim", "demo", "--days", 1)
    assert result.exit_code == 0, result.output
    for words in ("dairy", "Grid only", "setpoints applied", "Loads and tariff: generated"):
        assert words in result.stdout


@pytest.mark.long
def test_the_demo_runs_a_plant_that_is_late_and_sleeps():
    options = ("--start", "2026-06-01", "--days", 1)
    demo = invoke_json("sorc-sim", "demo", ROOT / "examples/village.toml", *options)
    assert demo["cost"] < demo["grid_only_cost"] / 2


@pytest.mark.long
def test_a_week_of_the_reference_community_runs_over_grpc():
    community = reference("cases/community.toml")
    demo = invoke_json("sorc-sim", "demo", community, "--start", "2024-07-15T00:00Z")
    assert demo["grid_only_cost"] == approx(520.902, rel=1e-4)
    assert 231.57 < demo["cost"] < 283.57  # The best with trading, and the best without.
    assert demo["setpoints_applied"] > 1000
    assert demo["traded_kwh"] > 100
