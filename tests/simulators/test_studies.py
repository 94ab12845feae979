"""Each study runs and points the way that physics says, on generated data and on users' files."""

import csv
from datetime import UTC, datetime, timedelta
from importlib.resources import files
from itertools import pairwise

import numpy as np
import pytest

from simulators.studies import house_plant, micro_plant
from simulators.studies.catalogue import STUDIES
from tests.support.browser import chromium, errors, texts
from tests.support.processes import invoke, invoke_json

GREENSBORO = files("pvlib").joinpath("data", "723170TYA.CSV")
SUN_W_M2 = [0] * 6 + [100, 300, 500, 700, 900, 1000, 1000, 900, 700, 500, 300, 100] + [0] * 6


def tables(*arguments):
    return invoke_json("sorc-sim", "study", *arguments)["tables"]


def by(key, rows):
    return {row[key]: row for row in rows}


def refusal(*arguments):
    result = invoke("sorc-sim", "study", *arguments, "--json")
    assert (result.exit_code, result.stdout) == (2, "")
    return result.stderr


def export(path, columns, first_day=14, days=2, stamp="%Y-%m-%dT%H:%MZ"):
    """Each column is a number, or a day's 24 values."""
    start = datetime(2024, 5, first_day, tzinfo=UTC)
    rows = [["time", *columns]]
    for hour in range(24 * days):
        values = (np.broadcast_to(each, 24)[hour % 24] for each in columns.values())
        rows.append([(start + timedelta(hours=hour)).strftime(stamp), *map(str, values)])
    path.write_text("".join(",".join(row) + "\n" for row in rows))
    return path


@pytest.fixture
def sun(tmp_path):
    return export(tmp_path / "sun.csv", {"irradiance W/m2": SUN_W_M2})


def test_without_a_name_the_studies_are_listed():
    listed = invoke_json("sorc-sim", "study")["studies"]
    assert [each["name"] for each in listed] == [study.name for study in STUDIES]
    assert "heat-network" in invoke("sorc-sim", "study").stdout


def test_the_alcohols_need_the_least_flow_and_output_follows_efficiency(sun):
    rows = tables("fluids", "--weather", sun)["fluids"]
    by_flow = [row["fluid"] for row in sorted(rows, key=lambda row: row["mass_flow_kg_s"])]
    assert (len(rows), by_flow[:3]) == (9, ["Methanol", "Ethanol", "Cyclohexane"])
    made = [row["made_kwh"] for row in sorted(rows, key=lambda row: row["efficiency_percent"])]
    assert made == sorted(made)


def test_a_larger_plant_saves_more_but_less_for_each_kw(sun):
    rows = tables("orc-size", "--weather", sun)["sizes"]
    gains = [(a["cost"] - b["cost"]) / (b["orc_kw"] - a["orc_kw"]) for a, b in pairwise(rows)]
    assert min(gains) >= -1e-6
    assert gains[-1] < gains[0] / 4
    assert rows[-1]["cost_with_export"] < 0 <= rows[-1]["cost"]


def test_concentrating_collectors_get_only_the_beam_of_a_weather_file():
    rows = by("collector", tables("collectors", "--weather", GREENSBORO)["collectors"])
    assert rows["ETC"]["same_sun_kwh"] > rows["PTC"]["same_sun_kwh"] > rows["FPC"]["same_sun_kwh"]
    assert rows["FPC"]["own_sun_kwh"] == pytest.approx(rows["FPC"]["same_sun_kwh"])
    assert rows["LFR"]["own_sun_kwh"] < rows["LFR"]["same_sun_kwh"]


def test_generated_tromso_has_a_polar_night_and_says_that_it_is_generated(tmp_path):
    found = invoke_json("sorc-sim", "study", "places", "--report", tmp_path)
    bologna, tromso = found["tables"]["places"]
    assert (bologna["place"], tromso["place"]) == ("Bologna (generated)", "Tromsø (generated)")
    assert bologna["saving_percent"] > tromso["saving_percent"] > 0
    december = found["tables"]["weeks"][-1]
    assert (december["week"], december["made_kwh"]) == ("7 days from 2025-12-15", 0)
    assert all("generated" in line for line in found["inputs"])
    rows = list(csv.DictReader((tmp_path / "weeks.csv").read_text("utf-8").splitlines()))
    assert len(rows) == 12
    assert all("generated" in row["inputs"] for row in rows)


