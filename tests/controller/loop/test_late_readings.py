"""Meters and device readings that are older than their stamps, judged at the plant's meter."""

from random import Random

import numpy as np
import pytest
from pytest import approx

from controller.loop.status import AlarmKind
from tests.support.field import BIG_BATTERY, HUNGRY_BATTERY, LATE_PLANT, Field
from tests.support.scenarios import ORC_PLANT

pytestmark = pytest.mark.usefixtures("solving_in_place")


def slow(*values):
    return [pytest.param(value, marks=pytest.mark.long) for value in values]


HOME = {"demand_kw": 1, "battery": BIG_BATTERY}
STEP_AT_S = [60, 70, *slow(65, 75, 80, 85, 90)]
"""Each phase of a 7 s meter against a 5 s dispatch."""


@pytest.mark.parametrize("at_s", STEP_AT_S)
async def test_a_load_step_settles_without_overshoot(tmp_path, workers, at_s):
    field = Field(tmp_path, workers, HOME | {"simulator": LATE_PLANT})
    await field.run(at_s + 1)
    field.change(demand_kw=5)
    grid_kw = await field.run(200)
    assert grid_kw[19:] == approx(0, abs=0.3)
    assert (grid_kw.min() > -0.01, field.raised) == (True, {})


@pytest.mark.parametrize("at_s", STEP_AT_S)
async def test_charging_gives_way_to_the_import_limit(tmp_path, workers, at_s):
    site = HOME | {"battery": HUNGRY_BATTERY, "grid": {"import_limit_kw": 8}}
    field = Field(tmp_path, workers, site | {"simulator": LATE_PLANT})
    assert (await field.run(at_s + 1)).max() == approx(8)
    field.change(demand_kw=5)
    assert (await field.run(200))[19:] == approx(8)
    assert not field.raised


@pytest.mark.parametrize("at_s", STEP_AT_S)
@pytest.mark.parametrize("reports", [True, False])
async def test_pv_is_curtailed_to_the_export_limit(tmp_path, workers, at_s, reports):
    site = {
        "demand_kw": 5,
        "pv": {"available_kw": 9},
        "battery": BIG_BATTERY | {"initial_kwh": 100},
        "grid": {"export_limit_kw": 3},
        "simulator": LATE_PLANT | {"pv_reports_available": reports},
    }
    field = Field(tmp_path, workers, site)
    await field.run(at_s + 1)
    field.change(demand_kw=1)
    assert (await field.run(200))[19:] == approx(-3)
    assert not field.raised


@pytest.mark.parametrize(
    ("traits", "every"),
    [
        ({"meter_every": "1s", "meter_late": "0.5s", "battery_dead_time": "2.5s"}, "1s"),
        ({"device_late": "5s", "battery_dead_time": "2.5s"}, "5s"),
    ],
)
async def test_fast_dispatch_and_a_late_battery_reading_are_steady(
    tmp_path, workers, traits, every
):
    site = HOME | {"simulator": traits}
    field = Field(tmp_path, workers, site, controller={"dispatch_every": every})
    await field.run(61)
    field.change(demand_kw=5)
    grid_kw = await field.run(200)
    assert grid_kw[7:] == approx(0)
    assert (grid_kw.min() > -0.01, field.raised) == (True, {})


def any_lateness(random):
    """Up to what the loop is meant for: values 15 s old, and 5 s of dead time."""
    traits = {"battery_dead_time": f"{random.choice([0, 1, 2.5, 5])}s", "battery_deadband_kw": 0.1}
    for part in ("meter", "device"):
        every, late = random.choice([(0, 0), (1, 0), (5, 1), (10, 5), (15, 0), (1, 14), (7, 3)])
        traits |= {f"{part}_every": f"{every}s", f"{part}_late": f"{late}s"}
    return traits


