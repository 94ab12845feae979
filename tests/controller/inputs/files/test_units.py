"""Units, counters, and the quantity that a scenario wants."""

import subprocess
import sys

import numpy as np
import pytest
from pytest import approx

from controller.runtime.errors import InputError
from tests.support.data_files import hourly, read, refusal, written
from tests.support.scenarios import scenario, write_scenario

HOURS_S = 1_715_644_800 + 3600 * np.arange(3.0)


@pytest.mark.parametrize(
    ("header", "value", "unit"),
    [
        ("load_w", 0.003, "kW"),
        ("Leistung [MW]", 3000, "kW"),
        ("KWH 30 Forbruk", 6, "kW"),
        ("PV 5 kW (Wh)", 0.006, "kW"),
        ("Energy (k Wh)", 6, "kW"),
        ("Energy (kW h)", 6, "kW"),
        ("home_c", 3, "kW"),
        ("Price [EUR/MWh]", 0.003, "per kWh"),
        ("price_eur_mwh", 0.003, "per kWh"),
        ("Preis (ct/kWh)", 0.03, "per kWh"),
        ("øre/kWh", 0.03, "per kWh"),
        ("spot_per_kwh", 3, "per kWh"),
        ("GHI (W/m²)", 3, "W/m2"),
        ("sun (Wh/m2)", 6, "W/m2"),
        ("air_c", 3, "C"),
        ("draw (l/min)", 180, "l/h"),
    ],
)
def test_the_header_gives_the_unit(tmp_path, header, value, unit):
    found = read(tmp_path, f"time,{header}\n2024-05-14T00:00Z,4\n2024-05-14T00:30Z,2\n")
    assert (found["values"], found["unit"]) == ([value], unit)


def test_a_column_of_units_gives_the_unit(tmp_path):
    assert read(tmp_path, hourly("Volume,Unit", ["500,Wh", "250,Wh"]))["values"] == [0.5, 0.25]


def test_a_counter_gives_its_rise(tmp_path):
    found = read(tmp_path, hourly("Import kWh", [8350.25, 8351.25, 8351.25, 8353.75]))
    assert (found["values"], found["total"]) == ([1, 0, 2.5], 3.5)


@pytest.mark.parametrize(
    ("readings", "values"),
    [
        ([900, 901, 0, 0, 904, 906], [1, None, None, None, 2]),
        ([900, 901, 2, 5], [1, None, 3]),
        ([900, 901, "", 905, 907], [1, None, None, 2]),
    ],
)
def test_a_counter_that_drops_out_or_is_replaced_leaves_a_gap(tmp_path, readings, values):
    assert read(tmp_path, hourly("kWh", readings), "--counter")["values"] == values


def test_values_that_may_be_a_counter_need_the_option(tmp_path):
    content = hourly("kWh", range(40))
    assert "--no-counter" in refusal(tmp_path, content)
    assert read(tmp_path, content, "--counter")["values"] == [1] * 39
    assert read(tmp_path, content, "--no-counter")["values"] == list(range(40))


def test_a_scenario_takes_the_only_column_of_the_wanted_quantity(tmp_path):
    written(tmp_path, hourly("Load (W),Price (EUR/MWh)", ["500,80", "700,90"]))
    site = {"name": "a", "demand_kw": {"file": "data.csv"}}
    grid = {"buy_per_kwh": {"file": "data.csv", "scale": 2, "offset": 0.1}}
    (member,) = scenario(tmp_path, site, grid=grid).members
    assert member.sources["demand_kw"].over(HOURS_S) == approx([0.5, 0.7])
    assert member.sources["buy_per_kwh"].over(HOURS_S) == approx([0.26, 0.28])


def test_a_scale_may_convert_prices_that_have_no_unit(tmp_path):
    written(tmp_path, hourly("price", [80, 90]))
    (member,) = scenario(
        tmp_path, grid={"buy_per_kwh": {"file": "data.csv", "scale": 1e-3}}
    ).members
    assert member.sources["buy_per_kwh"].over(HOURS_S) == approx([0.08, 0.09])


@pytest.mark.parametrize("header", ["Price (EUR/MWh)", "Reactive (kvarh)", "sun_w_m2"])
def test_a_unit_that_contradicts_the_key_is_an_error(tmp_path, header):
    written(tmp_path, hourly(header, [1, 2]))
    with pytest.raises(InputError, match=r"demand_kw.*data.csv.*but kW is needed"):
        scenario(tmp_path, {"name": "a", "demand_kw": {"file": "data.csv"}})


def test_a_csv_file_loads_no_heavy_library(tmp_path):
    written(tmp_path, hourly("load", [1, 2]))
    path = write_scenario(tmp_path, {"name": "a", "demand_kw": {"file": "data.csv"}})
    script = (
        "import pathlib, sys; from controller.inputs.scenario import load_scenario;"
        "load_scenario(pathlib.Path(sys.argv[1]));"
        "assert not {'pandas', 'pvlib', 'openpyxl'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script, path], check=True)
