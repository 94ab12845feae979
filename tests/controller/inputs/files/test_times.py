"""Clock changes, stamps, resolutions and gaps."""

import pytest
from pytest import approx

from tests.support.data_files import ROME, hourly, read, refusal, written
from tests.support.processes import invoke


def day_of(day, stamps, header="time"):
    rows = (f"{stamp};{value}\n" for value, stamp in enumerate(stamps.split(", "), 1))
    return f"{header};kWh\n" + "".join(rows).replace("@", f"{day} ")


def newest_first(content):
    header, *rows = content.splitlines(keepends=True)
    return header + "".join(reversed(rows))


AUTUMN = [
    ("time", "@01:00, @02:00, @02:00, @03:00"),
    ("end", "@02:00, @02:00, @03:00, @04:00"),
    ("end", "@02:00, @03:00, @03:00, @04:00"),
    ("Fra;Til", "@01:00;@02:00, @02:00;@02:00, @02:00;@03:00, @03:00;@04:00"),
    ("MTU", "@01:00 - @02:00, @02:00 - @03:00, @02:00 - @03:00, @03:00 - @04:00"),
    ("MTU", "@01:00 - @02:00 (CEST), @02:00 (CEST) - @02:00 (CET), @02:00 (CET) - @03:00, @03:00"),
]
SPRING = [
    ("time", "@00:00, @01:00, @03:00, @04:00"),
    ("end", "@01:00, @02:00, @04:00, @05:00"),
    ("end", "@01:00, @03:00, @04:00, @05:00"),
    ("von;bis", "@00:00;@01:00, @01:00;@03:00, @03:00;@04:00, @04:00;@05:00"),
    ("von;bis", "@00:00;@01:00, @01:00;30.03.2024 02:00, @03:00;@04:00, @04:00;@05:00"),
]
CHANGES = [
    *((day_of("27.10.2024", stamps, header), "2024-10-26T23") for header, stamps in AUTUMN),
    *((day_of("31.03.2024", stamps, header), "2024-03-30T23") for header, stamps in SPRING),
]


@pytest.mark.parametrize("order", [str, newest_first])
@pytest.mark.parametrize(("content", "first"), CHANGES)
def test_local_time_runs_through_a_clock_change(tmp_path, content, first, order):
    found = read(tmp_path, order(content), *ROME)
    assert (found["time"][0], found["values"]) == (f"{first}:00:00Z", [1, 2, 3, 4])


@pytest.mark.parametrize("content", [CHANGES[0][0], CHANGES[len(AUTUMN)][0]])
def test_a_clock_change_without_a_zone_asks_for_one(tmp_path, content):
    assert "--timezone" in refusal(tmp_path, content)


def test_a_time_that_the_clock_skips_is_refused(tmp_path):
    content = day_of("31.03.2024", "@01:00, @02:00, @03:00")
    assert "row 3: 2024-03-31 02:00 does not exist" in refusal(tmp_path, content, *ROME)


def test_the_zone_in_a_header_outranks_the_option(tmp_path):
    content = day_of("14.05.2024", "@02:00, @03:00", "MTU (CET/CEST)")
    assert read(tmp_path, content, "--timezone", "UTC")["time"][0] == "2024-05-14T00:00:00Z"


@pytest.mark.parametrize(
    ("day", "numbers"),
    [(20241027, range(1, 26)), (20240331, range(1, 24)), (20240331, [1, 2, *range(4, 25)])],
)
def test_numbered_hours_count_from_midnight(tmp_path, day, numbers):
    rows = (f"{day};{number};{50 + index}\n" for index, number in enumerate(numbers))
    found = read(tmp_path, "Data;Ora;Prezzo\n" + "".join(rows), *ROME)
    assert found["values"] == approx([(50 + index) / 1000 for index in range(len(numbers))])


def rows_of_days(*days):
    slots = (
        f"{q // 4:02}:{q % 4 * 15:02}-{(q + 1) // 4 % 24:02}:{(q + 1) % 4 * 15:02}"
        for q in range(96)
    )
    rows = (f'"{day}";' + "".join(f'"0,{n}";' * 4 for n in hours) + "\n" for day, hours in days)
    return f"Giorno;{';'.join(slots)}\n" + "".join(rows)


