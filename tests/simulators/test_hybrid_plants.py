"""Hybrid inverters and batteries under rules, in closed loop and judged from the plant."""

from datetime import timedelta

import pytest
from pytest import approx

from controller.devices.battery import BATTERY as THE_BATTERY
from controller.devices.pv import PV
from controller.devices.setpoints import Rating
from controller.runtime.errors import InputError
from tests.support.rig import NOON, Rig
from tests.support.scenarios import BATTERY, scenario

SLOW = {"dispatch_every": "5min", "lease": "15min"}
HYBRID = {"max_kw": 5}


def rig_of(folder, workers, grid=None, steps=2, controller=SLOW, **site):
    tables = {"grid": grid or {}, "horizon": {"steps": steps}, "controller": controller}
    return Rig(scenario(folder, {"name": "home", **site}, **tables), workers)


async def bill_of(rig, buy, sell):
    """Of an hour for each price."""
    bill, before = 0.0, rig.plant.totals()
    for buying, selling in zip(buy, sell, strict=True):
        await rig.tick(12)
        after = rig.plant.totals()
        bill += buying * (after["import_kw"] - before["import_kw"])
        bill -= selling * (after["export_kw"] - before["export_kw"])
        before = after
    return bill


@pytest.mark.parametrize(
    ("sun_kw", "told_kw", "pv_kw", "battery_kw"),
    [(4, 5, 4, 1), (8, 2, 5, 0), (8, -2, 7, -2), (1, -8, 1, -6)],
)
async def test_the_plant_clips_whatever_it_is_told(
    tmp_path, workers, sun_kw, told_kw, pv_kw, battery_kw
):
    battery = BATTERY | {"charge_kw": 8}
    rig = rig_of(tmp_path, workers, pv={"available_kw": sun_kw}, battery=battery, inverter=HYBRID)
    rig.plant.set_power(THE_BATTERY, told_kw)
    assert [rig.plant.read(each).power_kw for each in (PV, THE_BATTERY)] == [pv_kw, battery_kw]
    rig.clock.advance(timedelta(minutes=30))
    totals = rig.plant.totals()
    assert totals["export_kw"] - totals["import_kw"] == approx((pv_kw + battery_kw) / 2)
    assert totals["battery_kwh"] == approx(5 - battery_kw / 2)


@pytest.mark.long
async def test_the_battery_gives_only_what_the_sun_leaves_of_the_inverter(tmp_path, workers):
    sun, sell = [4, 0], [0.5, 0.05]
    rig = rig_of(
        tmp_path,
        workers,
        {"buy_per_kwh": 0.6, "sell_per_kwh": sell},
        demand_kw=2,
        pv={"available_kw": sun, "forecast_kw": sun},
        battery=BATTERY | {"initial_kwh": 10},
        inverter=HYBRID,
    )
    await rig.tick()
    assert rig.plant.battery.setpoint_kw == approx(1)
    await rig.tick(11)
    assert rig.plant.totals()["export_kw"] == approx(3)
    assert not rig.alarms()


async def test_the_suns_peak_is_stored_and_not_clipped(tmp_path, workers):
    small = {"capacity_kwh": 3, "charge_kw": 3, "discharge_kw": 3, "end_value_per_kwh": 0.2}
    pv = {"available_kw": [5, 8], "forecast_kw": [5, 8]}
    rig = rig_of(tmp_path, workers, {"sell_per_kwh": 0.1}, pv=pv, battery=small, inverter=HYBRID)
    assert await bill_of(rig, [0.3] * 2, [0.1] * 2) == approx(-1, abs=0.03)
    assert rig.plant.battery.level_kwh == approx(3, abs=0.05)


async def test_a_battery_that_may_not_export_buys_only_for_the_demand(tmp_path, workers):
    buy, sell = [0.1, 0.4], [0.05, 0.3]
    battery = BATTERY | {"initial_kwh": 0, "grid_export": False}
    grid = {"buy_per_kwh": buy, "sell_per_kwh": sell}
    rig = rig_of(tmp_path, workers, grid, demand_kw=1, battery=battery)
    assert await bill_of(rig, buy, sell) == approx(0.2, abs=0.06)
    assert rig.plant.totals()["export_kw"] == approx(0, abs=1e-6)


