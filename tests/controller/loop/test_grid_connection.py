"""The month's peak and the limits of the moment, as the plant's own meter sees them."""

from datetime import UTC, datetime, timedelta

import pytest
from pytest import approx

from controller.loop.orders import Action, Order
from controller.loop.status import AlarmKind, Mode
from tests.support.field import BIG_BATTERY, HUNGRY_BATTERY, LATE_PLANT, Field
from tests.support.rig import NOON, Rig, stored
from tests.support.scenarios import BATTERY, scenario

pytestmark = pytest.mark.usefixtures("solving_in_place")

MINUTE = timedelta(minutes=1)
FIVE_MINUTES = {"steps": 4, "step": "5min"}
SLOW = {"dispatch_every": "15min", "lease": "1h"}
KEEPS_ITS_CHARGE = BIG_BATTERY | {"end_value_per_kwh": 0.5}


def limit(rig, key, power_kw, minutes):
    now = rig.clock.now()
    return Order(now, "", "a", Action.LIMIT, key, power_kw, now + minutes * MINUTE)


@pytest.mark.long
@pytest.mark.parametrize("traits", [{}, LATE_PLANT], ids=["prompt", "late"])
async def test_what_a_step_has_imported_too_much_is_made_up_within_it(tmp_path, workers, traits):
    grid = {"peak_per_kw": 4, "peak_floor_kw": 3}
    battery = KEEPS_ITS_CHARGE | {"discharge_kw": 4}
    site = {"demand_kw": 2, "battery": battery, "grid": grid, "simulator": traits}
    field = Field(tmp_path, workers, site, horizon=FIVE_MINUTES)
    field.site.planner.due = lambda *_: field.site.planner.latest is None
    field.change(demand_kw=lambda seconds: 12 if 30 <= seconds < 90 else 2)
    grid_kw = await field.run(300)
    assert grid_kw[60:89].min() > 7.9
    assert grid_kw.mean() == approx(3, abs=0.06)


async def test_a_peak_is_held_across_a_restart_and_counts_for_less_next_month(tmp_path, workers):
    site = {"name": "a", "demand_kw": 1, "battery": HUNGRY_BATTERY, "grid": {"peak_per_kw": 4}}
    start = datetime(2026, 6, 30, 19, tzinfo=UTC)
    community = scenario(tmp_path, site, controller=SLOW, timezone="Europe/Brussels")
    rig = Rig(community, workers, start)
    async with stored(rig):
        until = start + 60 * MINUTE
        rig.controller.take_order(Order(start, "", "a", Action.OVERRIDE, "battery", -5, until))
        await rig.tick(5)
    async with stored(rig):
        await rig.tick(7)
        assert (rig.status.grid.peak_kw, rig.plant.metered().power_kw) == approx((6, 6))
        await rig.tick(2)
        assert rig.status.grid.peak_kw == 0
        assert 3 < rig.plant.metered().power_kw < 6


@pytest.mark.long
async def test_a_peak_that_the_month_will_pass_anyway_is_not_defended(tmp_path, workers):
    async def import_kw(last_months_kw):
        battery = BATTERY | {"initial_kwh": 10, "end_value_per_kwh": 0.5}
        site = {"name": "a", "demand_kw": 3, "battery": battery, "grid": {"peak_per_kw": 4}}
        rig = Rig(scenario(tmp_path, site, controller=SLOW), workers)
        rig.site.telemetry.usage_meters["meter"].take_import(last_months_kw, "2026-05", "2026-05")
        await rig.tick(2)
        return rig.plant.metered().power_kw

    assert (await import_kw(0), await import_kw(8)) == approx((0.5, 3), abs=0.01)


@pytest.mark.long
@pytest.mark.parametrize("planning", [True, False], ids=["plan", "rule"])
async def test_an_export_limit_that_falls_is_never_passed(tmp_path, workers, planning):
    grid = {"export_limit_kw": {"daily": [5] * 721 + [1] + [3] * 718}}
    field = Field(tmp_path, workers, {"pv": {"available_kw": 8}, "grid": grid})
    if not planning:
        field.site.planner.tried = field.scenario.horizon(NOON)
        field.site.planner.due = lambda *_: False
    grid_kw = await field.run(150)
    assert (grid_kw[10:55], grid_kw[60:120], grid_kw[125:]) == (approx(-5), approx(-1), approx(-3))
    assert (field.status.mode, field.raised) == (Mode.PLAN if planning else Mode.RULE, {})


@pytest.mark.long
async def test_the_alarm_goes_by_the_limit_of_the_moment(tmp_path, workers):
    grid = {"import_limit_kw": {"daily": [11] * 721 + [4.2] + [11] * 718}}
    field = Field(tmp_path, workers, {"demand_kw": 6, "grid": grid})
    await field.run(60)
    assert not field.raised
    await field.run(55)
    assert "6.00 kW stays past the import limit of 4.2 kW" in field.alarms()[AlarmKind.GRID_LIMIT]
    await field.run(60)
    assert not field.alarms()


@pytest.mark.long
async def test_a_limit_whose_file_has_run_out_stays_at_its_lowest(tmp_path, workers):
    rows = "2026-06-01T09:00Z,4\n2026-06-01T10:00Z,7\n2026-06-01T11:00Z,9\n"
    (tmp_path / "limit.csv").write_text("time,limit_kw\n" + rows)
    site = {"name": "a", "demand_kw": 1, "battery": HUNGRY_BATTERY}
    rig = Rig(scenario(tmp_path, site), workers)
    rig.scenario = scenario(tmp_path, site, grid={"import_limit_kw": {"file": "limit.csv"}})
    rig.restart()
    await rig.tick(3)
    assert rig.plant.metered().power_kw == approx(4)
    assert "no value for now, so 4 kW is kept" in rig.alarms()[AlarmKind.GRID_LIMIT]


async def test_a_pushed_limit_only_narrows_and_outlives_a_restart_but_not_its_time(
    tmp_path, workers
):
    site = {"name": "a", "demand_kw": 1, "battery": HUNGRY_BATTERY, "grid": {"import_limit_kw": 8}}
    rig = Rig(scenario(tmp_path, site, controller=SLOW), workers)

    async def import_kw(*orders):
        for order in orders:
            await rig.controller.journal.keep_order(order)
            rig.controller.take_order(order)
        await rig.tick()
        return rig.plant.metered().power_kw

    async with stored(rig):
        assert await import_kw(limit(rig, "import_limit_kw", 20, 600)) == approx(8)
        assert await import_kw(limit(rig, "import_limit_kw", 4.2, 75)) == approx(4.2)
        assert rig.site.planner.latest.columns["import_kw"] == approx([4.2, 4.2, 8, 8])
        assert rig.site.planner.latest.columns["import_limit_kw"] == approx([4.2, 4.2, 8, 8])
    async with stored(rig):
        assert await import_kw(Order(rig.clock.now(), "", "a", Action.RESUME)) == approx(4.2)
        assert [await import_kw() for _ in range(4)] == approx([4.2, 4.2, 4.2, 8])
        await import_kw(limit(rig, "import_limit_kw", 2, 600))
        await import_kw(limit(rig, "import_limit_kw", None, 0))
    async with stored(rig):
        assert await import_kw() == approx(8)
