from datetime import UTC, datetime, timedelta
from importlib.resources import files
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from controller.inputs.horizon import step_start
from controller.loop.forecast.clear_sky import ClearSky


def zone(name):
    """From the package, since some systems' files hide negative daylight saving."""
    with files("tzdata.zoneinfo").joinpath(name).open("rb") as file:
        return ZoneInfo.from_file(file, name)


@pytest.mark.parametrize(
    ("name", "noon_utc"),
    [("Europe/Dublin", 12), ("Europe/London", 12), ("Africa/Casablanca", 12), ("Europe/Rome", 11)],
)
def test_without_a_place_the_sun_peaks_at_the_same_hour_all_year(name, noon_utc):
    sky = ClearSky(zone(name), None)
    for month in range(1, 13):
        hours_s = datetime(2025, month, 15, tzinfo=UTC).timestamp() + 3600 * np.arange(24)
        assert sky.at(hours_s).argmax() == noon_utc


@pytest.mark.parametrize("month", [1, 7])
def test_long_steps_in_dublin_begin_where_stores_have_them(month):
    noon = datetime(2026, month, 15, 12, tzinfo=UTC)
    assert step_start(noon, timedelta(hours=2), zone("Europe/Dublin")).hour == 11
