"""Typical years of weather: EPW, TMY3 and PVGIS, read by pvlib."""

import io
import re
import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from controller.inputs.series.files.columns import matching, only
from controller.inputs.series.files.plane import Sky, on_plane
from controller.inputs.series.files.reading import Reading
from controller.inputs.series.files.sheet import check_size
from controller.inputs.series.typical_year import HOUR_S, YEAR_HOURS, TypicalYear
from controller.runtime.errors import InputError
from controller.runtime.quantities import IRRADIANCE, TEMPERATURE, Quantity
from controller.runtime.series_keys import FileSeries, option
from solver.inputs import Floats

if TYPE_CHECKING:
    import pandas as pd

_COLUMNS = {
    "ghi": "ghi: global horizontal irradiance, G(h)",
    "dni": "dni: direct normal beam irradiance, Gb(n)",
    "dhi": "dhi: diffuse irradiance, Gd(h)",
    "temp_air": "temp_air: air temperature, dry bulb, T2m",
}
_MONTH_DAYS = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30])
_SUN_YEAR_S = 1_672_531_200
"""The start of 2023. The sun's path is the same in any year, to a fraction of a degree."""
_TIME_OFFSET = re.compile(r"irradiance[ _]time[ _]offset[^:\n]*: *(-?\d+\.?\d*)", re.IGNORECASE)


@dataclass(frozen=True)
class Weather:
    kind: str
    latitude: float
    longitude: float
    utc_offset_s: float
    sun_at_s: float | None
    """How far into each hour its irradiance was taken, if the file says."""
    columns: dict[str, Floats]

    def read(self, keys: FileSeries, wanted: Quantity | None, *, beam_only: bool) -> Reading:
        beam_only = beam_only if keys.beam_only is None else keys.beam_only
        name = "temp_air" if wanted is TEMPERATURE else "dni" if beam_only else "ghi"
        if keys.column:
            header = list(_COLUMNS.values())
            name = list(_COLUMNS)[only(matching(keys.column, header), header, keys.column)]
        quantity = TEMPERATURE if name == "temp_air" else IRRADIANCE
        if wanted not in (None, quantity):
            raise InputError(
                f"is a weather file and {name} is in {quantity.unit}, but "
                f"{wanted and wanted.unit} is needed; name another column or file"
            )
        values = self.columns[name]
        what = _COLUMNS[name].partition(": ")[2].partition(",")[0]
        if keys.has_plane and quantity is IRRADIANCE:
            if keys.column and name != ("dni" if beam_only else "ghi"):
                raise InputError(
                    "a plane takes all the irradiance columns; leave out column, and for the beam "
                    f"alone set {option('beam_only', True)}"
                )
            name = "plane"
            (values, what) = on_plane(self._sky, keys, beam_only=beam_only)
        elif keys.beam_only and name != "dni":
            raise InputError(f"{name} is not the beam; leave out column or beam_only")
        if np.isnan(values).all():
            raise InputError(f"has no values for {what}; choose another file")
        notes = (
            f"{self.kind}, a typical year at {self.latitude:g}, {self.longitude:g}",
            f"its hours are in UTC{self.utc_offset_s / HOUR_S:+g} all year",
            what,
        )
        return Reading(TypicalYear(values, self.utc_offset_s), quantity, name, notes)

    @property
    def _sky(self) -> Sky:
        starts_s = _SUN_YEAR_S - self.utc_offset_s + HOUR_S * np.arange(YEAR_HOURS)
        ghi, dni, dhi = (self.columns[name] for name in ("ghi", "dni", "dhi"))
        return Sky(self.latitude, self.longitude, starts_s, self.sun_at_s, ghi, dni, dhi)


