import asyncio
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from controller.inputs.series.series import Timeline
from controller.loop.recorder import PushedSeries
from controller.runtime.clock import Clock
from controller.service.running import run_controller, serve_controller
from tests.support.processes import eventually, free_address, invoke, invoke_json
from tests.support.rig import NOON, Rig
from tests.support.scenarios import scenario

HOUR = timedelta(hours=1)
START = datetime.now(UTC).replace(minute=0, second=0, microsecond=0)


def write_prices(path, prices, first=0, step=HOUR):
    rows = (f"{(START + (first + n) * step).isoformat()},{p}" for n, p in enumerate(prices))
    path.write_text("\n".join(["time,spot_per_kwh", *rows]))
    return path


def known(controller, site="home", name="buy_per_kwh"):
    edges_s = START.timestamp() + 3600 * np.arange(5)
    prices = controller.sites[site].forecasts.prices[name].known(edges_s)
    return [None if np.isnan(price) else round(price, 6) for price in prices]


async def test_a_changed_file_is_read_again_and_a_bad_one_loses_nothing(tmp_path):
    file = write_prices(tmp_path / "spot.csv", [0.1, 0.2])
    grid = {"buy_per_kwh": {"file": "spot.csv", "offset": 0.1}}
    given = scenario(tmp_path, grid=grid, controller={"dispatch_every": "0.1s"})
    async with run_controller(given) as running:
        controller = running.controller
        assert known(controller) == [0.2, 0.3, None, None]
        write_prices(file, [0.5, 0.6], first=1)
        await eventually(lambda: known(controller) == [0.2, 0.6, 0.7, None])

        for spoil in (lambda: file.write_text("<html>503</html>"), file.unlink):
            spoil()
            (alarm,) = await eventually(lambda: controller.status().alarms)
            assert (alarm.kind, "spot.csv" in alarm.detail) == ("prices", True)
            assert known(controller)[:3] == [0.2, 0.6, 0.7]
            write_prices(file, [0.6, 0.8], first=2)
            await eventually(lambda: not controller.status().alarms)
        assert known(controller) == [0.2, 0.6, 0.7, 0.9]


async def test_pushed_prices_take_effect_and_survive_a_restart(tmp_path):
    given = scenario(tmp_path, {"name": "home"}, {"name": "shop"})
    file = write_prices(tmp_path / "spot.csv", [0.1] * 3 + [0.5] + [0.4] * 4, 4, HOUR / 4)
    options = ("--buy", f'{{ file = "{file}", offset = 0.1 }}', "--sell", f"{file}:spot")
    async with serve_controller(given, Clock()) as running:
        command = ("sorc", "prices", running.address, *options, "--site", "home")
        pushed = await asyncio.to_thread(invoke_json, *command)
        assert pushed["buy_per_kwh"]["most"] == 0.6
    async with serve_controller(given, Clock()) as running:
        assert known(running.controller) == [0.3, 0.3, 0.5, 0.3]
        assert known(running.controller, name="sell_per_kwh") == [0.05, 0.2, 0.4, 0.05]
        assert known(running.controller, "shop") == [0.3] * 4
        await asyncio.to_thread(invoke_json, "sorc", "prices", running.address, "--withdraw")
        assert known(running.controller) == [0.3] * 4
    async with serve_controller(given, Clock()) as running:
        assert known(running.controller) == [0.3] * 4


async def test_past_prices_are_pushed_on_request(tmp_path):
    file, since = write_prices(tmp_path / "spot.csv", [0.1, 0.2, 0.4], -50), START - 49 * HOUR
    async with serve_controller(scenario(tmp_path), Clock()) as running:
        command = ("sorc", "prices", running.address, "--buy", file, "--from", since)
        await asyncio.to_thread(invoke_json, *command)
        prices = running.controller.sites["home"].forecasts.prices["buy_per_kwh"]
        assert prices.known(since.timestamp() + 3600 * np.arange(-1, 3)).tolist() == pytest.approx(
            [0.3, 0.2, 0.4]
        )


async def test_pushed_times_without_an_offset_are_in_the_scenarios_zone(tmp_path):
    times = (START.astimezone(ZoneInfo("Asia/Tokyo")) + n * HOUR for n in (1, 2))
    rows = (f"{time:%Y-%m-%d %H:%M},0.7\n" for time in times)
    (file := tmp_path / "local.csv").write_text("".join(["time,buy_per_kwh\n", *rows]))
    async with serve_controller(scenario(tmp_path, timezone="Asia/Tokyo"), Clock()) as running:
        await asyncio.to_thread(invoke_json, "sorc", "prices", running.address, "--buy", file)
        assert known(running.controller) == [0.3, 0.7, 0.7, 0.3]


