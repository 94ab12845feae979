from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
from pytest import approx

from controller.inputs.series.series import Repeating, Timeline
from controller.inputs.series.typical_year import TypicalYear

ROME = ZoneInfo("Europe/Rome")


def test_quarter_hour_prices_are_averaged_over_an_hour():
    prices = Timeline.regular(0, 900, np.array([0.1, 0.1, 0.1, 0.5]))
    assert prices.means(np.array([0, 3600])) == approx([0.2])


def test_a_gap_and_the_time_outside_are_unknown_and_not_zero():
    timeline = Timeline.regular(0, 10, np.array([1, np.nan, 3, 5]))
    means = timeline.means(np.array([-5, 0, 5, 15, 20, 40, 45]))
    assert means == approx([np.nan, 1, np.nan, np.nan, 4, np.nan], nan_ok=True)


def test_newer_values_cover_older_ones():
    both = Timeline.regular(0, 10, np.ones(3)).overlaid(Timeline.regular(15, 30, np.zeros(1)), 0)
    assert both.means(np.array([0, 10, 20, 45])) == approx([1, 0.5, 0])


def test_a_daily_list_follows_the_wall_clock_through_a_clock_change():
    start_s = datetime(2026, 10, 24, 22, tzinfo=UTC).timestamp()
    hours = Repeating(np.arange(24.0), 3600, ROME).means(start_s + 3600 * np.arange(6))
    assert hours == approx([0, 1, 2, 2, 3])


def test_a_typical_year_wraps_and_repeats_28_february_in_a_leap_year():
    year = TypicalYear(np.arange(8760.0) // 24, utc_offset_s=3600)

    def days(first):
        return year.means(datetime.fromisoformat(first).timestamp() + 86_400 * np.arange(4))

    assert days("2030-12-31T00:00+01:00") == approx([364, 0, 1])
    assert days("2027-02-28T00:00+01:00") == approx([58, 59, 60])
    assert days("2028-02-28T00:00+01:00") == approx([58, 58, 59])
