"""The same three hours, as people and programs save them."""

import pytest
from pytest import approx

from tests.support.data_files import hourly, read, refusal

CLEAN = "time,load (kW)\n2024-05-14 00:00,1.5\n2024-05-14 01:00,1234.5\n2024-05-14 02:00,3\n"
HEADER, *ROWS = CLEAN.splitlines(keepends=True)
BODY = "".join(ROWS)
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def stamped(spelling, header="time"):
    stamps = (spelling.format(h=hour, e=hour + 1, h12=hour or 12) for hour in range(3))
    rows = (f"{stamp};{value}\n" for stamp, value in zip(stamps, (1.5, 1234.5, 3), strict=True))
    return f"{header};load (kW)\n" + "".join(rows)


SAME = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "code page": CLEAN.replace("load", "Zähler").encode("cp1252"),
    "old line ends": CLEAN.replace("\n", "\r"),
    "decimal commas": GERMAN,
    "thousands points": GERMAN.replace("1234", "1.234"),
    "thousands spaces": GERMAN.replace("1234", "1\u00a0234"),
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"'),
    "bars": CLEAN.replace(",", "|"),
    "declared separator": "sep=;\n" + GERMAN,
    "title": "My meter\nFrom,2024-05-14\nTo,2024-05-15\nTotal,12 kWh\n\n" + CLEAN,
    "empty rows and a total": CLEAN.replace("\n", "\n,\n") + "Total,1239\n",
    "capitals": CLEAN.upper(),
    "row of units": "time,load\n,kW\n" + BODY,
    "units in cells": "time,load\n" + BODY.replace("\n", " kW\n"),
    "no header": BODY,
    "title and no header": "My meter\n" + BODY,
    "newest first": HEADER + "".join(reversed(ROWS)),
    "joined exports that overlap": HEADER + ROWS[0] + ROWS[1] + HEADER + ROWS[1] + ROWS[2],
    "dots": stamped("14.05.2024 0{h}:00"),
    "short year": stamped("14.5.24 {h}:00"),
    "day first": stamped("14/05/2024 0{h}:00:00"),
    "month first": stamped("5/14/2024 {h12}:00 AM"),
    "month name": stamped("14 mag 2024 0{h}:00"),
    "weekday": stamped("Tue, May 14, 2024 0{h}:00"),
    "compact": stamped("202405140{h}00"),
    "offset": stamped("2024-05-14 0{e}:00:00.000+0100"),
    "zone in the cells": stamped("14.05.2024 0{e}:00 CET"),
    "zone in the header": stamped("2024-05-14 0{e}:00", "time (UTC+1)"),
    "interval": stamped("14.05.2024 0{h}:00 - 14.05.2024 0{e}:00"),
    "short interval": stamped("2024-05-14 0{h}:00-0{e}:00"),
    "end in the header": stamped("2024-05-14 0{e}:00", "Interval end"),
    "end before start": stamped("2024-05-14 0{e}:00;2024-05-14 0{h}:00", "To;From"),
    "inclusive end": stamped("2024-05-14 0{h}:00;2024-05-14 0{h}:59", "From;To"),
    "date and time": stamped("14.05.2024;0{h}:00", "Datum;Uhrzeit"),
    "date and two times": stamped("14.05.2024;0{h}:00;0{e}:00", "Datum;von;bis"),
    "date and hour range": stamped("14.05.2024;0{h} - 0{e}", "Date;Hours"),
    "hours from 0": stamped("14.05.2024;{h}", "Date;Hour"),
    "hours from 1": stamped("20240514;{e}", "Data;Ora"),
    "units under hour numbers": stamped("20240514;{e}", "Data;Ora").replace("\n", "\n;-;kW\n", 1),
    "serial days": "date,kW\n45426,1.5\n45426.04167,1234.5\n45426.08333,3\n",
    "unix time": "timestamp,kW\n1715644800,1.5\n1715648400,1234.5\n1715652000,3\n",
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_an_ordinary_file_reads_like_a_clean_one(tmp_path, content):
    found = read(tmp_path, content)
    assert found["time"] == [f"2024-05-14T0{hour}:00:00Z" for hour in range(3)]
    assert (found["values"], found["unit"]) == ([1.5, 1234.5, 3], "kW")


