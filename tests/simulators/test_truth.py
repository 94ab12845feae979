"""Backtests against a plant that is not as the controller believes."""

from datetime import timedelta

import pytest
from pytest import approx

from simulators.runs.lateness import Burst
from tests.support.field import BIG_BATTERY, LATE_PLANT
from tests.support.processes import invoke, invoke_json
from tests.support.reference import ROOT, reference
from tests.support.scenarios import BATTERY, write_scenario

DAY = ("--start", "2026-06-01", "--days", 1)
SITE = {"name": "a", "demand_kw": [1, 3, 0.5, 2], "battery": BIG_BATTERY}


def costs(path, *options):
    return invoke_json("sorc-sim", "backtest", path, *options)["cost"]


@pytest.mark.long
def test_a_scenario_that_is_its_own_truth_costs_the_same(tmp_path):
    path = write_scenario(tmp_path, SITE)
    assert costs(path, "--truth", path, *DAY) == costs(path, *DAY)


@pytest.mark.long
def test_the_plant_and_the_baselines_are_the_truths_and_the_controller_is_not_told(tmp_path):
    timid = {"name": "a", "battery": BIG_BATTERY | {"discharge_kw": 1}}
    believed = write_scenario(tmp_path, timid, name="believed.toml")
    truth = write_scenario(tmp_path, SITE)
    misled, informed = costs(believed, "--truth", truth, *DAY), costs(truth, *DAY)
    # Each four hours, 3 kWh are bought at 0.30 that the battery, at 0.10, could have given.
    assert misled.pop("controller") - informed.pop("controller") == approx(6 * 3 * 0.2)
    assert misled == informed


@pytest.mark.parametrize("traits", [LATE_PLANT, {"sensor_delay": "8s"}])
@pytest.mark.long
def test_a_late_plant_costs_seconds_of_each_step_and_not_hours(tmp_path, traits):
    path = write_scenario(tmp_path, SITE | {"simulator": traits})
    extra = costs(path, "--truth", path, *DAY)["controller"] - costs(path, *DAY)["controller"]
    assert 0.001 < extra < 0.05  # A whole tick behind, it would be over 5.


@pytest.mark.long
def test_a_loop_that_takes_late_readings_as_fresh_pays_for_it(tmp_path):
    traits = LATE_PLANT | {"meter_every": "10s", "meter_late": "3s"}
    truth = write_scenario(tmp_path, SITE | {"simulator": traits})
    naive = write_scenario(tmp_path, SITE, name="naive.toml", controller={"reading_lag": "0s"})
    careful = costs(truth, "--truth", truth, *DAY)["controller"]
    assert costs(naive, "--truth", truth, *DAY)["controller"] > careful + 1


@pytest.mark.parametrize("tick_s", [3, 5, 62, 3600])
def test_a_burst_fills_its_tick_exactly(tick_s):
    burst = Burst(*(timedelta(seconds=each) for each in (5, 60, 30, 8)))
    lengths = [length.total_seconds() for length, _ in burst.ticks(timedelta(seconds=tick_s))]
    assert sum(lengths) == tick_s and min(lengths) > 0


@pytest.mark.parametrize(
    ("site", "tables", "message"),
    [
        (SITE | {"name": "b"}, {}, "the sites b"),
        (SITE | {"pv": {"available_kw": 1}}, {}, "at 'a' the devices"),
        (SITE, {"horizon": {"step": "15min"}}, "horizon.step of 15min"),
        (SITE, {"timezone": "Europe/Rome"}, "the timezone Europe/Rome"),
    ],
)
def test_a_truth_that_does_not_fit_is_refused(tmp_path, site, tables, message):
    truth = write_scenario(tmp_path, site, name="truth.toml", **tables)
    result = invoke("sorc-sim", "backtest", write_scenario(tmp_path, SITE), "--truth", truth)
    assert result.exit_code == 2
    assert message in " ".join(result.output.split())


@pytest.mark.long
def test_the_detailed_plant_leaves_lateness_out(tmp_path):
    site = SITE | {"battery": BATTERY, "pv": {"available_kw": [0, 4, 2, 0]}}
    traits = LATE_PLANT | {"battery_deadband_kw": 0, "pv_sleeps": True}
    path = write_scenario(tmp_path, site | {"simulator": traits})
    assert costs(path, "--plant", "detailed", *DAY) == approx(costs(path, *DAY))


@pytest.mark.long
def test_the_village_as_it_really_is_still_beats_the_rule():
    village = ROOT / "examples/village.toml"
    options = ("--start", "2026-06-01", "--days", 3, "--market", "off")
    cost = costs(village, "--truth", village, *options)
    assert cost["hindsight"] < cost["controller"] < cost["rule"]


@pytest.mark.long
def test_a_tank_that_is_larger_than_believed_still_runs_its_orc(tmp_path):
    truth = reference("cases/orc-plant.toml")
    text = truth.read_text().replace("../data", str(truth.parents[1] / "data"))
    believed = tmp_path / "believed.toml"
    believed.write_text(text.replace("capacity_kwh = 300", "capacity_kwh = 225"))
    week = ("--start", "2024-07-08")
    misled, informed = costs(believed, "--truth", truth, *week), costs(truth, *week)
    assert misled["controller"] - informed["controller"] < 1
