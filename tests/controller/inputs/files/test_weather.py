"""A made-up year at 45 N 8 E in each format: sun from 11:00 to 12:00 UTC, and nothing else."""

import json
from datetime import datetime, timedelta

import numpy as np
import pytest
from pytest import approx

from controller.inputs.config import read_tables
from controller.inputs.scenario.sources import SourceReader
from controller.inputs.scenario.tables import ScenarioTables
from controller.runtime.quantities import IRRADIANCE, TEMPERATURE
from controller.runtime.series_keys import FileSeries
from tests.support.data_files import read, refusal, written
from tests.support.scenarios import write_scenario

HOURS = [datetime.fromisoformat("2019-01-01") + timedelta(hours=hour) for hour in range(8760)]
EQUINOX_NOON = "2025-03-20T11:00:00Z"


def sun(hour, noon):
    """Global, beam and diffuse."""
    return (666, 800, 100) if hour.hour == noon else (0, 0, 0)


def epw(noon=12, comment=""):
    head = "LOCATION,Somewhere,-,ITA,made up,0,45.0,8.0,1.0,250\n" + "NOTHING,0\n" * 5
    rows = (
        f"{t.year},{t.month},{t.day},{t.hour + 1},60,?,{t.month},0,0,0,0,0,0,"
        + ",".join(map(str, sun(t, noon) + (0,) * 19))
        for t in HOURS
    )
    return f"{head}COMMENTS 2,{comment}\nDATA PERIODS,1\n" + "\n".join(rows)


def tmy3():
    head = (
        '1,"SOMEWHERE, FAR",XX,1.0,45.0,8.0,250\nDate (MM/DD/YYYY),Time (HH:MM),ETR (W/m^2),'
        "GHI (W/m^2),DNI (W/m^2),DHI (W/m^2),Dry-bulb (C)\n"
    )
    row = "{0:%m/%d}/1988,{1:02}:00,0,{2},{3},{4},{0.month}\n"
    return head + "".join(row.format(t, t.hour + 1, *sun(t, 12)) for t in HOURS)


PVGIS_NAMES = ["time(UTC)", "T2m", "G(h)", "Gb(n)", "Gd(h)"]
PVGIS_ROWS = [(f"{t:%Y%m%d:%H%M}", t.month, *sun(t, 11)) for t in HOURS]


def pvgis_csv():
    head = "Latitude (decimal degrees): 45\nLongitude (decimal degrees): 8\nElevation (m): 250\n"
    rows = [("month", "year"), *((n, 2019) for n in range(1, 13)), PVGIS_NAMES, *PVGIS_ROWS]
    return head + "".join(",".join(map(str, row)) + "\r\n" for row in rows)


def pvgis_json():
    rows = [dict(zip(PVGIS_NAMES, row, strict=True)) for row in PVGIS_ROWS]
    inputs = {"location": {"latitude": 45, "longitude": 8}}
    outputs = {"months_selected": [], "tmy_hourly": rows}
    return json.dumps({"inputs": inputs, "outputs": outputs, "meta": {"inputs": {}}})


def pvgis_epw():
    return epw(noon=11, comment="Irradiance Time Offset (h):-0.5")


def at_noon(found):
    return found["values"][found["time"].index(EQUINOX_NOON)]


@pytest.mark.parametrize("layout", [epw, tmy3, pvgis_csv, pvgis_json, pvgis_epw])
def test_each_format_puts_the_sun_in_the_same_hour(tmp_path, layout):
    found = read(tmp_path, layout())
    assert (found["unit"], len(found["values"]), found["gaps"]) == ("W/m2", 8760, [])
    assert (at_noon(found), found["total"]) == (666, approx(365 * 0.666))
    assert at_noon(read(tmp_path, layout(), "--tilt", 45, "--beam-only")) == approx(800, abs=1)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ("--column beam", 800),
        ("--column temp", 3),
        ("--beam-only", 800),
        ("--tilt 0", 666),
        ("--tilt 45", 800 + 100 * 0.854 + 666 * 0.2 * 0.146),
        ("--tilt 90 --azimuth 0 --beam-only", 0),
        ("--tracking two-axis --beam-only", 800),
        ("--tracking one-axis --beam-only", 566),
        ("--tracking one-axis --azimuth 90 --beam-only", 800),
    ],
)
def test_the_equinox_sun_at_noon_falls_on_each_plane_as_geometry_says(tmp_path, options, expected):
    assert at_noon(read(tmp_path, epw(), *options.split())) == approx(expected, rel=0.005)


def test_a_missing_value_is_a_gap(tmp_path):
    found = read(tmp_path, epw().replace("666,800", "9999,9999", 1), "--tilt", 30)
    assert found["gaps"] == [["2025-01-01T11:00:00Z", "2025-01-01T12:00:00Z"]]


def test_a_damaged_file_is_refused(tmp_path):
    assert "PVGIS format" in refusal(tmp_path, pvgis_csv()[:5000])
    assert "EPW format" in refusal(tmp_path, epw().replace("45.0", "north"))


def test_a_concentrating_collector_gets_the_beam_unless_its_keys_say_otherwise(tmp_path):
    written(tmp_path, epw(), "year.epw")
    path = write_scenario(tmp_path)
    reader = SourceReader(path, read_tables(path, ScenarioTables))
    noon_s = datetime.fromisoformat(EQUINOX_NOON).timestamp() + np.array([0, 3600])

    def value(quantity=IRRADIANCE, asked=False, **keys):
        given = FileSeries(file="year.epw", **keys)
        return reader.source("key", given, quantity, beam_only=asked).over(noon_s)[0]

    assert (value(), value(asked=True), value(asked=True, beam_only=False)) == (666, 800, 666)
    assert value(TEMPERATURE) == 3
