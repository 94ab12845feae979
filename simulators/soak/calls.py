"""The orders and pushes of an episode, made through the controller's own services."""

from datetime import timedelta
from random import Random

from controller.runtime.rpc.fields import duration, timestamp
from controller.runtime.security.callers import ANYONE
from simulators.soak.community import draw_prices
from simulators.soak.scene import Scene
from simulators.soak.script import Change, Event
from simulators.soak.station import Station
from sorc.v1 import ingest_pb2, operate_pb2

CALLS = (Change.PAUSE, Change.RESUME, Change.OVERRIDE, Change.PRICES, Change.FORECAST)


async def call(event: Event, station: Station, scene: Scene) -> None:
    site, random = event.site, Random(event.seed)
    match event.kind:
        case Change.PAUSE:
            await station.operate.pause(operate_pb2.PauseRequest(site=site), ANYONE)
            scene.paused = True
        case Change.RESUME:
            await station.operate.resume(operate_pb2.ResumeRequest(site=site), ANYONE)
            scene.paused, scene.overrides = False, {}
        case Change.OVERRIDE if not scene.paused:
            await _override(event, station, scene, random)
        case Change.PRICES:
            series = _series(draw_prices(random), scene)
            prices = ingest_pb2.PushPricesRequest(site=site, buy_per_kwh=series)
            await station.ingest.push_prices(prices, ANYONE)
        case Change.FORECAST:
            series = _series([random.uniform(0, 10) for _ in range(6)], scene)
            forecast = ingest_pb2.PushForecastRequest(site=site, demand_kw=series)
            await station.ingest.push_forecast(forecast, ANYONE)


async def _override(event: Event, station: Station, scene: Scene, random: Random) -> None:
    assert event.device
    rating, lasts = scene.plant.ratings[event.device], timedelta(seconds=event.lasts_s)
    request = operate_pb2.OverrideRequest(
        site=event.site,
        device=event.device,
        power_kw=random.choice((rating.lowest_kw, 0.0, rating.highest_kw)),
        duration=duration(lasts),
    )
    await station.operate.override(request, ANYONE)
    scene.overrides[event.device] = scene.clock.now(), scene.clock.now() + lasts


def _series(values: list[float], scene: Scene) -> ingest_pb2.Series:
    start = scene.clock.now().replace(minute=0, second=0)
    return ingest_pb2.Series(
        start=timestamp(start), step=duration(timedelta(minutes=15)), values=values
    )