AMBIGUOUS = [
    ("time,kW\n01/02/2024 00:00,1\n01/02/2024 01:00,2\n", "--dates", "day-first", [1, 2]),
    (hourly("kW", ['"1,234"', '"2,345"']), "--decimal", "comma", [1.234, 2.345]),
    (hourly("a,b", ["1,2", "3,4"]), "--column", "b", [2, 4]),
    (hourly("price", [80, 90]), "--unit", "EUR/MWh", [0.08, 0.09]),
    ("date,hour,kW\n2024-05-14,6,1\n2024-05-14,7,2\n", "--stamps", "end", [1, 2]),
    (hourly("kW", [4]), "--step", "2h", [4, 4]),
]


@pytest.mark.parametrize(("content", "flag", "value", "values"), AMBIGUOUS)
def test_an_ambiguous_file_names_the_option_that_settles_it(tmp_path, content, flag, value, values):
    message = refusal(tmp_path, content)
    assert flag in message
    assert f"{flag[2:]} = " in message
    assert read(tmp_path, content, flag, value)["values"] == approx(values)


BAD = {
    "is empty": "",
    "no rows of data": HEADER,
    "row 3: 'load (kW)' needs a number": CLEAN.replace("1234.5", "about 7"),
    "not 'inf'": CLEAN.replace("1234.5", "inf"),
    "row 2: '2024-05-34 00:00' is not a time": CLEAN.replace("14 00", "34 00"),
    "row 3: 'soon' is not a time": CLEAN.replace("2024-05-14 01:00", "soon"),
    "row 4: '0024-05-14 02:00' is not a time": CLEAN.replace("2024-05-14 02", "0024-05-14 02"),
    "also the time of row 3": CLEAN.replace("02:00", "01:00"),
    "row 2: has more cells": CLEAN.replace(".", ","),
    "has no values": "time,load\n2024-05-14,-\n2024-05-15,-\n",
    "is not text": bytes(range(256)) * 20,
    "xls workbook": b"\xd0\xcf\x11\xe0" + bytes(100),
    "limit of 2,000,000 rows": "1\n" * 2_000_001,
}


@pytest.mark.parametrize("words", BAD)
def test_a_bad_file_is_refused_with_its_name_and_the_row(tmp_path, words):
    options = ("--column", "load") if words == "has no values" else ()
    message = refusal(tmp_path, BAD[words], *options)
    assert "data.csv" in message
    assert words in message


def test_days_that_follow_each_other_settle_the_order_of_day_and_month(tmp_path):
    found = read(tmp_path, "time,kW\n02/01/2024 23:00,1\n02/02/2024 00:00,2\n")
    assert found["time"][0] == "2024-02-01T23:00:00Z"


def test_a_column_goes_by_any_unambiguous_part_of_its_name(tmp_path):
    content = hourly(
        "Österreich [€/MWh],Italien (Nord) [€/MWh],Italien (Süd) [€/MWh]", ["1,2,3"] * 2
    )
    assert read(tmp_path, content, "--column", "NORD")["values"] == [0.002] * 2
    assert read(tmp_path, content, "--column", "oster")["values"] == [0.001] * 2
    assert "'italien' fits 2 columns" in refusal(tmp_path, content, "--column", "italien")


def test_a_bad_option_is_named(tmp_path):
    assert "Europe/Rome" in refusal(tmp_path, CLEAN, "--timezone", "Europe/Rom")
    assert "--stamps" in refusal(tmp_path, CLEAN, "--stamps", "middle")
    assert "--encoding" in refusal(tmp_path, CLEAN, "--encoding", "latin-99")
    assert "leave out tilt" in refusal(tmp_path, CLEAN, "--tilt", 30)
