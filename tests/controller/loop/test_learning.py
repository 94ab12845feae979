"""The controller believes one plant and runs another, through generated sunny days."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
from pytest import approx

from controller.devices.orc import ORC
from controller.service.operate import _site_status
from tests.support.orc_plants import PLANT, plant
from tests.support.rig import misread, stored

pytestmark = pytest.mark.usefixtures("solving_in_place")


def learnt(rig):
    return next(dict(each.corrections) for each in rig.status.devices if each.device == ORC)


def heats(multiple):
    return dict.fromkeys(("heat_at_full_load", "heat_at_lowest_load", "heat_in_hot_air"), multiple)


@pytest.mark.parametrize(
    ("wrong", "metered", "expected"),
    [
        ({}, True, {}),
        ({}, False, {}),
        ({"orc": {"efficiency": 0.125}}, True, heats(1.25)),
        ({"orc": {"efficiency": 0.075}}, False, heats(0.75)),
        ({"collector": {"efficiency": 0.75}}, True, {"collector_heat": 0.8}),
        ({"collector": {"efficiency": 0.45}}, False, {"collector_heat": 1.33}),
        ({"tank": {"capacity_kwh": 375}}, True, {"tank_capacity": 0.8}),
        ({"tank": {"capacity_kwh": 225}}, True, {"tank_capacity": 1.33}),
        ({"orc": {"efficiency": 0.0625}}, True, heats(0.63)),
    ],
)
@pytest.mark.long
async def test_it_finds_what_is_wrong_and_nothing_else(tmp_path, workers, wrong, metered, expected):
    rig = plant(tmp_path, workers, traits={"orc_reports_heat": metered}, **wrong)
    await rig.tick(48 * (4 if "tank" in wrong else 2))
    assert learnt(rig) == approx(expected, abs=0.025)


@pytest.mark.long
async def test_it_stops_running_at_loads_that_turn_out_to_be_poor(tmp_path, workers):
    small = {"collector": PLANT["collector"] | {"area_m2": 150}}
    truth = PLANT | small | {"orc": {"part_load": [[0.01, 30], [10, 100]]}}
    made_kwh = []
    for learn in (False, True):
        rig = plant(tmp_path, workers, truth, learn=learn, collector={"area_m2": 150})
        await rig.tick(48 * 3)
        made_kwh.append(rig.plant.totals()["orc_kw"])
    assert learnt(rig)["heat_at_lowest_load"] == approx(3.7, rel=0.1)
    assert made_kwh[1] > 1.08 * made_kwh[0]


async def test_without_a_tank_or_a_heat_meter_it_tries_for_more(tmp_path, workers):
    truth = {key: each for key, each in PLANT.items() if key != "tank"}
    truth["collector"] = PLANT["collector"] | {"area_m2": 150}
    wrong = {"orc": {"efficiency": 0.075}, "collector": {"area_m2": 150}}
    rig = plant(tmp_path, workers, truth, {"orc_reports_heat": False}, **wrong)
    await rig.tick(48)
    assert learnt(rig) == approx({"collector_heat": 1.33}, abs=0.04)


@pytest.mark.long
async def test_it_follows_drift_shows_it_and_keeps_it_across_a_restart(tmp_path, workers):
    rig = plant(tmp_path, workers)
    async with stored(rig):
        await rig.tick(24)
        assert learnt(rig) == {}
        rig.plant.orc._orc = rig.plant.orc._orc.model_copy(update={"efficiency": 0.08})
        await rig.tick(48 * 2)
        before = learnt(rig)
    assert 1.15 < before["heat_at_full_load"] <= 1.26
    async with stored(rig):
        await rig.tick()
        assert learnt(rig) == before
    figure = f'{{device="orc",figure="heat_at_full_load",site="a"}} {before["heat_at_full_load"]}'
    assert f"sorc_correction_ratio{figure}" in rig.metrics()
    assert dict(_site_status(rig.status, None).devices[0].corrections) == before

    rig.scenario = plant(tmp_path, workers, orc={"efficiency": 0.08}).scenario
    async with stored(rig):
        await rig.tick()
        assert learnt(rig) == {}


def noise():
    rng = np.random.default_rng(0)
    return lambda _: float(rng.uniform(15, 200))


@pytest.mark.parametrize(
    "heat_kw",
    [lambda kw: 0.0, lambda kw: 1000 * kw, lambda kw: 75.0, noise(), lambda kw: 3 * kw],
    ids=["dead", "watts", "stuck", "noise", "threefold"],
)
@pytest.mark.long
async def test_a_bad_heat_meter_changes_nothing(tmp_path, workers, heat_kw):
    rig = plant(tmp_path, workers)
    read = rig.plant.read

    def badly(device):
        reading = read(device)
        return (
            replace(reading, heat_in_kw=heat_kw(reading.heat_in_kw)) if device == ORC else reading
        )

    rig.plant.read = badly
    await rig.tick(48 * 2)
    assert learnt(rig) == {}


@pytest.mark.long
async def test_a_stuck_level_is_no_full_tank(tmp_path, workers):
    rig = plant(tmp_path, workers)
    misread(rig, ORC, tank_kwh=200.0)
    await rig.tick(48 * 2)
    assert learnt(rig) == {}


@pytest.mark.parametrize(("learn", "hours"), [(True, 11), (False, 48)])
async def test_too_few_readings_or_the_switch_leave_the_scenario_as_it_is(
    tmp_path, workers, learn, hours
):
    rig = plant(tmp_path, workers, learn=learn, orc={"efficiency": 0.125})
    await rig.tick(timedelta(hours=hours) // rig.scenario.controller.dispatch_every)
    assert learnt(rig) == {}
    assert rig.site.planner.latest.site.orc.efficiency == 0.125
