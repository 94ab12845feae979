from datetime import timedelta
from types import SimpleNamespace

import grpc
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection_pb2, reflection_pb2_grpc
from pytest import approx

from controller.runtime.rpc.channel import open_channel
from controller.runtime.rpc.fields import duration, timestamp
from controller.service.running import serve_controller
from simulators.runs.clock import SimulatedClock
from sorc.v1 import ingest_pb2 as pb
from sorc.v1 import operate_pb2
from sorc.v1.ingest_pb2_grpc import IngestServiceStub
from sorc.v1.meter_pb2 import MeterReading
from sorc.v1.operate_pb2_grpc import OperateServiceStub
from sorc.v1.weather_pb2 import WeatherReading
from tests.support.rig import NOON
from tests.support.scenarios import ORC_PLANT, scenario

NOW = timestamp(NOON)


@pytest.fixture
async def served(tmp_path):
    site = {"name": "home", "collector": ORC_PLANT["collector"], "grid": {"import_limit_kw": 20}}
    async with (
        serve_controller(scenario(tmp_path, site), SimulatedClock(NOON)) as running,
        open_channel(running.address) as channel,
    ):
        yield SimpleNamespace(
            channel=channel,
            ingest=IngestServiceStub(channel),
            operate=OperateServiceStub(channel),
            feeds=running.controller.sites["home"].telemetry.feeds,
        )


def series(*values):
    return pb.Series(start=NOW, step=duration(timedelta(hours=1)), values=values)


def readings(*meter, **keys):
    good = MeterReading(time=timestamp(NOON - timedelta(seconds=1)), power_kw=2)
    return pb.PushReadingsRequest(**{"site": "home", "meter": [good, *meter]} | keys)


async def test_pushed_readings_forecasts_and_prices_reach_the_plan(served):
    request = readings(weather=[WeatherReading(time=NOW, irradiance_w_m2=600)])
    assert (await served.ingest.PushReadings(request)).superseded == 0
    assert (await served.ingest.PushReadings(request)).superseded == 2
    await served.ingest.PushForecast(pb.PushForecastRequest(site="home", demand_kw=series(9, 7)))
    await served.ingest.PushPrices(pb.PushPricesRequest(buy_per_kwh=series(0.5, 0.0)))
    await served.operate.Replan(operate_pb2.ReplanRequest())

    plan = await served.operate.GetPlan(operate_pb2.GetPlanRequest(site="home"))
    columns = {column.name: list(column.values) for column in plan.columns}
    assert columns["demand_kw"][:2] == approx([2, 7])
    assert columns["irradiance_w_m2"][0] == approx(600)
    assert columns["buy_per_kwh"] == approx([0.5, 0.0, 0.3, 0.3])


@pytest.mark.parametrize(
    ("method", "request_", "field"),
    [
        ("PushReadings", readings(site="other"), "site"),
        ("PushReadings", readings(MeterReading(time=NOW, power_kw=3500)), "meter[1].power_kw"),
        ("PushReadings", readings(MeterReading(time=NOW, power_kw=float("nan"))), "power_kw"),
        ("PushReadings", readings(MeterReading(time=NOW)), "meter[1].power_kw"),
        ("PushReadings", readings(MeterReading(power_kw=1)), "meter[1].time"),
        ("PushReadings", readings(*[MeterReading(time=NOW, power_kw=1)] * 1000), "1,000"),
        ("PushForecast", pb.PushForecastRequest(site="home", demand_kw=series(-1)), "values[0]"),
        ("PushForecast", pb.PushForecastRequest(site="home", pv_available_kw=series(1)), "pv_av"),
        ("PushPrices", pb.PushPricesRequest(buy_per_kwh=series(*[1] * 10_001)), "10,000"),
        ("PushPrices", pb.PushPricesRequest(buy_per_kwh=pb.Series(start=NOW)), "buy_per_kwh.step"),
        ("PushPrices", pb.PushPricesRequest(), "buy_per_kwh"),
    ],
)
async def test_a_bad_request_names_its_field_and_changes_nothing(served, method, request_, field):
    with pytest.raises(grpc.aio.AioRpcError) as refusal:
        await getattr(served.ingest, method)(request_)
    assert refusal.value.code() == grpc.StatusCode.INVALID_ARGUMENT
    assert field in refusal.value.details()
    assert not any(feed.newest or feed.fault for feed in served.feeds.values())


async def test_weather_for_a_site_without_a_collector_does_not_cost_its_meter_reading(tmp_path):
    async with (
        serve_controller(scenario(tmp_path), SimulatedClock(NOON)) as running,
        open_channel(running.address) as channel,
    ):
        weather = [WeatherReading(time=NOW, irradiance_w_m2=600)]
        await IngestServiceStub(channel).PushReadings(readings(weather=weather))
        assert running.controller.sites["home"].telemetry.feeds["meter"].newest.power_kw == 2


async def test_health_and_reflection_are_on(served):
    health = await health_pb2_grpc.HealthStub(served.channel).Check(health_pb2.HealthCheckRequest())
    assert health.status == health.SERVING
    reflection = reflection_pb2_grpc.ServerReflectionStub(served.channel)
    asking = reflection.ServerReflectionInfo(
        [reflection_pb2.ServerReflectionRequest(list_services="")]
    )
    names = {each.name for each in (await asking.read()).list_services_response.service}
    assert {"sorc.v1.IngestService", "sorc.v1.OperateService", "sorc.v1.MarketService"} <= names
