from datetime import timedelta

import pytest
from pytest import approx

from controller.devices.meters import MeterReading
from controller.inputs.scenario import load_scenario
from tests.support.joint import joint_optimum
from tests.support.processes import invoke_json
from tests.support.reference import reference
from tests.support.rig import Rig
from tests.support.scenarios import BATTERY, scenario

HOUR, MINUTE = timedelta(hours=1), timedelta(minutes=1)


@pytest.mark.parametrize("day", ["2024-01-15", "2024-04-15", "2024-07-15", "2024-10-14"])
@pytest.mark.long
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
