"""The sun and the air of a place: from a file, or generated."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import pvlib

from controller.inputs.series.files import DataFile, Reading
from controller.inputs.series.files.weather import Weather
from controller.inputs.series.series import Constant, Series
from controller.inputs.series.typical_year import HOUR_S, YEAR_HOURS, TypicalYear
from controller.runtime.errors import InputError
from controller.runtime.quantities import IRRADIANCE, TEMPERATURE, Quantity
from controller.runtime.series_keys import FileSeries
from solver.inputs import USUAL_AIR_C

TILT_DEGREES = 30.0
_CLOUD_SEED = 1
_DARKEST_DAY = 0.2
_COLDEST_DAY, _WARMEST_HOUR, _DAILY_SWING_K = 20, 15, 4.0


class Place(NamedTuple):
    name: str
    latitude: float
    longitude: float
    utc_offset_h: int
    mean_c: float
    seasonal_swing_k: float


BOLOGNA = Place("Bologna", 44.4949, 11.3426, 1, 14.0, 11.0)
TROMSO = Place("Tromsø", 69.6492, 18.9553, 1, 3.0, 8.0)
GOTHENBURG = Place("Gothenburg", 57.69, 11.97, 1, 8.0, 9.0)
JOHOR_BAHRU = Place("Johor Bahru", 1.49, 103.74, 8, 27.0, 0.0)


@dataclass(frozen=True)
class Climate:
    name: str
    origin: str
    irradiance_w_m2: Series
    """On the collectors."""
    air_c: Series
    tracked_beam_w_m2: Callable[[], Series]
    """On a level north-south axis. Raises `InputError` if the file does not tell the beam."""


def climate_in(file: DataFile, keys: FileSeries, name: str) -> Climate:
    """An export, or a column that the user names, is taken to be on the collectors already."""
    reading = file.read(keys, IRRADIANCE)
    if isinstance(reading.series, TypicalYear):
        if not keys.column:
            return _of_a_year(name, keys.file, keys, file.read)
        air: Series = file.read(FileSeries(file=keys.file), TEMPERATURE).checked()
        origin = f"{keys.file}, {reading.column} taken as on the collectors"
    else:
        air = Constant(USUAL_AIR_C)
        origin = f"{keys.file}, taken as on the collectors, with air at {USUAL_AIR_C:g} C"

    def no_beam() -> Series:
        raise InputError(
            f"--weather: {keys.file}: concentrating collectors need the beam and the sun's "
            "position; give an EPW, TMY3 or PVGIS file, with no column"
        )

    return Climate(name, origin, reading.checked(), air, no_beam)


def generated_climate(place: Place) -> Climate:
    """Every place has the same cloud, so that places differ only by where they lie."""
    hours = np.arange(YEAR_HOURS)
    times = pd.Timestamp("2023-01-01", tz="UTC") + pd.to_timedelta(
        hours + 0.5 - place.utc_offset_h, unit="h"
    )
    sun = pvlib.solarposition.get_solarposition(times, place.latitude, place.longitude)
    clear = pvlib.clearsky.simplified_solis(sun["apparent_elevation"])["ghi"].fillna(0)
    clearness = np.random.default_rng(_CLOUD_SEED).beta(1.2, 0.6, YEAR_HOURS // 24)
    ghi = clear * np.repeat(_DARKEST_DAY + (1 - _DARKEST_DAY) * clearness, 24)
    parts = pvlib.irradiance.erbs(ghi, sun["zenith"], times)
    air_c = (
        place.mean_c
        - place.seasonal_swing_k * np.cos(2 * np.pi * (hours / 24 - _COLDEST_DAY) / 365)
        + _DAILY_SWING_K * np.cos(2 * np.pi * (hours - _WARMEST_HOUR) / 24)
    )
    columns = {"ghi": ghi, "dni": parts["dni"], "dhi": parts["dhi"], "temp_air": air_c}
    weather = Weather(
        "generated",
        place.latitude,
        place.longitude,
        place.utc_offset_h * HOUR_S,
        HOUR_S / 2,
        {name: np.asarray(values) for name, values in columns.items()},
    )
    return _of_a_year(
        f"{place.name} (generated)",
        f"generated for {place.name} (clear sky with seeded cloud)",
        FileSeries(file="", tilt=min(TILT_DEGREES, round(place.latitude))),
        lambda keys, wanted: weather.read(keys, wanted, beam_only=False),
    )


def _of_a_year(
    name: str, origin: str, keys: FileSeries, read: Callable[[FileSeries, Quantity], Reading]
) -> Climate:
    plane = keys if keys.has_plane else keys.model_copy(update={"tilt": TILT_DEGREES})
    tracked = keys.model_copy(
        update={"tilt": None, "azimuth": None, "tracking": "one-axis", "beam_only": True}
    )
    sun = read(plane, IRRADIANCE)
    return Climate(
        name,
        f"{origin}, {sun.notes[-1]}",
        sun.checked(),
        read(FileSeries(file=keys.file), TEMPERATURE).checked(),
        lambda: read(tracked, IRRADIANCE).checked(),
    )
