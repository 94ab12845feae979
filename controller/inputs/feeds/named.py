"""A feed named on the command line, fetched once and without a cache."""

import time
from dataclasses import replace
from typing import cast
from zoneinfo import ZoneInfo

from controller.inputs.feeds.subscriptions import Subscriptions
from controller.inputs.series.files import Reading
from controller.inputs.series.series import EnsembleSeries, Timeline
from controller.runtime.feed_keys import FeedKeys, OpenMeteoKeys
from controller.runtime.quantities import IRRADIANCE, PRICE, Quantity
from controller.runtime.series_keys import UrlSeries


def read_feed(
    keys: FeedKeys | UrlSeries,
    zone: ZoneInfo,
    span_s: tuple[float, float],
    wanted: Quantity | None = None,
) -> Reading:
    """Without `wanted`, the service or the file tells the quantity."""
    subscriptions = Subscriptions(zone)
    if isinstance(keys, UrlSeries) and wanted is None:
        series, readings = subscriptions.any_file(keys)
        series.feed.cover(*span_s, time.time())
        reading = readings[-1]
    else:
        quantity = wanted or (IRRADIANCE if isinstance(keys, OpenMeteoKeys) else PRICE)
        series = subscriptions.series(keys, quantity)
        series.feed.cover(*span_s, time.time())
        content, notes = series.current, list[str]()
        if isinstance(content, EnsembleSeries):
            notes.append(f"the mean of {len(content.members)} ensemble members")
            content = Timeline(content.members[0].edges_s, content.values)
        reading = Reading(cast(Timeline, content), quantity, series.feed.name, tuple(notes))
    return replace(reading, notes=(*reading.notes, f"licence: {series.feed.licence}"))
