"""Real files, against the figures that their sources give."""

import csv

import numpy as np
import pytest
from pytest import approx

from controller.inputs.scenario import load_scenario
from tests.support.processes import invoke_json
from tests.support.reference import reference


def read(name, *options):
    return invoke_json("sorc", "series", reference(f"data/files/{name}"), *options)


def year_2024(column):
    with reference("data/year-2024.csv").open() as file:
        return np.array([float(row[column]) for row in csv.DictReader(file)])


@pytest.mark.parametrize(
    ("name", "global_kwh_m2", "beam_kwh_m2"),
    [("bologna.epw", 1546, 1509), ("lulea.epw", 944, 1367), ("pvgis-tmy.csv", 1436, 1592)],
)
def test_weather_has_its_yearly_sums(name, global_kwh_m2, beam_kwh_m2):
    assert sum(read(name)["values"]) / 1000 == approx(global_kwh_m2, abs=0.5)
    assert sum(read(name, "--beam-only")["values"]) / 1000 == approx(beam_kwh_m2, abs=0.5)


@pytest.mark.parametrize("name", ["pvgis-tmy.json", "pvgis-tmy.epw"])
def test_the_pvgis_formats_agree_hour_by_hour(name):
    one, other = (read(each, "--tilt", 35) for each in ("pvgis-tmy.csv", name))
    assert one["time"] == other["time"]
    assert one["values"] == approx(other["values"], abs=0.1)


@pytest.mark.parametrize(("place", "tilt"), [("bologna", 30), ("lulea", 45)])
def test_a_tilted_plane_matches_the_reference_year(place, tilt):
    found = np.array(read(f"{place}.epw", "--tilt", tilt, "--year", 2024)["values"])
    expected = year_2024(f"{place}_irradiance_w_m2")
    assert found.sum() == approx(expected.sum(), rel=0.005)
    assert np.abs(found - expected).mean() < 1


def test_smard_prices_match_the_reference_year():
    found = read("smard-2024.csv", "--column", "Nord", "--timezone", "Europe/Berlin")
    assert (found["time"][0], found["mean"]) == ("2023-12-31T23:00:00Z", approx(0.10741, abs=5e-6))
    assert found["values"] == approx(year_2024("italy_north_spot_per_kwh"))


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("entsoe-old-layout.csv", ()),
        ("entsoe-new-layout.csv", ()),
        ("gme-layout.xlsx", ("--column", "NORD", "--timezone", "Europe/Rome")),
    ],
)
def test_prices_of_the_long_day(name, options):
    found = read(name, *options)
    assert (found["time"][0], found["unit"]) == ("2024-10-26T22:00:00Z", "per kWh")
    assert (len(found["values"]), np.mean(found["values"])) == (25, approx(0.07382))


@pytest.mark.parametrize(
    ("name", "hours", "kwh"),
    [
        ("elhub-2024-03.csv", 743, 626.99),
        ("elhub-2024-10.csv", 745, 531.93),
        ("e-distribuzione-2024-09.csv", 720, 269.281),
    ],
)
def test_meters_keep_their_energy(name, hours, kwh):
    values = read(name, "--timezone", "Europe/Oslo")["values"]
    assert (len(values), sum(values)) == (hours, approx(kwh))


def test_a_counter_keeps_its_rise():
    found = read("homewizard-2022-09.csv", "--column", "import t1")
    assert (found["total"], found["gaps"]) == (approx(855.816), [])


def test_end_stamps_in_watts_with_a_missing_day():
    found = read("enedis.csv")
    assert (found["time"][0], found["values"][0]) == ("2022-10-23T22:00:00Z", 0.269)
    assert found["gaps"] == [
        ["2023-01-10T22:00:00Z", "2023-01-11T22:00:00Z"],
        ["2023-03-17T22:00:00Z", "2023-03-17T23:00:00Z"],
    ]


def test_hot_water_is_200_litres_a_day():
    found = read("hot-water-200l.txt", "--start", "2025-01-01", "--step", "15min", "--unit", "l/h")
    assert (len(found["values"]), found["total"] / 365) == (8760, approx(200, rel=0.01))


def test_a_tidy_file_comes_out_digit_for_digit():
    dairy = load_scenario(reference("cases/community.toml")).members[0]
    assert (dairy.sources["demand_kw"].series.values == year_2024("plant_a") * 5).all()
    assert (
        dairy.sources["irradiance_w_m2"].series.values == year_2024("bologna_irradiance_w_m2")
    ).all()
    assert (
        dairy.sources["buy_per_kwh"].series.values == year_2024("italy_north_spot_per_kwh") + 0.12
    ).all()
