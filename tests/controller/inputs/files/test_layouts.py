"""Headers, totals and stamps that mislead, and the cures that messages give."""

import pytest

from tests.support.data_files import cured, cures, hourly, quarters, read, refusal, written
from tests.support.processes import invoke
from tests.support.scenarios import write_scenario

AMOUNTS = [0.25, 0.5, 0.125, 0.375]
LONG = "AT00" + "7" * 29 + " - Verbrauch (Messung, 01.01.2024 - 01.07.2024)"
HEADERS = {
    "note under it": ("Zeit;Obis;Wert (kWh)\nZählpunkt: AT007;;", "{start};1.8.0;{0}", ()),
    "customer number": ("Anlage;Beginn;Menge;Einheit", "40000017;{start};{0};KWH", ()),
    "names above kinds": (
        "Logger|1\n;WR;WR\n;Total.Out;Phase.Out\n;Counter;Analog\nhh:mm;[kWh];[kWh]",
        "{start};{0};1",
        ("--column", "Total.Out"),
    ),
    "groups above units": (
        ";Roof;Barn\nZeit;Yield;Yield\n;kWh;kWh",
        "{start};1;{0}",
        ("--column", "Barn"),
    ),
    **{phase: (f"Zeit;Energy kWh ({phase})", "{start};{0}", ()) for phase in "ABC"},
}


@pytest.mark.parametrize(("header", "row", "options"), HEADERS.values(), ids=HEADERS)
def test_the_names_and_the_unit_are_found(tmp_path, header, row, options):
    found = read(tmp_path, quarters(header, row, AMOUNTS), *options)
    assert (found["values"], found["total_unit"]) == ([1.25], "kWh")


@pytest.mark.parametrize(
    ("header", "row"),
    [
        (f"Zeit;{LONG} (Bezug kWh);{LONG} (Einspeisung kWh)", "{start};{0};1"),
        (f"Zeit;Bezug kWh {LONG};Einspeisung kWh {LONG}", "{start};{0};1"),
        (f"Zeit;{LONG} a kWh {LONG};{LONG} b kWh {LONG}", "{start};{0};1"),
        ("Zeit;kWh;kWh", "{start};{0};1"),
        ("Zeit;Energy (A)", "{start};{0}"),
        ("Report in kWh\nor in MW\nZeit;Menge", "{start};1.25"),
        ("Zeit;Menge;Unit", "{start};{0};kWh\n{start};{0};kvarh"),
    ],
)
def test_following_the_cure_reads_the_file_right(tmp_path, header, row):
    assert cured(tmp_path, quarters(header, row, AMOUNTS))["values"] == [1.25]


def test_the_cures_for_times_work(tmp_path):
    autumn = "time,kW\n" + "".join(f"2024-10-27 0{hour}:00,1\n" for hour in (1, 2, 2, 3))
    assert cured(tmp_path, autumn)["values"] == [1] * 4
    skipped = "time,kW\n2024-03-31 01:00,1\n2024-03-31 02:00,2\n"
    assert cured(tmp_path, skipped, "--timezone", "Europe/Rome")["values"] == [1, 2]
    start, step = cures(refusal(tmp_path, "1\n2\n1\n2\n"))
    assert read(tmp_path, "1\n2\n1\n2\n", *start, *step)["values"] == [1.5]


def test_the_cure_for_garbled_names_works(tmp_path):
    content = hourly("Spotřeba kW,Výroba kW", ["1,2"] * 2).encode("cp1250")
    assert cured(tmp_path, content, "--column", "Spotřeba")["values"] == [1, 1]


@pytest.mark.parametrize("day", ["2024-03-31", "2024-10-27"])
def test_rows_in_utc_may_repeat_on_the_night_of_a_clock_change(tmp_path, day):
    content = "Time UTC,kW\n" + "".join(f"{day} 0{h}:00,{h}\n" for h in (0, 1, 2, 1, 2))
    assert read(tmp_path, content)["values"] == [0, 1, 2]
    assert "--timezone" not in refusal(tmp_path, content + f"{day} 01:00,9\n")


def test_a_title_may_state_the_zone(tmp_path):
    content = quarters("Time zone: Europe/Athens\nZeit;kWh", "{start};{0}", AMOUNTS)
    assert read(tmp_path, content)["time"] == ["2024-05-13T21:00:00Z"]


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("closes", [True, False])
def test_a_midnight_after_the_evening_of_its_date_closes_that_day(tmp_path, order, closes):
    hours = [*range(1, 24), 0] if closes else range(24)
    rows = [f"{day}/05/2024 {h:02}:00,{1 if h else day}\n" for day in (14, 15) for h in hours]
    found = read(tmp_path, "date,kWh\n" + "".join(rows[::order]))
    assert found["time"][0] == "2024-05-14T00:00:00Z"
    assert found["values"][23 if closes else 0 :: 24] == [14, 15]


@pytest.mark.parametrize("first", [0, 4])
@pytest.mark.parametrize("place", ["{total}{rows}", "{rows}{total}"])
def test_a_row_that_totals_the_day_is_left_out(tmp_path, place, first):
    rows = quarters("", "{start};{end};{0}", AMOUNTS, first)
    total = "14.05.2024 00:00;15.05.2024 00:00;1.25\n"
    found = read(tmp_path, "Von;Bis;kWh\n" + place.format(total=total, rows=rows))
    assert (found["values"], found["gaps"]) == ([1.25], [])


def test_a_total_in_place_of_the_clock_is_left_out(tmp_path):
    rows = (f"14.05.2024;{cells}\n" for cells in ("00:00;1", "01:00;2", "Summe;3"))
    assert read(tmp_path, "Datum;Uhrzeit;kWh\n" + "".join(rows))["values"] == [1, 2]


def test_the_last_of_prices_that_leave_out_repeats_fills_no_unpublished_hour(tmp_path):
    rows = (f"2024-05-14T{hour:02}:00Z,{hour}\n" for hour in (0, 3, 8))
    found = read(tmp_path, "time,price per kWh\n" + "".join(rows), "--step", "24h")
    assert found["values"] == [0] * 3 + [3] * 5 + [8]


def test_daily_prices_keep_their_last_day(tmp_path):
    content = "day,price per kWh\n2024-05-14,1\n2024-05-15,2\n"
    assert read(tmp_path, content, "--step", "24h")["values"] == [1] * 24 + [2] * 24


@pytest.mark.parametrize("command", [("check",), ("plan", "--start", "2024-05-14", "--json")])
def test_an_assumed_unit_is_reported_once_until_it_is_set(tmp_path, command):
    written(tmp_path, hourly("load", [1, 2] * 36))

    def run(**keys):
        sites = ({"name": name, "demand_kw": {"file": "data.csv", **keys}} for name in "ab")
        result = invoke("sorc", command[0], write_scenario(tmp_path, *sites), *command[1:])
        assert (result.exit_code, "no unit" in result.stdout) == (0, False), result.output
        return result.stderr

    warning = run()
    assert warning.count("'load' states no unit, so it is taken as kW") == 1
    assert "no unit" not in run(unit=cures(warning)[0][1])


def test_one_day_with_a_broken_end_is_read_by_its_starts(tmp_path):
    ends = "14.05.2024", "", "14.05.2024"
    rows = (f"14.05.2024;0{hour}:00;{end};0{hour + 1}:00;1\n" for hour, end in enumerate(ends))
    assert read(tmp_path, "Von;Zeit;Bis;Uhr;kW\n" + "".join(rows))["values"] == [1] * 3