def read_weather(text: str) -> Weather | None:
    """None if the text is not a typical year."""
    head = text[:4096].lstrip()
    if head[:9].upper() == "LOCATION," and "DATA PERIODS" in text[:100_000].upper():
        kind, read = "EPW", _epw
    elif head.partition("\n")[2].startswith("Date (MM/DD/YYYY),Time (HH:MM),ETR"):
        kind, read = "TMY3", _tmy3
    elif (head.startswith("{") and '"tmy_hourly"' in text) or (
        head.startswith("Latitude (") and "month,year" in head
    ):
        kind, read = "PVGIS", _pvgis
    else:
        return None
    check_size(text.count("\n"), text.count(","))
    try:
        with warnings.catch_warnings(action="ignore"):
            weather = read(re.sub(r"\n\s*\n", "\n", text.lstrip()))
    except (
        ArithmeticError,
        AttributeError,
        LookupError,
        RecursionError,
        TypeError,
        ValueError,
    ) as e:
        reason = f"{type(e).__name__}: {e}".partition("\n")[0]
        raise InputError(
            f"is not a typical year in the {kind} format ({reason:.100}); download it again and "
            "leave it unedited, or give a CSV file with times and values"
        ) from None
    placed = abs(weather.latitude) <= 90 and abs(weather.longitude) <= 180
    if not placed or not abs(weather.utc_offset_s) <= 14 * HOUR_S:
        raise InputError("its latitude, longitude or time zone is out of range; correct its header")
    return weather


def _epw(text: str) -> Weather:
    from pvlib.iotools import read_epw

    data, meta = read_epw(io.StringIO(text))
    offset = _TIME_OFFSET.search(text, 0, 10_000)
    # PVGIS declares the local zone but writes its rows in UTC, and counts back from their end.
    from_pvgis = offset or meta["data_type"] == "ECMWF/ERA"
    kind, zone_hours = ("EPW from PVGIS", 0) if from_pvgis else ("EPW", meta["TZ"])
    sun_at_s = HOUR_S * (float(offset[1]) % 1) if offset else None
    place = meta["latitude"], meta["longitude"]
    return Weather(kind, *place, zone_hours * HOUR_S, sun_at_s, _by_hour(data))


def _tmy3(text: str) -> Weather:
    from pvlib.iotools import read_tmy3

    first, _, rest = text.partition("\n")
    unquoted = re.sub(r'"[^"]*"', lambda name: name[0].replace(",", " "), first)
    data, meta = read_tmy3(io.StringIO(f"{unquoted}\n{rest}"))
    # Stamps are at the end of the hour. The hour goes back after they are placed in the year,
    # because pvlib moves the last one of a leap year's 28 February to 1 March.
    columns = {name: np.roll(values, -1) for name, values in _by_hour(data).items()}
    place = meta["latitude"], meta["longitude"]
    return Weather("TMY3", *place, meta["TZ"] * HOUR_S, HOUR_S / 2, columns)


def _pvgis(text: str) -> Weather:
    from pvlib.iotools import read_pvgis_tmy

    form = "json" if text.startswith("{") else "csv"
    data, meta = read_pvgis_tmy(io.BytesIO(text.encode()), pvgis_format=form)
    place = meta["inputs"].get("location", meta["inputs"])
    offset = _TIME_OFFSET.search(text)
    sun_at_s = HOUR_S * float(offset[1]) if offset else None
    latitude, longitude = float(place["latitude"]), float(place["longitude"])
    return Weather("PVGIS", latitude, longitude, 0, sun_at_s, _by_hour(data))


def _by_hour(data: "pd.DataFrame") -> dict[str, Floats]:
    """Each column by the hour of a year without a leap day. NaN where it is marked as missing."""
    import pandas as pd

    index = pd.DatetimeIndex(data.index)
    month, day, hour = (part.to_numpy() for part in (index.month, index.day, index.hour))
    kept = (month != 2) | (day != 29)
    hours = ((_MONTH_DAYS[month - 1] + day - 1) * 24 + hour)[kept]
    rows = np.bincount(hours, minlength=YEAR_HOURS)
    columns: dict[str, Floats] = {}
    for name in _COLUMNS:
        values = data[name].to_numpy(dtype=float)[kept]
        values[np.abs(values) >= (99.9 if name == "temp_air" else 9900)] = np.nan
        columns[name] = np.bincount(hours, values, YEAR_HOURS) / np.where(rows, rows, np.nan)
    return columns
