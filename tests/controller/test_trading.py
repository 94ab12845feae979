from datetime import timedelta

import pytest
from pytest import approx

from controller.devices.readings import MeterReading
from controller.scenario import load_scenario
from controller.telemetry.step_meter import StepMeter
from tests.support.joint import joint_optimum
from tests.support.processes import invoke_json
from tests.support.reference import reference
from tests.support.rig import NOON, Rig
from tests.support.scenarios import BATTERY, scenario

HOUR, MINUTE = timedelta(hours=1), timedelta(minutes=1)


@pytest.mark.parametrize("day", ["2024-01-15", "2024-04-15", "2024-07-15", "2024-10-14"])
def test_coordination_takes_99_percent_of_the_joint_gain(day):
    path, start = reference("cases/community.toml"), f"{day}T00:00Z"
    off, coordinated = (
        invoke_json("sorc", "plan", path, "--start", start, "--steps", 48, "--market", mode)
        for mode in ("off", "coordinated")
    )
    community, horizon = load_scenario(path).foreseen(start, 48)
    best = joint_optimum([(m.site, m.inputs(horizon)) for m in community.members], community.terms)
    assert (
        0.99
        <= (off["objective"] - coordinated["objective"]) / (off["objective"] - best)
        <= 1 + 1e-5
    )
    assert coordinated["objective"] - coordinated["gain_left"] <= best + 1e-5
    for name, site in coordinated["sites"].items():
        assert site["bill"] <= off["sites"][name]["bill"] + 1e-7


@pytest.mark.long
def test_in_closed_loop_coordinated_beats_residual_and_residual_beats_off():
    options = (reference("cases/community.toml"), "--start", "2024-07-08", "--days", 4, "--market")
    off, residual, coordinated = (
        invoke_json("sorc-sim", "backtest", *options, mode)["cost"]["controller"]
        for mode in ("off", "residual", "coordinated")
    )
    assert coordinated < residual < off


async def test_dispatch_keeps_an_agreed_sale_when_its_own_demand_rises(tmp_path, workers):
    store = {"name": "store", "battery": BATTERY | {"end_value_per_kwh": 0.1}}
    tables = {"market": {"mode": "coordinated"}, "horizon": {"steps": 1}}
    rig = Rig(scenario(tmp_path, store, {"name": "shop", "demand_kw": 2}, **tables), workers)
    await rig.tick(2)
    assert rig.plant.battery.setpoint_kw == approx(2)
    assert "peers take 2.00 kW" in rig.status.reason
    rig.links.deliver_readings(now := rig.clock.now())
    rig.controller.take("store", MeterReading(now + timedelta(seconds=1), -2 + 1), None, now)
    await rig.controller.dispatch(rig.clock.now())
    assert rig.plant.battery.setpoint_kw == approx(3)


def totals(readings, resumed=None):
    meter = StepMeter(HOUR, NOON.tzinfo, MINUTE, (-50, 50))
    if resumed:
        meter.resume(resumed.state)
    for minutes, *values in readings:
        meter.take(MeterReading(NOON + minutes * MINUTE, *values))
    return meter, [(round(step.import_kwh, 6), step.estimated) for step in meter.finished]


def test_a_step_is_metered_only_if_readings_cover_all_of_it():
    assert totals((minutes, 6) for minutes in range(30, 125))[1] == [(6, False)]
    assert totals((minutes, 6) for minutes in range(125) if not 20 < minutes < 40)[1] == [
        (6, False)
    ]


def test_counters_bridge_a_restart_and_a_gap_over_a_steps_end_is_an_estimate():
    before, _ = totals([(0, 1, 100, 0), (10, 1, 101, 0)])
    after = [(58, 1, 107, 0), (62, 1, 109, 0), (90, 1, 110, 0), (150, 1, 114, 0)]
    assert totals(after, resumed=before)[1] == [(8, False), (4, True)]
