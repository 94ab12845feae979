"""Devices that warm up, derate, refuse or lie, and the grid's limits at the plant's meter."""

import pytest
from pytest import approx

from controller.loop.status import AlarmKind, Mode
from tests.support.field import BIG_BATTERY, HUNGRY_BATTERY, LATE_PLANT, Field
from tests.support.scenarios import ORC_PLANT

pytestmark = pytest.mark.usefixtures("solving_in_place")

PLANTS = pytest.mark.parametrize(
    "traits", [{}, LATE_PLANT | {"device_late": "10s"}], ids=["prompt", "late"]
)
SUNNY = {
    "demand_kw": 1,
    "pv": {"available_kw": 8},
    "battery": BIG_BATTERY,
    "grid": {"export_limit_kw": 0},
}
DEAR_ORC = ORC_PLANT | {"orc": ORC_PLANT["orc"] | {"cost_per_kwh": 2, "min_down": "10min"}}


@PLANTS
@pytest.mark.parametrize("slow", [{"orc_warm_up": "15min"}, {"orc_response": "2min"}])
async def test_nothing_is_charged_on_power_that_an_orc_does_not_yet_give(
    tmp_path, workers, traits, slow
):
    site = ORC_PLANT | {"demand_kw": 4, "battery": HUNGRY_BATTERY, "grid": {"import_limit_kw": 6}}
    field = Field(tmp_path, workers, site | {"simulator": traits | slow})
    grid_kw = await field.run(1200)
    assert grid_kw.max() < 6.01
    assert (grid_kw[-1], field.plant.battery.setpoint_kw) == approx((6, -7), abs=0.01)
    assert (field.plant.orc.starts, field.raised) == (1, {})


@PLANTS
async def test_a_battery_covers_for_an_orc_that_warms_up(tmp_path, workers, traits):
    site = ORC_PLANT | {"demand_kw": 5, "battery": BIG_BATTERY}
    field = Field(tmp_path, workers, site | {"simulator": traits | {"orc_warm_up": "5min"}})
    grid_kw = await field.run(400)
    assert (grid_kw[30:295], grid_kw[330:]) == (approx(0), approx(0))


@PLANTS
@pytest.mark.parametrize("kind", ["refusal", "deaf", "derate", "sign_flip"])
async def test_pv_keeps_the_export_limit_when_the_battery_will_not(tmp_path, workers, traits, kind):
    field = Field(tmp_path, workers, SUNNY | {"simulator": traits})
    field.strike(kind, "battery")
    grid_kw = await field.run(500)
    assert grid_kw[70:] == approx(0, abs=0.01)
    assert grid_kw.min() > -0.01 or kind == "sign_flip"
    assert field.plant.parts["pv"].setpoint_kw == approx(2 if kind == "derate" else 1)
    assert field.alarms().keys() & {"command", "not_following", "sign_mismatch"}


@PLANTS
@pytest.mark.parametrize("kind", ["refusal", "deaf", "derate"])
async def test_a_battery_that_obeys_again_is_counted_on_again(tmp_path, workers, traits, kind):
    field = Field(tmp_path, workers, SUNNY | {"simulator": traits})
    field.strike(kind, "battery", lasts="100s")
    assert (await field.run(160)).min() > -0.01
    assert (field.plant.parts["pv"].setpoint_kw, field.alarms()) == (approx(8), {})


@PLANTS
async def test_a_battery_that_lies_is_overcome_and_named(tmp_path, workers, traits):
    field = Field(tmp_path, workers, SUNNY | {"simulator": traits})
    field.strike("lie", "battery")
    assert (await field.run(500))[100:].min() > -0.01
    assert "its own reading is false" in field.alarms()[AlarmKind.OTHER_CONTROLLER]


@PLANTS
async def test_a_battery_takes_what_an_inverter_will_not_curtail(tmp_path, workers, traits):
    battery = BIG_BATTERY | {"wear_per_kwh": 0.2}
    field = Field(tmp_path, workers, SUNNY | {"battery": battery, "simulator": traits})
    field.strike("deaf", "pv")
    assert (await field.run(200))[35:] == approx(0, abs=0.01)
    assert field.plant.battery.setpoint_kw == approx(-7)


