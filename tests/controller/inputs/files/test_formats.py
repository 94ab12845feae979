"""JSON, NEM12, xls and Open-Meteo's layouts."""

import io
import json
from datetime import datetime, time

import pytest
import xlwt

from tests.support.data_files import ROME, cured, read, refusal

TIMES = [f"2024-05-14T0{hour}:00:00Z" for hour in range(3)]
SECONDS = [1_715_644_800 + 3600 * hour for hour in range(3)]
PRICES = [0.125, 0.25, 0.5]
RECORDS = [{"time": t, "price": price} for t, price in zip(TIMES, PRICES, strict=True)]
DOCUMENTS = {
    "records": RECORDS,
    "wrapped, newest first": {"count": 3, "results": RECORDS[::-1]},
    "nested fields": [{"from": r["time"], "price": {"net": r["price"]}} for r in RECORDS],
    "intervals and units": [
        {"start_ms": s * 1000, "end_ms": (s + 3600) * 1000, "v": p * 1000, "unit": "Eur/MWh"}
        for s, p in zip(SECONDS, PRICES, strict=True)
    ],
    "lists": {"unix_seconds": SECONDS, "price": [125, 250, 500], "unit": "EUR / MWh"},
    "pairs": {"unit": "EUR/kWh", "data": list(zip(SECONDS, PRICES, strict=True))},
    "times as keys": {"price": dict(zip(TIMES, PRICES, strict=True))},
    "two days": {"home": {"today": RECORDS[:2], "tomorrow": RECORDS[2:]}},
}


@pytest.mark.parametrize("document", DOCUMENTS.values(), ids=DOCUMENTS)
def test_json_is_read_in_its_usual_shapes(tmp_path, document):
    found = read(tmp_path, json.dumps(document, indent=1))
    assert (found["time"], found["values"], found["unit"]) == (TIMES, PRICES, "per kWh")


def test_json_may_have_a_record_a_line(tmp_path):
    assert read(tmp_path, "\n".join(map(json.dumps, RECORDS)))["values"] == PRICES


@pytest.mark.parametrize(
    "document",
    [
        {"buy": RECORDS, "sell": [each | {"price": 0} for each in RECORDS]},
        [
            {"zone": "N", "data": RECORDS},
            {"zone": "S", "data": [r | {"price": 0} for r in RECORDS]},
        ],
    ],
)
def test_the_cure_chooses_among_the_series_in_json(tmp_path, document):
    assert cured(tmp_path, json.dumps(document))["values"] == PRICES


BAD_JSON = {
    "is not JSON": json.dumps(RECORDS)[:-9],
    "without times": '{"error": "quota"}',
    "nested too deeply": "[" * 100_000,
    "as many values": json.dumps({"time": TIMES, "price": PRICES[:2]}),
}


@pytest.mark.parametrize("words", BAD_JSON)
def test_bad_json_is_refused(tmp_path, words):
    assert words in refusal(tmp_path, BAD_JSON[words])


LOCAL = ["2024-05-14T08:00", "2024-05-14T09:00"]
OPEN_METEO = [
    "latitude,longitude,utc_offset_seconds,timezone\n45.1,9.2,10800,Europe/Athens\n\n"
    f"time,temperature_2m (°F),shortwave_radiation (W/m²)\n{LOCAL[0]},50,200\n{LOCAL[1]},59,400\n",
    json.dumps(
        {
            "utc_offset_seconds": 10800,
            "hourly_units": {"temperature_2m": "°F", "shortwave_radiation": "W/m²"},
            "hourly": {
                "time": LOCAL,
                "temperature_2m": [50, 59],
                "shortwave_radiation": [200, 400],
            },
        }
    ),
]


@pytest.mark.parametrize("content", OPEN_METEO, ids=["csv", "json"])
def test_open_meteo_states_its_offset_and_ends_its_hours_of_sun(tmp_path, content):
    sun, air = (read(tmp_path, content, "--column", name, *ROME) for name in ("short", "temp"))
    assert (sun["time"][0], sun["values"]) == ("2024-05-14T04:00:00Z", [200, 400])
    assert (air["time"][0], air["values"], air["unit"]) == ("2024-05-14T05:00:00Z", [10, 15], "C")


def channel(suffix, unit, minutes, value):
    day = ",".join([str(value)] * (1440 // minutes))
    return f"200,4100000001,E1B1,1,{suffix},N1,77,{unit},{minutes},\n300,20240114,{day},A,,,,\n"


def nem12(*records):
    return "100,NEM12,202401160000,FROM,TO\n" + "".join(records) + "900\n"


def test_nem12_is_in_market_time_whatever_the_zone(tmp_path):
    found = read(tmp_path, nem12(channel("E1", "WH", 5, 50)), "--timezone", "Australia/Sydney")
    assert (found["time"][0], found["values"]) == ("2024-01-13T14:00:00Z", [0.6] * 24)


def test_nem12_channels_are_chosen_or_added(tmp_path):
    kinds = ("E1", "kWh", 30, 1), ("E2", "kWh", 15, 1), ("Q1", "kVArh", 30, 3)
    content = nem12(*(channel(*kind) for kind in kinds))
    assert cured(tmp_path, content)["total"] == 48
    assert read(tmp_path, content, "--where", "E1 + E2")["values"] == [6] * 24
    assert "kvarh" in refusal(tmp_path, content, "--where", "Q1")


def test_nem12_takes_the_later_day_and_leaves_null_intervals_open(tmp_path):
    revised = channel("E1", "kWh", 30, 2).replace(",A,", ",V,") + "400,1,2,N,,\n400,3,48,A,,\n"
    assert (
        read(tmp_path, nem12(channel("E1", "kWh", 30, 1), revised))["values"] == [None] + [4] * 23
    )


@pytest.mark.parametrize("minutes", [15, 60, 0])
def test_a_nem12_day_of_the_wrong_length_is_refused(tmp_path, minutes):
    content = nem12(channel("E1", "kWh", 30, 1).replace(",30,", f",{minutes},"))
    assert "row 3: is not a whole NEM12 day" in refusal(tmp_path, content)


def xls(**sheets):
    book, content = xlwt.Workbook(), io.BytesIO()
    formats = {datetime: "YYYY-MM-DD hh:mm", time: "hh:mm"}
    for name, rows in sheets.items():
        sheet = book.add_sheet(name)
        for line, row in enumerate(rows):
            for column, cell in enumerate(row):
                style = xlwt.easyxf(num_format_str=formats.get(type(cell), "General"))
                sheet.write(line, column, cell, style)
    book.save(content)
    return content.getvalue()


def test_xls_is_read_like_xlsx(tmp_path):
    day, values = datetime.fromisoformat("2024-05-14"), [1.234, None, 987]
    one = [["Time", "kWh"], *([day.replace(hour=h), value] for h, value in enumerate(values))]
    two = [["Day", "Time", "kW"], *([day, time(hour), hour] for hour in range(3))]
    content = xls(Import=one, Export=two)
    found = cured(tmp_path, content), read(tmp_path, content, "--sheet", "export")
    assert [(each["time"], each["values"]) for each in found] == [
        (TIMES, values),
        (TIMES, [0, 1, 2]),
    ]
    assert "not an xls workbook" in refusal(tmp_path, content[:700])


def test_nem12_is_known_without_its_first_record_and_nem13_is_refused(tmp_path):
    assert read(tmp_path, "My meter\n" + channel("E1", "kWh", 30, 1))["total"] == 48
    assert "ask the retailer for NEM12" in refusal(tmp_path, nem12().replace("NEM12", "NEM13"))