@pytest.mark.long
@pytest.mark.parametrize("is_told", [True, False])
async def test_a_battery_is_full_in_time_if_its_taper_is_known(tmp_path, workers, is_told):
    buy = [0.12, 0.115, 0.11, 0.105, 0.1, *[0.5] * 5]
    battery = BATTERY | {"initial_kwh": 0, "taper": 0.4 * is_told}
    site = {"demand_kw": 3, "battery": battery, "simulator": {"battery_derating": 0.4}}
    rig = rig_of(tmp_path, workers, {"buy_per_kwh": buy}, 10, **site)
    await rig.tick(5 * 12)
    assert (rig.plant.battery.level_kwh > 9.8) == is_told


@pytest.mark.long
async def test_a_battery_that_may_not_buy_still_makes_up_its_standby(tmp_path, workers):
    keys = {"initial_kwh": 3, "min_kwh": 3, "standby_kw": 0.1, "grid_charging": False}
    rig = rig_of(tmp_path, workers, demand_kw=1, battery=BATTERY | keys)
    await rig.tick(36)
    assert 2.9 < rig.plant.battery.level_kwh <= 3
    assert rig.plant.battery.lost_kwh == approx(0.3)


@pytest.mark.long
@pytest.mark.parametrize(
    "late", [{}, {"meter_every": "7s", "meter_late": "1s", "battery_dead_time": "2500ms"}]
)
@pytest.mark.parametrize(
    ("rule", "grid", "sun_kw", "way"),
    [
        ("grid_charging", {"buy_per_kwh": [0.1, 0.5]}, 5, -1),
        ("grid_export", {"buy_per_kwh": 0.5, "sell_per_kwh": [0.4, 0]}, 0, 1),
    ],
)
async def test_a_rule_holds_when_the_load_changes_within_a_step(
    tmp_path, workers, rule, grid, sun_kw, way, late
):
    loads_kw = [1, 4, 0.5, 3]
    (tmp_path / "load.csv").write_text(
        "time,kw\n"
        + "".join(
            f"{NOON + timedelta(minutes=n):%FT%TZ},{loads_kw[n % 4]}\n" for n in range(-4, 180)
        )
    )
    rig = rig_of(
        tmp_path,
        workers,
        grid,
        controller={},
        demand_kw={"file": "load.csv", "column": "kw"},
        pv={"available_kw": sun_kw},
        battery=BATTERY | {rule: False, "end_value_per_kwh": 0.3},
        simulator=late,
    )
    for load_kw in loads_kw:
        await rig.tick(5)
        for _ in range(6):
            await rig.tick()
            assert rig.plant.metered().power_kw == approx(0, abs=0.05)
            assert way * rig.plant.read(THE_BATTERY).power_kw == approx(
                abs(load_kw - sun_kw), abs=0.05
            )
        await rig.tick()
    assert not rig.alarms()


@pytest.mark.long
@pytest.mark.parametrize("is_only_read", [False, True])
async def test_sun_that_the_inverter_hides_is_found_and_stored(tmp_path, workers, is_only_read):
    rig = rig_of(
        tmp_path,
        workers,
        {"sell_per_kwh": 0.2},
        controller={},
        demand_kw=1,
        pv={"available_kw": 7},
        battery=BATTERY | {"initial_kwh": 0, "discharge_kw": 0, "end_value_per_kwh": 0.1},
        inverter=HYBRID,
        simulator={"pv_reports_available": False},
    )
    if is_only_read:
        rig.plant.ratings[PV] = Rating(0.0, 0.0, read_only=True)
        rig.site.take_rating(PV, rig.plant.ratings[PV])
    rig.links.deliver_readings(rig.clock.now())
    assert "pv_available_kw" in rig.site.snapshot(rig.clock.now()).unmeasured
    await rig.tick(24)
    for _ in range(12):
        await rig.tick()
        assert rig.plant.read(PV).power_kw == approx(7)
        assert rig.plant.metered().power_kw == approx(-3.75, abs=0.05)
    assert not rig.alarms()


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"inverter": HYBRID}, "needs a pv or a battery"),
        (
            {"battery": BATTERY, "inverter": HYBRID | {"behind": ["batery"]}},
            "'batery' is no pv or battery",
        ),
        ({"battery": BATTERY, "inverter": [HYBRID | {"name": n} for n in "ab"]}, "also behind"),
        ({"battery": BATTERY | {"standby_kw": 30}}, "standby_kw must be at most"),
    ],
)
def test_a_site_that_cannot_be_built_is_refused(tmp_path, tables, message):
    with pytest.raises(InputError, match=message):
        scenario(tmp_path, {"name": "home", **tables})
