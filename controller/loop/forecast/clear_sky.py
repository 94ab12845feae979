"""The irradiance of a cloudless sky at the community's place."""

from dataclasses import dataclass
from datetime import UTC, datetime
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from controller.inputs.horizon import winter_offset
from controller.inputs.series.series import DAY_S
from solver.inputs import Floats

_SAMPLE_S = 900
_BLOCK_S = 32 * DAY_S
_TWILIGHT_W_M2 = 100.0


@dataclass(frozen=True)
class ClearSky:
    """On a plane that faces the equator. How a site's own differs is learnt from its readings."""

    zone: ZoneInfo
    place: tuple[float, float] | None
    """Latitude and longitude. Without them, the day runs from 6 to 18 in winter time."""

    def at(self, times_s: Floats) -> Floats:
        if self.place is None:
            offset = winter_offset(datetime.fromtimestamp(float(times_s.flat[0]), UTC), self.zone)
            angle = 2 * np.pi * (times_s + offset.total_seconds()) / DAY_S
            return np.asarray(np.maximum(-900 * np.cos(angle), 0))
        first = int(times_s.min() // _BLOCK_S)
        last = int(times_s.max() // _BLOCK_S)
        samples = _samples(*self.place, first, last)
        return samples[((times_s - first * _BLOCK_S) // _SAMPLE_S).astype(np.intp)]

    def change(self, then_s: Floats, now_s: Floats) -> Floats | float:
        """By what factor the season has changed the sun between each pair of times."""
        if self.place is None:
            return 1.0
        return (self.at(now_s) + _TWILIGHT_W_M2) / (self.at(then_s) + _TWILIGHT_W_M2)


def clear_sky_w_m2(latitude: float, longitude: float, times_s: Floats) -> Floats:
    import pandas as pd
    import pvlib

    times = pd.to_datetime(times_s, unit="s", utc=True)
    sun = pvlib.solarposition.get_solarposition(times, latitude, longitude)
    sky = pvlib.clearsky.simplified_solis(sun["apparent_elevation"])
    tilt, facing = min(abs(latitude), 35), 180 if latitude >= 0 else 0
    plane = pvlib.irradiance.get_total_irradiance(
        tilt, facing, sun["apparent_zenith"], sun["azimuth"], sky["dni"], sky["ghi"], sky["dhi"]
    )
    return np.asarray(np.nan_to_num(plane["poa_global"].to_numpy()))


@lru_cache(maxsize=8)
def _samples(latitude: float, longitude: float, first: int, last: int) -> Floats:
    times_s = np.arange(first * _BLOCK_S, (last + 1) * _BLOCK_S, _SAMPLE_S) + _SAMPLE_S / 2
    return clear_sky_w_m2(latitude, longitude, times_s)