@pytest.mark.long
def test_a_report_shows_its_charts_and_tables(tmp_path, sun):
    result = invoke("sorc-sim", "study", "pv-hosting", "--weather", sun, "--report", tmp_path)
    assert "report.html" in result.stdout
    with chromium((tmp_path / "report.html").as_uri()) as browser:
        assert texts(browser, ".legendtext") == ["Curtailed, kWh", "With the store, kWh"]
        assert len(texts(browser, "tbody tr")) == 7
        assert not errors(browser)


def test_users_files_set_the_places_the_demand_and_the_prices(tmp_path, sun):
    dark = export(tmp_path / "dark.csv", {"irradiance W/m2": 0})
    meter = export(tmp_path / "meter.csv", {"shop: kW": 3, "barn kW": 1})
    prices = export(tmp_path / "prices.csv", {"price": 100})
    given = ("--weather", sun, "--weather", dark, "--demand", f"{meter}:shop: kW", "--fees", 0.1)
    given += ("--prices", f"{{ file = '{prices}', unit = 'EUR/MWh' }}")
    sunny, dull = tables("places", *given)["places"]
    assert (sunny["place"], sunny["sun_kwh_m2"]) == ("sun.csv", pytest.approx(14))
    assert dull["cost"] == pytest.approx(48 * 3 * 0.2)
    assert sunny["cost"] == pytest.approx(dull["cost"] - 0.2 * sunny["made_kwh"])
    assert sunny["made_kwh"] == pytest.approx(2 * sum(2 * min(w / 800, 1) for w in SUN_W_M2))


def test_a_day_with_a_gap_is_left_out_and_times_are_in_the_zone_given(tmp_path, sun):
    meter = export(tmp_path / "meter.csv", {"load kW": 1}, 13, days=4, stamp="%Y-%m-%d %H:%M")
    given = ("pv-hosting", "--weather", sun, "--demand", meter)
    shifted = invoke_json("sorc-sim", "study", *given, "--timezone", "Europe/Rome")
    assert shifted["notes"][0] == "Period: 1 day from 2024-05-15."
    meter.write_text(meter.read_text().replace("2024-05-15 09:00,1", "2024-05-15 09:00,"))
    printed = invoke("sorc-sim", "study", *given).stdout
    assert "Period: 1 day from 2024-05-14." in printed
    assert "add --report FOLDER" in printed


def test_trading_saves_the_fees_on_what_is_traded(sun):
    some, every = tables("communities", "--weather", sun)["communities"]
    assert every["alone_percent"] > some["alone_percent"] > 0
    for row in (some, every):
        gain = (row["trading_percent"] - row["alone_percent"]) / 100 * row["grid_only_cost"]
        assert gain == pytest.approx(0.12 * row["traded_kwh"], rel=1e-3)
        assert gain > 0


@pytest.mark.long
def test_tanks_add_output_and_no_heat_goes_missing():
    rows = tables("tank-and-field")["sizes"]
    for row in rows:
        left_kwh = row["sun_kwh"] - row["used_kwh"] - row["spilled_kwh"]
        assert -1e-6 <= left_kwh <= row["tank_litres"] * 2 * 4.2 / 3600 + 1e-6
    none, _, paper, _, most = (row["made_kwh"] for row in rows if row["area_m2"] == 32.25)
    assert paper - none > 5 * (most - paper) > 0


def test_the_papers_field_gives_its_design_heat():
    assert micro_plant.flat_plates(32.25).heat_kw(800.0, 20.0) == pytest.approx(16.2, abs=0.05)


@pytest.mark.long
def test_thinner_vapour_and_more_superheat_lower_the_power_of_the_same_machine():
    found = tables("low-gwp")
    rows = by("fluid", found["fluids"])
    assert rows["R134a"]["own_machine_kwh"] == rows["R134a"]["drop_in_kwh"] > 0
    assert rows["R1234ze(E)"]["drop_in_kw"] < 0.9 * rows["R134a"]["drop_in_kw"]
    losses = [1 - row["drop_in_kwh"] / rows["R134a"]["drop_in_kwh"] for row in found["fluids"][1:]]
    assert (min(losses), max(losses)) == pytest.approx((0.15, 0.53), abs=0.05)
    assert all(row["sorc_worth"] > row["rule_worth"] for row in found["controller"])


@pytest.mark.long
def test_splitting_pays_on_the_papers_points_but_not_with_a_no_load_heat(sun):
    found = tables("split-discharge", "--weather", sun)
    rows = found["discharge"]
    assert [row["machine"] for row in found["controller"] if row["sorc_kwh"] > 0] == [
        "Table 3",
        "detailed",
    ]
    assert len(rows) == 8
    assert all((row["gain_percent"] > 0) == (row["machine"] == "Table 3") for row in rows)