@pytest.mark.parametrize("seed", [*range(8), *slow(*range(8, 40))])
async def test_any_lateness_follows_steps_of_load_and_sun_without_overshoot(
    tmp_path, workers, seed
):
    random = Random(seed)
    site = HOME | {"pv": {"available_kw": 4}, "simulator": any_lateness(random)}
    every = random.choice(["1s", "2s", "5s", "10s"])
    field = Field(tmp_path, workers, site, controller={"dispatch_every": every})
    await field.run(60)
    for _ in range(5):
        what = random.choice(["demand_kw", "pv_available_kw"])
        field.change(**{what: random.uniform(0.5, 4)})
        step_kw = field.plant.metered().power_kw
        grid_kw = await field.run(random.randrange(60, 70))
        assert (grid_kw * np.sign(step_kw)).min() > -0.11
        assert grid_kw[30:] == approx(0, abs=0.11)
    assert not field.raised


async def test_a_prompt_plant_answers_every_step_at_the_next_dispatch(tmp_path, workers):
    field = Field(tmp_path, workers, HOME)
    await field.run(10)
    for demand_kw in (5, 7, 7.5, 2, 3, 6, 1, 1.05, 1.1, 1.15, 9):
        field.change(demand_kw=demand_kw)
        assert await field.run(5) == approx(0)


async def test_a_meter_slower_than_the_key_is_an_alarm_and_the_loop_calms_down(tmp_path, workers):
    field = Field(tmp_path, workers, HOME | {"simulator": {"meter_every": "45s"}})
    await field.run(200)
    field.change(demand_kw=4)
    grid_kw = await field.run(1800)
    assert "reading_lag" in field.alarms()[AlarmKind.HUNTING]
    assert grid_kw[-600:] == approx(0, abs=0.01)


async def test_the_key_covers_a_slower_meter(tmp_path, workers):
    site = HOME | {"reading_lag": "45s", "simulator": {"meter_every": "45s"}}
    field = Field(tmp_path, workers, site)
    await field.run(200)
    field.change(demand_kw=4)
    grid_kw = await field.run(400)
    assert (grid_kw[50:], grid_kw.min() > -0.01, field.raised) == (approx(0), True, {})


@pytest.mark.parametrize("traits", [{}, LATE_PLANT])
@pytest.mark.parametrize("period_s", [20, None, *slow(10, 30, 45)])
async def test_a_restless_load_is_not_hunting(tmp_path, workers, traits, period_s):
    noise_kw = np.random.default_rng(0).uniform(0.5, 5, 400).tolist()
    field = Field(tmp_path, workers, HOME | {"simulator": traits})
    field.change(
        demand_kw=lambda s: (
            1 + 3 * (s % period_s < period_s / 2) if period_s else noise_kw[int(s / 7)]
        )
    )
    await field.run(1800)
    assert not field.raised


async def test_a_boiler_behind_a_late_heat_meter_is_steady(tmp_path, workers):
    site = {
        "heat": {"demand_kw": 10, "buy_per_kwh": 0.2},
        "boiler": {"max_kw": 60, "gas_per_kwh": 0.05},
        "simulator": {"meter_every": "10s", "meter_late": "5s"},
    }
    field = Field(tmp_path, workers, site)
    await field.run(61)
    field.change(heat_demand_kw=25)
    heat_kw = await field.run(200, "heat_kw")
    assert (heat_kw[20:], heat_kw.min() > -0.01, field.raised) == (approx(0), True, {})


@pytest.mark.parametrize("late", ["meter_late", "device_late"])
@pytest.mark.parametrize("response", ["30s", *slow("10s", "90s")])
async def test_a_slow_orc_that_follows_the_load_settles(tmp_path, workers, late, response):
    orc = {"max_kw": 8, "efficiency": 0.1, "cost_per_kwh": 0.1}
    site = ORC_PLANT | {"orc": orc, "demand_kw": 2}
    field = Field(tmp_path, workers, site | {"simulator": {"orc_response": response, late: "14s"}})
    await field.run(600)
    field.change(demand_kw=6)
    grid_kw = await field.run(900)
    assert grid_kw[400:] == approx(0, abs=0.1)
    assert grid_kw.min() > -1
    assert AlarmKind.HUNTING not in field.raised
