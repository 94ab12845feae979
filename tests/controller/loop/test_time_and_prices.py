from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from pytest import approx

from controller.inputs.horizon import Horizon, local_midnight
from controller.inputs.series.series import Timeline
from controller.loop.forecast.prices import Basis, NoPricesError, Prices
from tests.support.processes import invoke_json
from tests.support.rig import NOON, Rig
from tests.support.scenarios import BATTERY, scenario, write_scenario

ROME, HOUR = ZoneInfo("Europe/Rome"), timedelta(hours=1)


@pytest.mark.parametrize(("day", "hours"), [("2026-03-29", 23), ("2026-10-25", 25)])
def test_a_clock_change_day_has_its_own_hours_each_with_its_own_price(tmp_path, day, hours):
    first = datetime.fromisoformat(day).replace(tzinfo=ROME).astimezone(UTC)
    assert (local_midnight(first, ROME, 1) - first) / HOUR == hours
    rows = [f"{(first + n * HOUR).astimezone(ROME).isoformat()},{n}\n" for n in range(hours)]
    (tmp_path / "prices.csv").write_text("".join(["time,price\n", *rows]))
    grid = {"buy_per_kwh": {"file": "prices.csv", "column": "price"}, "sell_per_kwh": 0}
    path = write_scenario(tmp_path, {"name": "a", "demand_kw": 1}, grid=grid, timezone=ROME.key)
    plan = invoke_json("sorc", "plan", path, "--start", day, "--steps", hours)
    assert sum(plan["sites"]["a"]["import_kw"]) == approx(hours)
    assert plan["cost"] == approx(sum(range(hours)))


async def test_prices_beyond_the_published_ones_are_a_flagged_estimate(tmp_path, workers):
    rows = [f"{(NOON + n * HOUR).isoformat()},{0.2 if n else 0.0}\n" for n in range(12)]
    (tmp_path / "prices.csv").write_text("".join(["time,price\n", *rows]))
    grid = {"buy_per_kwh": {"file": "prices.csv", "column": "price"}}
    rig = Rig(scenario(tmp_path, grid=grid, horizon={"steps": 48}), workers)
    await rig.tick()
    plan = rig.site.planner.latest
    assert plan.columns["buy_per_kwh"][0] == 0
    assert (plan.columns["buy_per_kwh"][1:] > 0).all()
    assert plan.flags == ("the prices of 36 steps are estimates",)


def test_prices_that_ended_long_ago_still_give_their_daily_shape():
    days = np.tile(0.1 + np.arange(24) / 100, 9)
    prices = Prices(Timeline.regular((NOON - timedelta(days=400)).timestamp(), 3600, days))
    values, bases = prices.over(Horizon.at(NOON + HOUR, HOUR, 2, ROME))
    assert values == approx([0.11, 0.12], abs=0.004)
    assert list(bases).count(Basis.ESTIMATED) == 2
    with pytest.raises(NoPricesError):
        Prices(Timeline.regular(0, 1, np.array([np.nan]))).over(Horizon.at(NOON, HOUR, 2, ROME))


async def test_a_plan_late_in_a_step_stores_only_what_is_left_of_it(tmp_path, workers):
    battery = BATTERY | {"initial_kwh": 0, "charge_kw": 4, "end_value_per_kwh": 0.2}
    tables = {"grid": {"buy_per_kwh": 0.1}, "horizon": {"steps": 1}}
    loaded = scenario(tmp_path, {"name": "a", "battery": battery}, **tables)
    rig = Rig(loaded, workers, start=NOON.replace(hour=10, minute=45))
    await rig.tick()
    assert rig.plant.battery.setpoint_kw == -4
    assert rig.site.planner.latest.columns["battery_kwh"] == approx([1])
    await rig.tick(179)
    rig.plant.catch_up()
    assert rig.plant.battery.level_kwh == approx(1)
