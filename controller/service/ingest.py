"""The gRPC service that takes pushed readings, forecasts and prices."""

from collections.abc import Mapping
from datetime import timedelta

from controller.devices.collector import WEATHER
from controller.devices.kinds import device_called
from controller.devices.meters import METER
from controller.devices.wire import decode_reading
from controller.inputs.series.series import Timeline
from controller.loop.controller import Controller
from controller.loop.recorder import PushedSeries
from controller.loop.site_loop import SiteLoop
from controller.runtime.clock import Clock
from controller.runtime.errors import InputError, suggestion
from controller.runtime.quantities import IRRADIANCE, POWER, PRICE, TEMPERATURE, WATER, Quantity
from controller.runtime.rpc.calls import Method
from controller.runtime.rpc.fields import duration_field, site_field, time_field, values_field
from controller.runtime.rpc.server import Service
from controller.runtime.security.callers import Caller, Role
from solver.inputs import qualified
from sorc.v1 import ingest_pb2 as pb

_MOST_READINGS = 1000
_FEEDS = (Role.SITE, Role.OPERATOR, Role.CONTROLLER)
_PRICE_SETTERS = (Role.OPERATOR, Role.CONTROLLER)
_FORECAST = {"demand_kw": POWER, "irradiance_w_m2": IRRADIANCE, "pv_available_kw": POWER}
_FORECAST |= {"heat_demand_kw": POWER, "hot_water_l_h": WATER, "air_c": TEMPERATURE}
_PRICES = {"buy_per_kwh": PRICE, "sell_per_kwh": PRICE}


class IngestService:
    def __init__(self, controller: Controller, clock: Clock) -> None:
        self._controller, self._clock = controller, clock
        self.service = Service(
            pb.DESCRIPTOR.services_by_name["IngestService"],
            {
                "PushReadings": Method(self.push_readings, _FEEDS),
                "PushForecast": Method(self.push_forecast, _FEEDS),
                "PushPrices": Method(self.push_prices, _PRICE_SETTERS),
                "WithdrawPrices": Method(self.withdraw_prices, _PRICE_SETTERS),
            },
        )

    async def push_readings(
        self, request: pb.PushReadingsRequest, caller: Caller
    ) -> pb.PushReadingsResponse:
        caller.require_site(request.site)
        site = site_field(request.site, self._controller.sites)
        now = self._clock.now()
        if not 1 <= len(request.meter) + len(request.weather) <= _MOST_READINGS:
            raise InputError(f"meter, weather: need 1 to {_MOST_READINGS:,} readings in all")
        readings = []
        if not request.meter and WEATHER not in site.devices:
            raise InputError(f"weather: site {site.name!r} has no collector")
        for device in (each for each in (METER, WEATHER) if each in site.devices):
            for index, message in enumerate(getattr(request, device)):
                readings.append(decode_reading(device, message, f"{device}[{index}]."))
                if fault := site.fault_in(readings[-1], now):
                    raise InputError(f"{device}[{index}].{fault}")
        taken = await self._controller.take_pushed(site.name, readings, now)
        return pb.PushReadingsResponse(superseded=taken.count(False))

    async def push_forecast(
        self, request: pb.PushForecastRequest, caller: Caller
    ) -> pb.PushForecastResponse:
        caller.require_site(request.site)
        site = site_field(request.site, self._controller.sites)
        if request.unit and request.unit not in site.devices:
            raise InputError(f"unit: {suggestion(request.unit[:70], site.devices)}")
        given = _timelines(request, _FORECAST)
        await self._keep(site.name, {_key(site, request.unit, n): t for n, t in given.items()})
        return pb.PushForecastResponse()

    async def push_prices(
        self, request: pb.PushPricesRequest, caller: Caller
    ) -> pb.PushPricesResponse:
        caller.require_site(request.site)
        if request.site:
            site_field(request.site, self._controller.sites)
        await self._keep(request.site, _timelines(request, _PRICES))
        return pb.PushPricesResponse()

    async def withdraw_prices(
        self, _: pb.WithdrawPricesRequest, caller: Caller
    ) -> pb.WithdrawPricesResponse:
        caller.require_site("")
        await self._controller.journal.forget_prices()
        self._controller.withdraw_prices()
        return pb.WithdrawPricesResponse()

    async def _keep(self, site: str, timelines: Mapping[str, Timeline]) -> None:
        now = self._clock.now()
        pushed = [PushedSeries(now, site, name, each) for name, each in timelines.items()]
        await self._controller.journal.keep_series(pushed)
        for each in pushed:
            self._controller.take_series(each)


def _key(site: SiteLoop, unit: str, name: str) -> str:
    """Of the series that a forecast is for: the site's, the named unit's, or the only one's."""
    having = [device for device in site.devices if name in device.measures and device.asset.several]
    if having and (meant := device_called(unit or having[0].kind, having)) is None:
        raise InputError(f"unit: must say whose {name} this is: {', '.join(map(repr, having))}")
    key = qualified(meant.unit, name) if having and meant else name
    if key not in site.forecasts.forecasters:
        raise InputError(f"{name}: site {site.name!r} has no asset that needs it")
    return key


def _timelines(
    request: pb.PushForecastRequest | pb.PushPricesRequest, quantities: Mapping[str, Quantity]
) -> dict[str, Timeline]:
    timelines = {}
    for field, series in request.ListFields():
        if (name := field.name) in quantities:
            start = time_field(series, "start", f"{name}.")
            step = duration_field(series, "step", timedelta(minutes=1), timedelta(1), f"{name}.")
            values = values_field(series.values, f"{name}.values", quantities[name])
            timelines[name] = Timeline.regular(start.timestamp(), step.total_seconds(), values)
    if not timelines:
        raise InputError(f"{', '.join(quantities)}: at least one is required")
    return timelines
