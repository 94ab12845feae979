"""`sorc fit`, on logs that are generated here from the textbook's equations."""

import tomllib
from datetime import timedelta

import numpy as np
import pytest
from pytest import approx

from tests.support.browser import chromium, errors, texts
from tests.support.orc_plants import DEXPAND, PLANT, plant
from tests.support.processes import invoke, invoke_json
from tests.support.reference import ROOT
from tests.support.rig import NOON, stored
from tests.support.scenarios import scenario, write_scenario

MIXED = {"empty_c": 60, "full_c": 160}


def logged(days=8, noise=0.01):
    """Every 5 minutes: 300 m2 with eta0 0.7 and a1 1.5, and 400 kWh that lose 2% an hour."""
    rng, level, rows = np.random.default_rng(1), 0.0, []
    clear, loads = rng.uniform(0.5, 1, days * 24), rng.uniform(3, 10, days * 8)
    for step in range(days * 288):
        hour = step / 12
        sun = max(np.sin((hour % 24 - 6) / 12 * np.pi), 0) * 1000 * clear[int(hour)]
        air, tank_c = 20 + 9 * np.sin((hour % 24 - 9) / 12 * np.pi), 60 + level / 4
        running = level > 25 and (hour % 24 > 13) and (hour // 24 % 2 or hour % 24 < 17)
        heat = (25 + 8 * loads[int(hour // 3)]) * running
        net = (loads[int(hour // 3)] - 0.1 * (air - 20)) * running
        seen = np.array([net, heat, sun]) * rng.normal(1, noise, 3)
        time = NOON + timedelta(hours=hour - 12)
        names = ("power_kw", "heat_in_kw", "irradiance_w_m2")
        rows.append({"time": f"{time:%FT%TZ}", **dict(zip(names, seen, strict=True))})
        rows[-1] |= {"air_c": air, "tank_kwh": level, "tank_c": tank_c}
        gain = 0.3 * max(0.7 * sun - 1.5 * (tank_c - air), 0)
        level = min(level * 0.98 ** (1 / 12) + (gain - heat) / 12, 400)
    return rows


def write_log(folder, rows, without=()):
    names = [name for name in rows[0] if name not in without]
    lines = (",".join(f"{row[n]:.3f}" if n != "time" else row[n] for n in names) for row in rows)
    (folder / "log.csv").write_text("\n".join([",".join(names), *lines]) + "\n")
    return folder / "log.csv"


def fits(folder, log, site=PLANT | {"tank": PLANT["tank"] | MIXED}, *options):
    path = write_scenario(folder, site, horizon={"steps": 24})
    return invoke_json("sorc", "fit", path, "--log", log, *options)


@pytest.mark.parametrize("without", ["tank_c", "tank_kwh"])
def test_it_finds_the_plant_and_its_lines_make_a_scenario(tmp_path, without):
    found = fits(tmp_path, write_log(tmp_path, logged(), [without]))
    tables = tomllib.loads(found["toml"])["sites"]
    assert tables["tank"] == approx({"capacity_kwh": 400, "loss_per_hour": 0.02}, rel=0.06)
    assert tables["collector"] == approx({"eta0": 0.7, "a1": 1.5}, rel=0.12)
    for fit in found["fits"].values():
        assert fit["held_out_error"] < fit["scenario_error"] / 2
    tables["collector"]["area_m2"], tables["tank"] = 300, tables["tank"] | MIXED
    orc = scenario(tmp_path, {"name": "a"} | tables).members[0].site.orc
    assert orc.net_from(np.array([65, 97, 97]), np.array([20, 20, 28])) == approx(
        [5, 9, 8.2], abs=0.1
    )


def test_a_measured_turbine_is_within_100_w(tmp_path):
    rows = "".join(f"{net * 1000:g};{heat}\n".replace(".", ",") for net, heat in DEXPAND)
    (tmp_path / "test.csv").write_text("Netto (W);Heat in (kW)\n" + rows)
    site = PLANT | {"orc": {"max_kw": 3.42, "efficiency": 0.0255}}
    found = fits(tmp_path, tmp_path / "test.csv", site, "--column", "power_kw=Netto")
    assert found["fits"]["part_load"]["held_out_error"] < 0.1
    fitted = site | tomllib.loads(found["toml"])["sites"]
    orc = scenario(tmp_path, fitted, horizon={"steps": 24}).members[0].site.orc
    net_kw, heat_kw = np.array(DEXPAND).T
    assert orc.net_from(heat_kw + 0.5) == approx(net_kw, abs=0.1)


def shuffled(rows, name):
    values = np.random.default_rng(0).permutation([row[name] for row in rows])
    return [row | {name: value} for row, value in zip(rows, values, strict=True)]


@pytest.mark.parametrize(
    ("spoil", "fit", "reason"),
    [
        (lambda rows: rows[:170], "part_load", "it takes 12 spells"),
        (
            lambda rows: [r | {"power_kw": 9 * (r["power_kw"] > 0)} for r in rows],
            "part_load",
            "only near 9 kW",
        ),
        (lambda rows: shuffled(rows, "heat_in_kw"), "part_load", "does not follow"),
        (lambda rows: rows[:130], "tank_capacity", "not seen to fill"),
        (lambda rows: [r | {"tank_kwh": 200} for r in rows], "tank_capacity", "not seen to fill"),
        (lambda rows: shuffled(rows, "tank_kwh"), "tank_loss", "wanders"),
        (
            lambda rows: [r | {"irradiance_w_m2": r["irradiance_w_m2"] / 2} for r in rows],
            "collector_curve",
            "more than the sun",
        ),
    ],
)
def test_it_says_when_the_data_cannot_tell(tmp_path, spoil, fit, reason):
    found = fits(tmp_path, write_log(tmp_path, spoil(logged())))["fits"][fit]
    assert (found["fitted"], found["keys"]) == (False, {})
    assert reason in found["note"]


def test_a_few_wild_rows_do_not_bend_the_curve(tmp_path):
    rows = logged()
    for row in rows[::97]:
        row["heat_in_kw"] *= 40
    points = fits(tmp_path, write_log(tmp_path, rows))["fits"]["part_load"]
    assert points["keys"]["part_load"][-1] == approx([10, 105], rel=0.02)


@pytest.mark.usefixtures("either_store")
async def test_it_takes_the_stores_history(tmp_path, workers):
    truth = PLANT | {"orc": {"part_load": [[1, 33], [10, 105]]}}
    rig = plant(tmp_path, workers, truth, {"orc_reports_heat": False}, learn=False)
    async with stored(rig):
        await rig.tick(48 * 2)
    found = invoke_json("sorc", "fit", rig.scenario.path)["fits"]
    for net_kw, heat_kw in found["part_load"]["keys"]["part_load"]:
        assert heat_kw == approx(25 + 8 * net_kw, rel=0.02)
    assert "from the tank's balance" in found["part_load"]["note"]


@pytest.mark.parametrize(
    ("text", "options", "complaint"),
    [
        ("a,b\n1,2\n", (), '--column "power_kw=Net power"'),
        (
            "power_kw,heat_in_kw\n1,20\n2,lots\n3,40\n",
            (),
            "line 3, 'heat_in_kw': 'lots' is not a number",
        ),
        ("Made (kWh),b\n1,2\n", ("--column", "power_kw=Made"), "does not fit power_kw"),
        ("power_kw\n1\n", ("--column", "heat_kw=b"), "did you mean 'heat_in_kw'"),
        ("power_kw\n1\n", ("--site", "home"), "needs one with an ORC"),
    ],
)
def test_bad_input_is_refused_with_its_cure(tmp_path, text, options, complaint):
    (log := tmp_path / "log.csv").write_text(text)
    result = invoke("sorc", "fit", ROOT / "examples/village.toml", "--log", log, *options)
    assert result.exit_code == 2
    assert complaint in result.stderr


@pytest.mark.long
def test_the_report_has_a_chart_for_each_fit(tmp_path):
    found = fits(
        tmp_path,
        write_log(tmp_path, logged()),
        PLANT | {"tank": PLANT["tank"] | MIXED},
        "--report",
        tmp_path,
    )
    assert (tmp_path / "fitted.toml").read_text() == found["toml"]
    with chromium((tmp_path / "report.html").as_uri()) as browser:
        assert texts(browser, ".legendtext").count("Fitted without it") == 4
        assert not errors(browser)
