import random
import re
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from pytest import approx

from controller.inputs.scenario import load_scenario
from controller.inputs.scenario.period import period_of
from controller.loop.forecast.prices import Basis, Prices
from controller.runtime.errors import InputError
from simulators.runs.clock import SimulatedClock
from simulators.runs.foresight import as_published
from tests.support.scenarios import scenario

ROME = ZoneInfo("Europe/Rome")
DAYS = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
FEE = {"periods": [{"days": "mon-fri", "hours": "08:00-19:00", "value": 0.2}], "otherwise": 0.05}


def priced(folder, buy, zone="Europe/Rome", steps=4):
    site, grid = {"name": "a", "demand_kw": 1}, {"buy_per_kwh": buy}
    return scenario(folder, site, grid=grid, timezone=zone, horizon={"steps": steps})


def buying(given):
    return given.members[0].sources["buy_per_kwh"].series


def at(given, *times):
    starts = (datetime.fromisoformat(time).replace(tzinfo=given.zone) for time in times)
    return [buying(given).means(start.timestamp() + np.array([0, 60])).item() for start in starts]


def planned(given, start):
    given, horizon = given.foreseen(start, None)
    return given.members[0].inputs(horizon).buy_per_kwh


def test_vat_is_on_the_spot_price_and_a_fee_comes_on_top(tmp_path):
    given = priced(tmp_path, {"sum": [{"sum": [0.1], "scale": 1.25}, [0.05, 0.2]]}, steps=2)
    assert planned(given, "2025-01-01T01:00") == approx([0.175, 0.325])


def test_a_week_begins_on_monday_in_a_backtest_from_a_wednesday(tmp_path):
    given, period = period_of(priced(tmp_path, {"weekly": [0.4] * 5 + [0.1] * 2}), "2025-01-08", 5)
    assert given.members[0].inputs(period).buy_per_kwh[::24] == approx([0.4, 0.4, 0.4, 0.1, 0.1])


@pytest.mark.parametrize(
    ("day", "hours"), [("2025-03-30", [0, 1, 3, 4]), ("2025-10-26", [0, 1, 2, 2])]
)
def test_a_daily_pattern_stays_on_the_wall_clock_when_that_changes(tmp_path, day, hours):
    assert planned(priced(tmp_path, {"daily": list(range(24))}), day) == approx(hours)


@pytest.mark.parametrize(
    "zone", ["Europe/Rome", "Australia/Lord_Howe", "America/Santiago", "Asia/Kathmandu"]
)
def test_random_periods_match_a_reading_of_the_clock_each_quarter_hour(tmp_path, zone):
    chance = random.Random(zone)
    free = [date(2024, 1, 1) + timedelta(chance.randrange(380)) for _ in range(30)]
    rules = [
        (
            chance.sample([*DAYS, "holiday"], 4) + ["holiday"] * (value == 1),
            chance.sample(range(1, 13), 8),
            *chance.sample(range(96), 2),
            value,
        )
        for value in range(1, 7)
    ]

    def by_the_clock(time_s):
        now = datetime.fromtimestamp(time_s, ZoneInfo(zone))
        quarter = 4 * now.hour + now.minute // 15
        for days, months, start, end, value in rules:
            if DAYS[now.weekday()] in days or ("holiday" in days and now.date() in free):
                if now.month in months and (quarter - start) % 96 < (end - start) % 96:
                    return value
        return 0

    periods = [
        {
            "days": days,
            "months": months,
            "hours": "-".join(f"{q // 4:02}:{q % 4 * 15:02}" for q in quarters),
            "value": value,
        }
        for days, months, *quarters, value in rules
    ]
    keys = {"periods": periods, "otherwise": 0, "holidays": list(map(str, free))}
    series = buying(priced(tmp_path, keys, zone))
    edges_s = datetime(2024, 1, 1, tzinfo=UTC).timestamp() + 900 * np.arange(380 * 96 + 1)
    expected = np.array([by_the_clock(time_s) for time_s in edges_s[:-1]])
    np.testing.assert_array_equal(series.means(edges_s), expected)
    np.testing.assert_allclose(series.means(edges_s[::24]), expected.reshape(-1, 24).mean(1))


def test_ranges_go_round_the_end_of_the_day_the_week_and_the_year(tmp_path):
    night = {"days": "Fri-Mon", "months": "nov-feb", "hours": "22-6", "value": 1}
    given = priced(tmp_path, {"periods": [night], "otherwise": 0})
    assert at(given, "2025-01-03T05:59", "2025-01-06T22:00", "2025-11-02T00:00") == [1, 1, 1]
    assert at(given, "2025-01-03T06:00", "2025-01-07T01:00", "2025-03-02T00:00") == [0, 0, 0]


def test_dates_can_be_added_to_a_countrys_holidays_and_taken_from_them(tmp_path):
    keys = {"periods": [{"days": "holiday", "value": 1}], "otherwise": 0, "holidays": "ES"}
    days = "2025-04-18", "2026-04-03", "2025-12-24", "2025-06-24", "2026-06-24", "2025-12-25"
    assert at(priced(tmp_path, keys), *days) == [1, 1, 0, 0, 0, 1]
    keys |= {"holidays": ["ES", "12-24", "02-29", "2025-06-24"], "not_holidays": "easter-2"}
    assert at(priced(tmp_path, keys), *days) == [0, 0, 1, 1, 0, 1]
    regions = (priced(tmp_path, keys | {"holidays": region}) for region in ("DE", "DE-BY"))
    assert [at(given, "2025-01-06") for given in regions] == [[0], [1]]


