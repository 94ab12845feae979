"""The data of the built-in community, for any year."""

from datetime import UTC, datetime, timedelta, timezone
from importlib.resources import as_file, files
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import pvlib

from controller.inputs.scenario import Scenario, load_scenario
from solver.inputs import Floats

DEFAULT_START = "2025-06-02"
ORIGIN = "Sun: measured (NREL TMY3, Greensboro NC). Loads and tariff: generated."

_LOCAL = timezone(timedelta(hours=-5))
_TILT_DEGREES = 30

# Each load is a base, plus bumps of (hour, width in hours, height), times a weekend factor.
_LOADS: dict[str, tuple[float, list[tuple[float, float, float]], float]] = {
    "dairy": (0.6, [(6, 1.5, 1.0), (17, 1.5, 1.0)], 1.0),
    "farm": (0.5, [(7, 2.0, 0.7), (19, 2.5, 1.0)], 0.9),
    "office": (0.2, [(10, 2.0, 1.3), (15, 2.0, 1.2)], 0.25),
    "bakery": (0.3, [(5, 2.0, 1.4), (12, 3.0, 0.7)], 0.8),
    "home_1": (0.4, [(7, 1.2, 0.7), (19.5, 2.2, 1.6)], 1.1),
    "home_2": (0.4, [(8, 1.5, 0.5), (13, 1.5, 0.5), (20, 2.0, 1.3)], 1.1),
}


def built_in_community(around: datetime, days: int) -> Scenario:
    """With data from five weeks before the time given until a few days after the run."""
    first = around.astimezone(UTC).replace(minute=0, second=0, microsecond=0) - timedelta(days=37)
    hours = pd.date_range(first, periods=24 * (days + 42), freq="h").tz_convert(_LOCAL)
    columns = {name: load(name, hours) for name in _LOADS}
    columns |= {"wholesale_per_kwh": wholesale(hours), "irradiance_w_m2": irradiance(hours)}
    table = pd.DataFrame(columns, index=[hour.isoformat() for hour in hours]).round(4)
    with TemporaryDirectory() as folder:
        table.to_csv(Path(folder, "generated.csv"), index_label="time")
        path = Path(folder, "community.toml")
        path.write_bytes(files("simulators.demo").joinpath("community.toml").read_bytes())
        return load_scenario(path)


def _bump(hours: pd.DatetimeIndex, centre: float, width: float) -> Floats:
    distance = (hours.hour.to_numpy() + 0.5 - centre + 12) % 24 - 12
    return np.asarray(np.exp(-((distance / width) ** 2) / 2))


def _hour_of_year(hours: pd.DatetimeIndex) -> np.ndarray:
    return np.asarray(((hours.day_of_year - 1) * 24 + hours.hour) % 8760)


def load(name: str, hours: pd.DatetimeIndex) -> Floats:
    """About 1 on average. The noise depends on the date alone, so that runs can be compared."""
    seed, (base, bumps, weekend) = list(_LOADS).index(name), _LOADS[name]
    shape = sum(height * _bump(hours, centre, width) for centre, width, height in bumps)
    usual = base + shape * np.where(hours.day_of_week >= 5, weekend, 1.0)
    noise = np.random.default_rng(seed).lognormal(0, 0.15, 8760)[_hour_of_year(hours)]
    return np.asarray(usual / usual.mean() * noise)


def wholesale(hours: pd.DatetimeIndex) -> Floats:
    """Cheap at noon and at night, dear in the morning and dearest in the evening."""
    shape = 0.07 + 0.04 * _bump(hours, 8, 1.5) - 0.04 * _bump(hours, 13, 2.5)
    daily = np.random.default_rng(99).lognormal(0, 0.15, 365)[_hour_of_year(hours) // 24]
    return np.asarray((shape + 0.12 * _bump(hours, 19.5, 2.0)) * daily)


def irradiance(hours: pd.DatetimeIndex) -> Floats:
    """The typical year's sun on a south-facing plane."""
    with as_file(files("pvlib").joinpath("data", "723170TYA.CSV")) as path:
        weather, place = pvlib.iotools.read_tmy3(path, map_variables=True)
    rows = weather.iloc[_hour_of_year(hours)]
    sun = pvlib.solarposition.get_solarposition(
        hours + timedelta(minutes=30), place["latitude"], place["longitude"]
    )
    plane = pvlib.irradiance.get_total_irradiance(
        _TILT_DEGREES,
        180,
        sun["apparent_zenith"].to_numpy(),
        sun["azimuth"].to_numpy(),
        *(rows[name].to_numpy() for name in ("dni", "ghi", "dhi")),
    )
    return np.asarray(plane["poa_global"])
