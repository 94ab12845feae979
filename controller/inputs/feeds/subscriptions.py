"""Turns the keys of a fetched series into one, with a single feed for all that ask the same."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from operator import itemgetter
from pathlib import Path
from typing import TypeVar, cast
from zoneinfo import ZoneInfo

from controller.inputs.feeds.day_ahead import PRICES, DayAhead
from controller.inputs.feeds.energy_charts import EnergyCharts
from controller.inputs.feeds.entsoe import Entsoe
from controller.inputs.feeds.feed import FedSeries, Feed
from controller.inputs.feeds.octopus import Octopus
from controller.inputs.feeds.open_meteo import AIR, GLOBAL, OpenMeteo
from controller.inputs.feeds.remote_file import RemoteFile
from controller.inputs.feeds.service import Columns, Service
from controller.inputs.series.files import Reading, read_content
from controller.inputs.series.named import checked_series
from controller.inputs.series.series import DAY_S, EnsembleSeries, Series, Timeline
from controller.inputs.series.typical_year import TypicalYear
from controller.runtime.errors import InputError
from controller.runtime.feed_keys import (
    EnergyChartsKeys,
    EntsoeKeys,
    FeedKeys,
    OctopusKeys,
    OpenMeteoKeys,
)
from controller.runtime.quantities import IRRADIANCE, POWER, PRICE, TEMPERATURE, Quantity
from controller.runtime.series_keys import FileSeries, UrlSeries

_log = logging.getLogger(__name__)
Kind = TypeVar("Kind", bound=Service)

MOST_FEEDS = 256
MOST_PLACES = 32
"""That many stay within Open-Meteo's free quota, even if all are ensembles."""
_PRICE_SERVICES: dict[type[FeedKeys], Callable[..., DayAhead]] = {
    EntsoeKeys: Entsoe,
    EnergyChartsKeys: EnergyCharts,
    OctopusKeys: Octopus,
}


@dataclass
class Subscriptions:
    zone: ZoneInfo
    place: tuple[float, float] | None = None
    currency: str | None = None
    folder: Path | None = None
    horizon_s: float = 0.0
    feeds: dict[str, Feed] = field(default_factory=dict)

    def series(
        self, keys: FeedKeys | UrlSeries, quantity: Quantity, *, beam_only: bool = False
    ) -> FedSeries:
        if isinstance(keys, UrlSeries):
            return self._file(keys, quantity, beam_only)
        if isinstance(keys, OpenMeteoKeys):
            return self._weather(keys, quantity, beam_only)
        if quantity is not PRICE:
            raise InputError(f"{keys.feed} gives prices, but {quantity.unit} is needed here")
        feed, service = self._shared(_PRICE_SERVICES[type(keys)](keys))
        if self.currency not in (None, service.currency) and "scale" not in keys.model_fields_set:
            message = "%s is in %s, but the currency is %s; change that, or give the rate as scale"
            _log.warning(message, feed.name, service.currency, self.currency, extra={"once": True})
        return FedSeries(feed, partial(_prices_in, keys))

    def any_file(self, keys: UrlSeries) -> tuple[FedSeries, list[Reading]]:
        """A file of whatever quantity, and a list that gets the account of each reading."""
        feed, service = self._shared(RemoteFile(keys))
        readings: list[Reading] = []

        def reader(content: bytes) -> Timeline | TypicalYear:
            readings.append(read_content(content, feed.name, keys, self.zone))
            return readings[-1].series

        column = service.add(keys, "", reader)
        return FedSeries(feed, itemgetter(column)), readings

    def _shared(self, service: Kind) -> tuple[Feed, Kind]:
        if service.request not in self.feeds:
            if len(self.feeds) >= MOST_FEEDS:
                raise InputError(f"a scenario may have {MOST_FEEDS} feeds; let sites share them")
            ahead_s = max(self.horizon_s, 2 * DAY_S)
            self.feeds[service.request] = Feed(service, self.folder, ahead_s)
        feed = self.feeds[service.request]
        return feed, cast(Kind, feed.service)

    def _file(self, keys: UrlSeries, quantity: Quantity, beam_only: bool) -> FedSeries:
        feed, service = self._shared(RemoteFile(keys))
        reader = partial(_series_in, feed.name, keys, self.zone, quantity, beam_only)
        column = service.add(keys, f"{quantity} {beam_only} {self.zone}", reader)
        return FedSeries(feed, itemgetter(column))

    def _weather(self, keys: OpenMeteoKeys, quantity: Quantity, beam_only: bool) -> FedSeries:
        if quantity is POWER and "scale" not in keys.model_fields_set:
            raise InputError("open-meteo gives W/m2; add scale, such as 0.0085 for 10 kW of panels")
        if quantity not in (IRRADIANCE, POWER, TEMPERATURE):
            raise InputError(f"open-meteo gives sun and air, but {quantity.unit} is needed here")
        if (place := keys.place or self.place) is None:
            raise InputError("open-meteo needs a place; add latitude and longitude")
        feed, service = self._shared(OpenMeteo(keys, *place))
        if sum(isinstance(each.service, OpenMeteo) for each in self.feeds.values()) > MOST_PLACES:
            raise InputError(f"open-meteo is asked for over {MOST_PLACES} places; share them")
        service.needed.add(AIR if quantity is TEMPERATURE else GLOBAL)
        beam_only = beam_only if keys.beam_only is None else keys.beam_only
        angles = keys.model_dump(include={"tilt", "azimuth", "tracking"})
        plane = FileSeries(file="", beam_only=beam_only, **angles)
        return FedSeries(feed, partial(_weather_in, service, keys, quantity, plane))


# These are no closures, since a backtest sends its scenario's forecasts to worker processes.
def _weather_in(
    service: OpenMeteo, keys: OpenMeteoKeys, quantity: Quantity, plane: FileSeries, columns: Columns
) -> Series:
    if quantity is TEMPERATURE:
        members = service.air(columns)
    else:
        Reading(columns[GLOBAL], IRRADIANCE, GLOBAL, ()).checked()
        members = service.sun(columns, plane)
    scaled = tuple(_scaled(member, keys, quantity) for member in members)
    return EnsembleSeries(scaled) if len(scaled) > 1 else scaled[0]


def _prices_in(keys: FeedKeys, columns: Columns) -> Series:
    return _scaled(columns[PRICES], keys, PRICE)


def _series_in(
    name: str, keys: UrlSeries, zone: ZoneInfo, quantity: Quantity, beam_only: bool, content: bytes
) -> Timeline | TypicalYear:
    read = partial(read_content, content, name, keys, zone)
    return checked_series(read, keys, quantity, beam_only=beam_only)


def _scaled(timeline: Timeline, keys: FeedKeys, quantity: Quantity) -> Timeline:
    scaled = timeline.scaled(keys.scale, keys.offset)
    return cast(Timeline, Reading(scaled, quantity, "", ()).checked())