async def test_a_site_says_when_its_price_was_pushed_or_is_only_an_estimate(tmp_path, workers):
    rig = Rig(scenario(tmp_path), workers)
    yesterday = Timeline.regular((NOON - 24 * HOUR).timestamp(), 3600, np.full(24, 0.2))
    rig.site.forecasts.prices["buy_per_kwh"].published = yesterday
    await rig.tick()
    assert "estimated" in rig.alarms()["prices"]
    today = Timeline.regular(NOON.timestamp(), 3600, np.array([0.4]))
    rig.controller.take_series(PushedSeries(NOON, "", "buy_per_kwh", today))
    await rig.tick()
    assert (rig.alarms(), "the price was pushed" in rig.status.reason) == ({}, True)


@pytest.mark.parametrize(
    ("prices", "first", "cause"),
    [([0.1, 0.2], -50, "none is for the weeks ahead"), ([0.1, "", 0.2, 0.3], 0, "fill the gap")],
)
def test_prices_that_are_old_or_have_a_gap_are_not_pushed(tmp_path, prices, first, cause):
    file = write_prices(tmp_path / "spot.csv", prices, first)
    result = invoke("sorc", "prices", free_address(), "--buy", file, "--timezone", "UTC")
    assert (result.exit_code, cause in result.stderr) == (2, True)


async def test_a_changed_forecast_file_is_read_again_and_a_bad_one_loses_nothing(tmp_path, caplog):
    def write(power_kw):
        rows = (f"{(START + n * HOUR).isoformat()},{power_kw}" for n in range(4))
        (tmp_path / "sun.csv").write_text("\n".join(["time,pv_kw", *rows]))

    write(1.5)
    site = {"name": "home", "pv": {"forecast_kw": {"file": "sun.csv"}}}
    settings = scenario(tmp_path, site, controller={"dispatch_every": "0.1s"})
    async with run_controller(settings) as running:
        given = running.controller.sites["home"].forecasts.forecasters["pv_available_kw"].given
        write(2.5)
        await eventually(lambda: given.series.values[0] == 2.5)
        (tmp_path / "sun.csv").unlink()
        await eventually(lambda: "the forecast so far is kept" in caplog.text)
        assert given.series.values[0] == 2.5


async def test_files_in_a_sum_are_read_again_and_a_push_replaces_all_of_it(tmp_path):
    spot = write_prices(tmp_path / "spot.csv", [0.1, 0.2])
    fees = write_prices(tmp_path / "fees.csv", [0.05] * 3)
    parts = [{"sum": [{"file": "spot.csv"}], "scale": 2}, {"file": "fees.csv"}, {"daily": [0.01]}]
    grid = {"buy_per_kwh": {"sum": parts}}
    given = scenario(tmp_path, grid=grid, controller={"dispatch_every": "0.05s"})
    async with run_controller(given) as running:
        controller = running.controller
        assert known(controller) == [0.26, 0.46, None, None]
        write_prices(spot, [0.3, 0.4, 0.5], first=1)
        await eventually(lambda: known(controller) == [0.26, 0.66, 0.86, None])
        write_prices(fees, [0.1, 0.1], first=2)
        await eventually(lambda: known(controller) == [0.26, 0.66, 0.91, 1.11])
        pushed = Timeline.regular(START.timestamp(), 3600, np.array([0.5]))
        controller.sites["home"].forecasts.push("buy_per_kwh", pushed, START)
        assert known(controller) == [0.5, 0.66, 0.91, 1.11]


async def test_a_schemes_rate_is_read_again_and_a_bad_file_loses_nothing(tmp_path, caplog):
    file = write_prices(tmp_path / "price.csv", [0.1, 0.2])
    market = {"scheme": "pro-rata", "price_per_kwh": {"file": "price.csv"}}
    given = scenario(tmp_path, market=market, controller={"dispatch_every": "0.1s"})
    third_hour_s = START.timestamp() + 3600 * np.array([2, 3])
    async with run_controller(given) as running:
        rate = running.controller.trader._market.scenario.rate.required
        assert np.isnan(rate.means(third_hour_s)).all()
        write_prices(file, [0.1, 0.2, 0.4])
        await eventually(lambda: rate.means(third_hour_s) == pytest.approx([0.4]))
        file.write_text("<html>503</html>")
        await eventually(lambda: "the rates so far are kept" in caplog.text)
        assert rate.means(third_hour_s) == pytest.approx([0.4])
