"""Sun and air temperature from Open-Meteo: one request for a place, whatever its planes."""

import asyncio
from math import ceil
from typing import TYPE_CHECKING, Any

import numpy as np

from controller.inputs.feeds.errors import FeedError
from controller.inputs.feeds.service import (
    Answer,
    Columns,
    Service,
    number,
    seconds,
    stretches,
    timeline_of,
    utc,
)
from controller.inputs.series.files.plane import Sky, on_plane
from controller.inputs.series.series import DAY_S, Timeline
from controller.runtime.feed_keys import OpenMeteoKeys
from controller.runtime.series_keys import FileSeries
from solver.inputs import Floats

if TYPE_CHECKING:
    from controller.inputs.feeds.web import Web

GLOBAL, DIFFUSE, AIR = "shortwave_radiation", "diffuse_radiation", "temperature_2m"
_USUAL_ENSEMBLE = "ecmwf_ifs025_ensemble"
_LICENCE = "CC BY 4.0, weather data by Open-Meteo.com"
_MOST_PAST_DAYS, _MOST_FORECAST_DAYS, _MOST_COLUMNS = 92, 16, 300
_HOUR_S = 3600
_LOWEST_SUN = np.cos(np.radians(85))
"""Nearer the horizon, a small error in the horizontal beam would be a large one on a plane."""


class OpenMeteo(Service):
    def __init__(self, keys: OpenMeteoKeys, latitude: float, longitude: float) -> None:
        self._keys, self._place, self.token_env = keys, (latitude, longitude), keys.token_env
        self._model = _USUAL_ENSEMBLE if keys.ensemble is True else keys.ensemble or ""
        self.name = f"Open-Meteo {latitude:g}, {longitude:g} {self._model}".strip()
        self.request = f"open-meteo {keys.url} {latitude} {longitude} {self._model}"
        self.licence = _LICENCE + ("" if keys.token_env else "; free for non-commercial use only")
        self.every_s = _HOUR_S * (3 if self._model else 1)
        self.needed = set()
        self._planes: tuple[Columns, dict[object, list[Timeline]]] = {}, {}

    def published_until_s(self, now_s: float) -> float:
        return now_s + DAY_S

    def address(self, *, archived: bool) -> str:
        host, path = ("ensemble-api", "ensemble") if self._model else ("api", "forecast")
        host = "historical-forecast-api" if archived and not self._model else host
        paid = "customer-" if self.token_env else ""
        return self._keys.url or f"https://{paid}{host}.open-meteo.com/v1/{path}"

    async def fetch(self, web: "Web", start_s: float, end_s: float, now_s: float) -> Answer:
        query: dict[str, str | float] = {
            "latitude": self._place[0],
            "longitude": self._place[1],
            "hourly": f"{GLOBAL},{DIFFUSE},{AIR}",
            "timeformat": "unixtime",
        }
        query |= {"models": self._model} if self._model else {}
        query |= {"apikey": web.token} if web.token else {}
        today, last_s = now_s // DAY_S, end_s + _HOUR_S  # An hour is stamped at its end.
        past_days = max(int(today - start_s // DAY_S), 0)
        archived = past_days > _MOST_PAST_DAYS
        days: list[dict[str, str | float]]
        if archived or last_s < today * DAY_S:
            days = [
                {"start_date": f"{first:%Y-%m-%d}", "end_date": f"{utc(last.timestamp() - 1):%F}"}
                for first, last in stretches(start_s, last_s, 366)
            ]
        else:
            ahead = min(max(ceil(last_s / DAY_S - today), 3), _MOST_FORECAST_DAYS)
            days = [{"past_days": past_days, "forecast_days": ahead}]
        url = self.address(archived=archived)
        replies = [await web.get(url, query | each) for each in days]
        span_s = start_s - DAY_S, last_s + 3 * DAY_S
        columns = await asyncio.to_thread(lambda: _read([r.json() for r in replies], *span_s))
        if missing := self.needed - columns.keys():
            raise FeedError(f"the answer has no values of {min(missing)} for the time asked")
        return Answer(columns)

    def sun(self, columns: Columns, plane: FileSeries) -> list[Timeline]:
        """Each member's irradiance, worked out once for all the sites that share the plane."""
        if self._planes[0] is not columns:
            self._planes = columns, {}
        if plane not in (planes := self._planes[1]):
            edges_s = columns[GLOBAL].edges_s
            rows = _members(columns, GLOBAL, edges_s)
            if plane.has_plane or plane.beam_only:
                sky = self._sky(columns, edges_s, rows)
                flat = plane if plane.has_plane else plane.model_copy(update={"tilt": 0.0})
                turned, _ = on_plane(sky, flat, beam_only=bool(plane.beam_only))
                rows = np.where(np.isnan(rows), np.nan, turned)
            planes[plane] = [Timeline(edges_s, row) for row in rows]
        return planes[plane]

    def air(self, columns: Columns) -> list[Timeline]:
        edges_s = columns[AIR].edges_s
        return [Timeline(edges_s, row) for row in _members(columns, AIR, edges_s)]

    def _sky(self, columns: Columns, edges_s: Floats, ghi: Floats) -> Sky:
        """Where a model gives no diffuse part, the Erbs correlation does."""
        import pandas as pd
        import pvlib

        times = pd.to_datetime(edges_s[:-1] + _HOUR_S / 2, unit="s", utc=True)
        sun = pvlib.solarposition.get_solarposition(times, *self._place)
        zenith = sun["apparent_zenith"].to_numpy()
        dhi = pvlib.irradiance.erbs(ghi, zenith, times.day_of_year.to_numpy())["dhi"]
        if DIFFUSE in columns and (given := _members(columns, DIFFUSE, edges_s)).shape == ghi.shape:
            dhi = np.where(np.isnan(given), dhi, np.minimum(given, ghi))
        dni = (ghi - dhi) / np.maximum(np.cos(np.radians(zenith)), _LOWEST_SUN)
        return Sky(*self._place, edges_s[:-1], _HOUR_S / 2, ghi, dni, dhi)


def _members(columns: Columns, variable: str, edges_s: Floats) -> Floats:
    """A row for each. The control run comes first, and stands in where another has a gap."""
    names = sorted(name for name in columns if name.partition("_member")[0] == variable)
    rows = np.array([columns[name].means(edges_s) for name in names])
    return np.where(np.isnan(rows), rows[0], rows)


def _read(documents: list[Any], start_s: float, end_s: float) -> Columns:
    times_s: list[float] = []
    variables: dict[str, list[float]] = {}
    for document in documents:
        hourly, offset_s = document["hourly"], number(document.get("utc_offset_seconds", 0))
        times_s += [
            seconds(time) - offset_s if isinstance(time, str) else number(time)
            for time in hourly["time"]
        ]
        for name, values in hourly.items():
            if name.partition("_member")[0] in (GLOBAL, DIFFUSE, AIR):
                variables.setdefault(name, []).extend(map(number, values))
    if len(variables) > _MOST_COLUMNS or any(len(v) != len(times_s) for v in variables.values()):
        raise FeedError("the answer's values do not match its times")
    ends_s, columns = np.array(times_s), {}
    asked = (ends_s > start_s) & (ends_s - _HOUR_S < end_s)
    for name, listed in variables.items():
        values = np.array(listed)
        if name.startswith(AIR):  # Of the instant, where radiation is of the hour before.
            values = (values + np.concatenate((values[:1], values[:-1]))) / 2
        if not np.isnan(values[asked]).all():
            hours = zip(ends_s - _HOUR_S, ends_s, values, strict=True)
            columns[name] = timeline_of(hours, start_s, end_s)
    return columns