@PLANTS
async def test_an_orc_is_started_to_keep_the_import_limit_and_stops_afterwards(
    tmp_path, workers, traits
):
    site = DEAR_ORC | {"demand_kw": 9, "battery": BIG_BATTERY, "grid": {"import_limit_kw": 6}}
    field = Field(tmp_path, workers, site | {"simulator": traits})
    await field.run(60)
    field.strike("derate", "battery", lasts="300s", shade=1)
    grid_kw = await field.run(290)
    assert grid_kw[60:].max() < 6.01
    assert (await field.run(100))[45:].max() < 6.01
    assert (field.plant.orc.starts, field.plant.orc.running) == (1, False)


async def test_a_passing_peak_starts_no_orc(tmp_path, workers):
    field = Field(tmp_path, workers, DEAR_ORC | {"demand_kw": 5, "grid": {"import_limit_kw": 6}})
    field.change(demand_kw=lambda s: 9 if 30 < s < 45 else 5)
    await field.run(120)
    assert (field.plant.orc.starts, field.raised) == (0, {})


async def test_a_low_battery_gives_what_the_limit_needs_now(tmp_path, workers):
    battery = BIG_BATTERY | {"initial_kwh": 1}
    site = {"demand_kw": 10, "battery": battery, "grid": {"import_limit_kw": 6}}
    assert await Field(tmp_path, workers, site).run(600) == approx(6)


@pytest.mark.parametrize(("demand_kw", "words"), [(9, "import limit of 6"), (-4, "export limit")])
async def test_a_limit_that_cannot_be_kept_is_an_alarm(tmp_path, workers, demand_kw, words):
    field = Field(tmp_path, workers, {"grid": {"import_limit_kw": 6, "export_limit_kw": 3}})
    field.change(demand_kw=demand_kw)
    await field.run(35)
    assert not field.raised
    await field.run(15)
    assert words in field.alarms()[AlarmKind.GRID_LIMIT]
    field.change(demand_kw=1)
    await field.run(50)
    assert not field.alarms()


async def test_a_small_error_of_a_device_does_not_add_to_the_import(tmp_path, workers):
    site = ORC_PLANT | {"demand_kw": 4, "battery": HUNGRY_BATTERY, "grid": {"import_limit_kw": 6}}
    field = Field(tmp_path, workers, site)
    field.strike("derate", "orc", shade=0.08)
    assert (await field.run(120))[30:] == approx(6)


async def test_solar_heat_that_fails_is_made_up_by_the_boiler(tmp_path, workers):
    site = {
        "collector": ORC_PLANT["collector"],
        "heat": {"demand_kw": 30, "buy_per_kwh": 0.2, "import_limit_kw": 5},
        "boiler": {"max_kw": 60, "gas_per_kwh": 0.05},
    }
    field = Field(tmp_path, workers, site)
    field.strike("deaf", "solar_heat")
    assert (await field.run(120, "heat_kw"))[26:].max() < 5.01


@PLANTS
async def test_a_reading_that_sticks_does_not_keep_the_battery_swinging(tmp_path, workers, traits):
    field = Field(tmp_path, workers, {"battery": BIG_BATTERY, "simulator": traits})
    await field.run(60)
    field.strike("stuck", "battery")
    field.change(demand_kw=4)
    assert (await field.run(400))[120:] == approx(4)
    assert "its own reading stands still" in field.alarms()[AlarmKind.HUNTING]


async def test_a_meter_that_sticks_is_no_meter(tmp_path, workers):
    field = Field(tmp_path, workers, {"demand_kw": 2, "battery": BIG_BATTERY})
    await field.run(5)
    field.change(demand_kw=3)
    await field.run(1)
    field.strike("stuck", "meter", lasts="300s")
    assert (await field.run(290))[140:] == approx(3)
    assert field.status.mode == Mode.SAFE
    assert "values stay the same" in field.alarms()[AlarmKind.READING]
    assert (await field.run(60))[20:] == approx(0)


@pytest.mark.parametrize("min_kw", [0, 2])
async def test_the_end_of_a_warm_up_is_not_taken_for_a_fall_in_demand(tmp_path, workers, min_kw):
    orc = ORC_PLANT["orc"] | {"min_kw": min_kw, "cost_per_kwh": 0.1}
    site = ORC_PLANT | {"orc": orc, "demand_kw": 3, "grid": {"export_limit_kw": 0}}
    traits = {"orc_warm_up": "60s", "device_late": "14s"}
    field = Field(tmp_path, workers, site | {"simulator": traits})
    assert (await field.run(200))[65:] == approx(0)
    assert field.plant.orc.starts == 1