def test_a_row_a_day_holds_energy(tmp_path):
    found = read(tmp_path, rows_of_days(("01/09/2024", [25] * 24), ("02/09/2024", [5] * 24)), *ROME)
    assert (found["time"][0], found["values"]) == ("2024-08-31T22:00:00Z", [1] * 24 + [2] * 24)


def test_a_clock_change_day_may_come_as_two_rows_padded_with_zeros(tmp_path):
    autumn = ("27/10/2024", [25] * 3 + [0] * 21), ("27/10/2024", [0] * 2 + [5] * 22)
    assert read(tmp_path, rows_of_days(*autumn), *ROME)["values"] == [1] * 3 + [2] * 22
    spring = ("31/03/2024", [25] * 2 + [0] * 22), ("31/03/2024", [0] * 3 + [5] * 21)
    assert read(tmp_path, rows_of_days(*spring), *ROME)["values"] == [1] * 2 + [2] * 21


def test_end_stamps_in_two_resolutions_keep_their_energy_and_their_gap(tmp_path):
    stamps = "00:30 01:00 01:30 02:00 03:00 04:00 05:00 09:00 10:00 11:00 12:00"
    rows = (f"2024-05-14T{t}:00+02:00;{100 * n}\n" for n, t in enumerate(stamps.split(), 1))
    title = "Type;Date de debut;Unite\nCourbe de charge;14/05/2024;W\nHorodate;Valeur\n"
    found = read(tmp_path, title + "".join(rows))
    assert found["time"][0] == "2024-05-13T22:00:00Z"
    assert found["values"] == [0.15, 0.35, 0.5, 0.6, 0.7, None, None, None, 0.8, 0.9, 1, 1.1]
    assert found["gaps"] == [["2024-05-14T03:00:00Z", "2024-05-14T06:00:00Z"]]


@pytest.mark.parametrize("cell", ["", "-", "n/a", "NaN", "#N/A"])
def test_a_missing_value_is_a_gap_and_not_zero(tmp_path, cell):
    assert read(tmp_path, hourly("kW", [1, cell, 3]))["values"] == [1, None, 3]


def test_a_missing_row_is_reported(tmp_path):
    content = hourly("kWh", [1, 2, 3, 4]).replace("2024-05-14T01:00Z,2\n", "")
    assert read(tmp_path, content)["values"] == [1, None, 3, 4]
    summary = invoke("sorc", "series", written(tmp_path, content)).stdout
    assert "2024-05-14T01:00:00Z to 2024-05-14T02:00:00Z" in summary
    assert "8.000 kWh" in summary


def test_prices_not_yet_published_end_the_series(tmp_path):
    found = read(tmp_path, hourly("EUR/MWh", [40, -5.5, "-", "-"]))
    assert (found["values"], found["gaps"]) == ([0.04, -0.0055], [])


def test_daily_energy_is_spread_over_the_hours_that_the_day_has(tmp_path):
    found = read(tmp_path, "day,kWh\n2024-10-26,48\n2024-10-27,25\n2024-10-28,24\n", *ROME)
    assert found["values"] == [2] * 24 + [1] * 49


def test_a_bare_list_takes_its_times_from_start_and_step(tmp_path):
    content = "   0\n  60\n\n  10\n  20\n  40\n"
    assert "--start" in refusal(tmp_path, content)
    found = read(tmp_path, content, "--start", "2024-01-01", "--step", "30min", "--unit", "l/h")
    assert (found["values"], found["unit"]) == ([30, None, 30], "l/h")


@pytest.mark.parametrize(
    ("name", "order"),
    [("{0:02}:00-{1:02}:00", -1), ("{0:02}:00", 1), ("{1:02}:00", 1), ("H{2}", 1)],
)
def test_the_columns_of_a_day_go_by_range_start_end_or_number(tmp_path, name, order):
    names = ["Day", *(name.format(hour, (hour + 1) % 24, hour + 1) for hour in range(24))]
    rows = [names, ["2024-05-14", *(str(hour % 5) for hour in range(24))]]
    found = read(tmp_path, "".join(",".join(row[::order]) + "\n" for row in rows))
    assert found["time"][0] == "2024-05-14T00:00:00Z"
    assert found["values"] == [hour % 5 for hour in range(24)]


def test_blank_readings_at_either_end_are_gaps(tmp_path):
    assert read(tmp_path, hourly("kW", ["", 1, 2, ""]))["values"] == [None, 1, 2, None]