def test_the_house_plant_takes_only_what_the_sun_has_left_above_the_stop():
    control = house_plant.Control("Table 3", 90.0, 150.0, house_plant.FLASH_KW)
    sun, air, nothing = np.array(SUN_W_M2, dtype=float), np.full(24, 20.0), np.zeros(24)
    account = house_plant.operate(control, sun, air, nothing)
    field = micro_plant.flat_plates(15.0)
    least_kwh, most_kwh = (field.heat_kw(sun, air, inlet_c).sum() for inlet_c in (92.0, 60.0))
    assert least_kwh - 14 < account.heat_kwh < most_kwh - 12  # Warming the tank takes 12 to 14.
    dark = house_plant.operate(control, nothing, air, np.full(24, 10.0))
    assert (dark.net_kwh, dark.backup_kwh) == (0, pytest.approx(240 * 35 / 860, rel=0.01))


def test_the_store_takes_up_pv_that_would_be_curtailed_but_costs_while_idle():
    rows = tables("pv-hosting")["hosting"]
    assert all(row["curtailed_with_store_kwh"] <= row["curtailed_kwh"] + 1e-3 for row in rows)
    assert rows[-1]["curtailed_with_store_kwh"] < 0.7 * rows[-1]["curtailed_kwh"]
    assert rows[0]["cost_with_store"] > rows[0]["cost"]
    assert rows[-1]["cost_with_store"] < rows[-1]["cost"]


def test_the_heat_network_has_the_papers_cost_lines_and_meets_its_demand(tmp_path):
    day = export(tmp_path / "sun.csv", {"irradiance W/m2": SUN_W_M2}, days=1)
    found = tables("heat-network", "--weather", day)
    first = found["members"][0]
    assert (round(first["collector_cost"]), round(first["boiler_cost"])) == (14_224, 3_402)
    for row in found["members"]:
        shares = (row[f"{source}_percent"] for source in ("solar", "network", "boiler"))
        assert sum(shares) == pytest.approx(100, abs=0.01)
    gas = [row["gas_cost"] for row in found["layouts"]]
    assert gas[0] == pytest.approx(2115 * 8760 / 0.8 * 0.029)
    assert all(before > after for before, after in pairwise(gas))


@pytest.mark.long
@pytest.mark.parametrize("study", STUDIES, ids=lambda study: study.name)
def test_each_study_runs_on_generated_data_and_says_so(study, tmp_path):
    found = invoke_json("sorc-sim", "study", study.name, "--report", tmp_path)
    assert all("generated" in line for line in found["inputs"])
    for name, rows in found["tables"].items():
        assert all(value is not None for row in rows for value in row.values())
        assert len((tmp_path / f"{name}.csv").read_text("utf-8").splitlines()) == len(rows) + 1


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("fluid", "did you mean 'fluids'"),
        ("--weather SUN", "need a study"),
        ("fluids --weather missing.epw", "--weather: missing.epw: cannot be read"),
        ("fluids --weather SUN --weather SUN", "takes 1 of these, not 2"),
        ("fluids --weather SUN:wind", "no column 'wind'"),
        ("fluids --demand SUN", "--demand: "),
        ("fluids --demand METER", "--demand FILE:COLUMN"),
        ("fluids --demand METER:idle", "is 0 throughout"),
        ("fluids --demand METER:shop --weather SUN", "no whole day"),
        ("fluids --demand {file='METER',colum='a'}", "did you mean 'column'"),
        ("fluids --demand {file", "is not like"),
        ("fluids --timezone Europe/Rom", "Europe/Rome"),
        ("fluids --fees nan", "--fees: must be"),
        ("fluids --report SUN", "cannot be written"),
        ("collectors --weather SUN", "need the beam"),
        ("communities --demand METER:shop", "takes 2 to 20"),
        ("heat-network --prices SUN", "no use for it"),
        ("split-discharge --fees 0.1", "no use for it"),
    ],
)
def test_bad_input_is_refused_with_its_cause(tmp_path, sun, arguments, cause):
    meter = export(tmp_path / "meter.csv", {"shop kW": 3, "idle kW": 0}, first_day=20)
    words = (w.replace("SUN", str(sun)).replace("METER", str(meter)) for w in arguments.split())
    assert cause in refusal(*words)
