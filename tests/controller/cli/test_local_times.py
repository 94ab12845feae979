import asyncio
import re
import shutil
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from controller.inputs.horizon import parse_time
from controller.runtime.clock import Clock
from controller.runtime.errors import InputError
from controller.service.running import serve_controller
from tests.support.processes import invoke, invoke_json
from tests.support.reference import ROOT
from tests.support.scenarios import scenario, write_scenario

IN_UTC = re.compile(r"\dT\d\d:\d\d|UTC")
TOKYO = ZoneInfo("Asia/Tokyo")


def shown_times(text):
    assert not IN_UTC.search(text), text
    found = re.findall(r"(\d{4}-\d\d-\d\d \d\d:\d\d(?::\d\d)?) JST", text)
    return [datetime.fromisoformat(each).replace(tzinfo=TOKYO) for each in found]


def hours_from_now(text):
    return [round((each - datetime.now(UTC)) / timedelta(hours=1)) for each in shown_times(text)]


async def test_commands_that_only_have_an_address_use_the_controllers_zone(tmp_path):
    hour = datetime.now(UTC).replace(minute=0, second=0, microsecond=0)
    rows = [f"{(hour + timedelta(hours=n)).isoformat()},0.2\n" for n in range(4)]
    (prices := tmp_path / "prices.csv").write_text("time,price per kWh\n" + "".join(rows))
    async with serve_controller(scenario(tmp_path, timezone=TOKYO.key), Clock()) as running:

        async def sorc(command, *options):
            await running.controller.dispatch(Clock().now())
            return (
                await asyncio.to_thread(invoke, "sorc", command, running.address, *options)
            ).output

        order = ("--site", "home", "--device", "battery", "--kw", 1, "--for", "3h")
        assert hours_from_now(await sorc("override", *order)) == [3]
        assert hours_from_now(await sorc("limit", "--import-kw", 4, "--for", "2h")) == [2]
        assert IN_UTC.search(await sorc("limit", "--import-kw", 4, "--for", "2h", "--json"))
        pushed = await sorc("prices", "--buy", prices, "--timezone", "Europe/Rome")
        assert shown_times(pushed) == [hour, hour + timedelta(hours=4)]
        prices.write_text(prices.read_text().replace(rows[2], rows[2].replace(",0.2", ",")))
        assert shown_times(await sorc("prices", "--buy", prices)) == [hour + timedelta(hours=2)]

        await sorc("pause")
        status = await sorc("status")
        assert set(hours_from_now(status)) == {0, 2}
        assert hours_from_now(status.partition("paused by")[2])[0] == 0
        assert re.search(r"paused by [^\"]* at \S+Z", await sorc("status", "--json"))


def test_spans_and_errors_are_in_the_scenarios_zone(tmp_path):
    (tmp_path / "load.csv").write_text("time,kW\n2026-06-01T00:00Z,1\n2026-06-01T01:00Z,1\n")
    site = {"name": "home", "demand_kw": {"file": "load.csv"}}
    path = write_scenario(tmp_path, site, timezone=TOKYO.key)
    span = "2026-06-01 09:00 JST to 2026-06-01 11:00 JST"
    assert span in invoke("sorc", "check", path).stdout
    assert span in invoke("sorc", "check", path, "--start", "2026-07-01").stderr
    assert invoke_json("sorc", "check", path)["data_span"][0] == "2026-06-01T00:00:00Z"


def test_a_time_that_the_user_wrote_is_quoted_as_written(tmp_path):
    path = write_scenario(tmp_path, timezone=TOKYO.key)
    result = invoke("sorc", "check", path, "--start", "2026-13-01T00:00:00Z")
    assert "'2026-13-01T00:00:00Z' is not a time" in result.stderr


def test_a_printed_time_can_be_given_back_even_when_the_clocks_change():
    rome = ZoneInfo("Europe/Rome")
    assert parse_time("2026-10-25 02:30 CEST", rome, "--from").hour == 0
    assert parse_time("2026-10-25 02:30 CET", rome, "--from").hour == 1
    with pytest.raises(InputError, match="--from"):
        parse_time("2026-07-01 02:30 CET", rome, "--from")


def test_a_trace_is_in_the_scenarios_zone(tmp_path):
    folder = shutil.copytree(ROOT / "tests/promises/store-2", tmp_path / "copy")
    state = {"state_dir": str(folder)}
    path = write_scenario(tmp_path, timezone=TOKYO.key, controller=state)
    for key, options in (("commands", ()), ("readings", ("--readings",))):
        listed = invoke_json("sorc", "trace", path, *options)[key]
        times = [datetime.fromisoformat(each["time"]) for each in listed]
        assert times
        assert shown_times(invoke("sorc", "trace", path, *options).stdout) == times