def test_the_italian_example_has_the_regulators_bands():
    given = load_scenario(Path(__file__).parents[3] / "examples/italy.toml")
    f1, f2, f3 = at(given, "2027-10-04T08:00", "2027-10-04T19:00", "2027-10-04T23:00")
    assert f1 > f2 > f3
    assert at(given, "2027-10-05T07:00", "2027-10-09T22:59") == [f2, f2]
    assert at(given, "2027-10-10T12:00", "2027-03-29T12:00", "2027-05-01T12:00") == [f3] * 3


def test_a_holiday_that_gives_way_to_a_weekday_is_pointed_out(tmp_path, caplog):
    holiday, working = {"days": "holiday", "value": 0.1}, FEE["periods"][0]
    priced(tmp_path, FEE | {"periods": [holiday, working], "holidays": ["12-25"]})
    assert not caplog.text
    late = priced(tmp_path, FEE | {"periods": [working, holiday, working], "holidays": ["12-25"]})
    assert at(late, "2025-12-25T12:00") == [0.2]
    assert "periods[1] gives way to periods[0]" in caplog.text
    assert "periods[2] never holds" in caplog.text


def test_a_bare_list_begins_with_the_plan_and_warns_if_a_live_run_would_differ(tmp_path, caplog):
    given = priced(tmp_path, list(range(24)), steps=24)
    assert planned(given, "2025-01-08")[0] == 0
    assert not caplog.text
    assert planned(given, "2025-01-08T06:00")[0] == 0
    assert "grid.buy_per_kwh: the list begins at 2025-01-08T05:00" in caplog.text
    caplog.clear()
    period_of(given, "2025-03-29", 3)
    assert "{ daily = [...] }" in caplog.text


def spot_file(folder, first, days):
    rows = (f"{(first + timedelta(hours=n)).isoformat()},0.1" for n in range(24 * days))
    (folder / "spot.csv").write_text("\n".join(["time,spot_per_kwh", *rows]))
    return {"sum": [{"file": "spot.csv"}, FEE], "scale": 1.2}


def test_only_the_spot_price_of_an_unpublished_hour_is_estimated(tmp_path):
    friday = datetime(2025, 1, 10, tzinfo=ROME)
    given = priced(tmp_path, spot_file(tmp_path, friday - timedelta(4), 5), steps=48)
    prices, bases = Prices(buying(given)).over(given.horizon(friday))
    assert prices[[12, 36]] == approx([0.36, 0.18])
    assert list(bases) == [Basis.PUBLISHED] * 24 + [Basis.ESTIMATED] * 24
    with pytest.raises(InputError, match=r"spot\.csv.*the data runs from"):
        planned(given, "2025-01-10")


def test_a_backtest_hides_tomorrows_spot_price_but_not_its_fees(tmp_path):
    monday = datetime(2025, 1, 6, tzinfo=ROME)
    for buy, hidden in ((spot_file(tmp_path, monday, 5), 24), (FEE, 0)):
        given = as_published(priced(tmp_path, buy, steps=48), SimulatedClock(monday))
        assert np.isnan(buying(given).means(given.horizon(monday).edges_s)).sum() == hidden


def one(**keys):
    return {"periods": [{"value": 1} | keys], "otherwise": 0}


@pytest.mark.parametrize(
    ("buy", "message"),
    [
        ({"daily": [1] * 23}, "has 23 values"),
        ({"daily": 1}, "daily: must be a list"),
        ({"weekly": [1] * 24}, "has 24 values"),
        ({"daily": [1, 1e6]}, "value 2 is 1e+06"),
        ({"daily": [1], "scale": 2}, "write { sum ="),
        ({"dayly": [1]}, "did you mean 'daily'"),
        ({"periods": []}, "periods: must have at least 1"),
        ({"periods": [3]}, "periods[0]: must be like"),
        ({"periods": FEE["periods"]}, "no period holds at 00:00 on a Monday"),
        (one(hour="8-9"), "did you mean 'hours'"),
        (one(hours="8am-9am"), "periods[0].hours: '8am-9am' is not like"),
        (one(hours="08:00-25:00"), "is not like"),
        (one(hours="08:00-08:00"), "has no length"),
        (one(days="mon-fry"), "did you mean 'fri'"),
        (one(months=13), "'13' is not known"),
        (one(days="holiday"), "say which"),
        (one() | {"holidays": "IT"}, "no period is for holidays"),
        (one(days="holiday") | {"holidays": "XX"}, "'XX' is not a country"),
        (one(days="holiday") | {"holidays": "DE-XY"}, "DE has no region"),
        (one(days="holiday") | {"holidays": ["02-30"]}, "'02-30' is not"),
        ({"sum": []}, "sum: must have at least 1"),
        ({"sum": [1, "2"]}, "sum[1]: must be a number"),
        ({"sum": [1, {"file": "none.csv"}]}, "sum[1]: "),
        ({"sum": [{"file": "a.csv", "colum": "b"}]}, "did you mean 'column'"),
        ({"sum": [9e4, 9e4]}, "the sum at its lowest is 180000"),
    ],
)
def test_a_mistake_is_refused_with_its_place_and_cure(tmp_path, buy, message):
    with pytest.raises(InputError, match=r"grid\.buy_per_kwh.*" + re.escape(message)):
        priced(tmp_path, buy)
