from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
from pytest import approx

from controller.inputs.horizon import Horizon
from controller.inputs.series.series import Timeline
from controller.loop.forecast.clear_sky import ClearSky
from controller.loop.forecast.demand import DemandForecaster
from controller.loop.forecast.sun import SunForecaster

ROME, HOUR = ZoneInfo("Europe/Rome"), timedelta(hours=1)
BOLOGNA = ClearSky(ROME, (44.5, 11.3))
FRIDAY = datetime(2026, 4, 3, 10, tzinfo=ROME).astimezone(UTC)  # The clocks changed on Sunday.


def having_seen(forecaster, truth, days=30, until=FRIDAY):
    for back in range(24 * days, 0, -1):
        moment = until - back * HOUR
        forecaster.history.record(moment.timestamp(), truth(moment + HOUR / 2))
    return forecaster


def expected(forecaster, present, now=FRIDAY):
    return forecaster.trajectories(Horizon.at(now, HOUR, 48, ROME), present).mean(axis=0)


def ahead(truth):
    return np.array([truth(FRIDAY + HOUR * (step + 0.5)) for step in range(48)])


def office(moment):
    local = moment.astimezone(ROME)
    return 5.0 if local.weekday() < 5 and 8 <= local.hour < 17 else 1.0


def clear(moment):
    return float(BOLOGNA.at(np.array([moment.timestamp()]))[0])


def test_demand_follows_the_wall_clock_and_the_kind_of_day():
    forecaster = having_seen(DemandForecaster(HOUR, ROME), office)
    assert expected(forecaster, 5) == approx(ahead(office), abs=0.01)


def test_a_surprise_in_demand_fades():
    above = expected(having_seen(DemandForecaster(HOUR, ROME), office), 9) - ahead(office)
    assert above[0] == approx(4) and 4 > above[1] > above[2] > 0.5 and above[12] < 0.05


def test_the_sun_keeps_up_with_the_season_and_a_dull_morning_dims_the_afternoon():
    forecaster = having_seen(SunForecaster(HOUR, BOLOGNA, 0.6), clear)
    assert expected(forecaster, clear(FRIDAY + HOUR / 2)) == approx(ahead(clear), abs=25)
    dull = expected(forecaster, 100) / ahead(clear).clip(1)
    assert dull[2] < 0.75 < dull[26]


def test_a_cold_start_knows_day_from_night():
    assert expected(DemandForecaster(HOUR, ROME), 2) == approx([2] * 48)
    for sky in (BOLOGNA, ClearSky(ROME, None)):
        sun = expected(SunForecaster(HOUR, sky, 0.6), 0, now=FRIDAY - 10 * HOUR)
        assert sun[:4].max() == 0 and 400 < sun[13] < 700


def test_a_pushed_forecast_counts_while_it_is_fresh():
    forecaster = DemandForecaster(HOUR, ROME)
    forecaster.push(Timeline.regular(FRIDAY.timestamp(), 3600, np.full(30, 7.0)), FRIDAY)
    assert expected(forecaster, 2)[[0, 1, 29, 30]] == approx([2, 7, 7, 2])
    assert expected(forecaster, 2, FRIDAY + 12 * HOUR)[1] == 2


def test_the_error_is_that_of_the_forecast_one_step_ahead():
    forecaster = DemandForecaster(HOUR, ROME)
    for step, demand in enumerate([2, 5, 5]):
        assert forecaster.error is None
        forecaster.history.record((FRIDAY + step * HOUR).timestamp(), demand)
        expected(forecaster, demand, FRIDAY + step * HOUR)
    assert forecaster.error == approx(3)


def test_the_days_on_which_a_shop_is_closed_are_learnt():
    def shop(moment):
        local = moment.astimezone(ROME)
        return 5.0 if local.weekday() not in (6, 0) and 8 <= local.hour < 17 else 1.0

    forecaster = having_seen(DemandForecaster(HOUR, ROME), shop)
    days = forecaster.trajectories(Horizon.at(FRIDAY, HOUR, 96, ROME), 5).mean(axis=0)
    assert days[[2, 24, 48, 72]] == approx([5, 5, 1, 1], abs=0.01)


def test_a_holiday_that_is_over_does_not_count_as_working_days():
    def closed_last_week(moment):
        return 1.0 if 4.5 < (FRIDAY - moment) / (24 * HOUR) < 11.5 else office(moment)

    forecaster = having_seen(DemandForecaster(HOUR, ROME), closed_last_week)
    assert expected(forecaster, 5) == approx(ahead(office), abs=0.01)
