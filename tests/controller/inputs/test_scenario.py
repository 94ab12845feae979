import pytest

from controller.inputs.scenario import load_scenario
from controller.runtime.errors import InputError
from tests.support.processes import invoke, invoke_json
from tests.support.reference import ROOT
from tests.support.scenarios import BATTERY, ORC_PLANT, write_scenario

DATA = "time,load\n" + "".join(f"2024-01-01T0{hour}:00Z,{hour}\n" for hour in range(6))
FROM_FILE = {"file": "data.csv", "column": "load"}


def home(**keys):
    return {"name": "home"} | keys


BAD = [
    ([home(battery=BATTERY | {"capcity_kwh": 3})], {}, ["battery.capcity_kwh", "'capacity_kwh'"]),
    ([home(demand_kw=FROM_FILE | {"scal": 2})], {}, ["demand_kw.scal", "'scale'"]),
    ([home(battery=BATTERY | {"capacity_kwh": -1})], {}, ["['home'].battery.capacity_kwh", "0"]),
    ([home(battery=BATTERY | {"charge_kw": float("nan")})], {}, ["charge_kw", "finite"]),
    ([home(battery=BATTERY | {"charge_kw": "5"})], {}, ["charge_kw", "without quotes"]),
    ([home(battery=BATTERY | {"initial_kwh": 11})], {}, ["initial_kwh", "at most"]),
    ([home(battery=BATTERY | {"fade": 0.2})], {}, ["lifetime_throughput_kwh"]),
    ([home(battery={"capacity_kwh": 1})], {}, ["battery.charge_kw", "missing"]),
    ([home(orc={"max_kw": 1, "efficiency": 0.1, "min_up": "1h"})], {}, ["min_up needs min_kw"]),
    ([home(orc=ORC_PLANT["orc"] | {"min_up": 3})], {}, ["orc.min_up", '"2h"']),
    ([home(orc=ORC_PLANT["orc"] | {"efficiency": 10})], {}, ["orc.efficiency", "1, not 10"]),
    ([home(collector={"area_m2": 1, "efficiency": 1})], {}, ["irradiance_w_m2", "missing"]),
    ([home(demand_kw=[1, float("nan"), 1, 1])], {}, ["demand_kw", "value 2", "finite"]),
    ([home(demand_kw=[1, 2])], {}, ["demand_kw", "has 2 values", "steps is 4"]),
    ([home(demand_kw=-1)], {}, ["demand_kw", "sign"]),
    ([home(demand_kw=1e12)], {}, ["demand_kw", "10,000,000"]),
    ([home(demand_kw=FROM_FILE | {"column": "lode"})], {}, ["demand_kw", "data.csv", "'load'"]),
    ([home(demand_kw=FROM_FILE | {"file": "none.csv"})], {}, ["demand_kw", "none.csv"]),
    ([home(demand_kw=FROM_FILE)], {"horizon": {"steps": 7}}, ["2024-01-01 06:00", "--start"]),
    ([home(), home()], {}, ["'home' is a duplicate"]),
    ([home(name="a\nb")], {}, ["name", "printable"]),
    ([home(endpoint="nowhere")], {}, ["endpoint", "127.0.0.1:50051"]),
    ([home()], {"timezone": "Europe/Rom"}, ["timezone", "Europe/Rome"]),
    ([home()], {"horizon": {"steps": 10_001}}, ["horizon.steps", "10000"]),
    ([home()], {"horizon": {"step": "7min"}}, ["horizon.step", "divide a day"]),
    ([home()], {"controller": {"lease": "6s"}}, ["lease", "twice dispatch_every"]),
    ([home()], {"market": {"mode": "auction"}}, ["market.mode", "'residual'"]),
    ([home()], {"market": {"pairs": [{"seller": "hom", "buyer": "x"}]}}, ["seller", "'home'"]),
]


@pytest.mark.parametrize(("sites", "tables", "words"), BAD, ids=[case[2][0] for case in BAD])
def test_bad_input_exits_2_with_the_key_and_the_cure(tmp_path, sites, tables, words):
    (tmp_path / "data.csv").write_text(DATA)
    path = write_scenario(tmp_path, *sites, **tables)
    result = invoke("sorc", "plan", path, "--start", "2024-01-01", "--json")
    assert (result.exit_code, result.stdout) == (2, "")
    for word in [str(path), *words]:
        assert word in result.stderr


@pytest.mark.parametrize(
    ("option", "value"),
    [
        ("--start", "yesterday"),
        ("--start", "2026-03-29T02:30"),
        ("--time-limit", "5"),
        ("--steps", 5),
    ],
)
def test_a_bad_option_is_named(tmp_path, option, value):
    path = write_scenario(tmp_path, home(demand_kw=[1, 1, 1, 1]), timezone="Europe/Rome")
    result = invoke("sorc", "plan", path, option, value)
    assert result.exit_code == 2
    assert option in result.stderr


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_scenario_saved_by_a_windows_editor_is_read(tmp_path, encoding):
    path = write_scenario(tmp_path)
    path.write_bytes(path.read_text().replace("\n", "\r\n").encode(encoding))
    assert invoke_json("sorc", "check", path)["sites"]["home"]["assets"] == ["battery", "grid"]


def test_broken_toml_names_the_line(tmp_path):
    (tmp_path / "broken.toml").write_text("[horizon]\nsteps = 0,5\n")
    result = invoke("sorc", "check", tmp_path / "broken.toml")
    assert result.exit_code == 2
    assert "line 2" in result.stderr


def test_pv_may_be_an_irradiance_times_a_scale(tmp_path):
    (tmp_path / "sun.csv").write_text("time,sun_w_m2\n2026-06-01T12:00Z,800\n2026-06-01T13:00Z,0\n")
    pv = {"available_kw": {"file": "sun.csv", "column": "sun_w_m2", "scale": 0.005}}
    (member,) = load_scenario(write_scenario(tmp_path, {"name": "a", "pv": pv})).members
    assert member.sources["pv_available_kw"].required.values.tolist() == [4, 0]


def test_a_character_that_only_looks_like_a_space_is_shown(tmp_path):
    (path := tmp_path / "pasted.toml").write_text("[horizon]\nsteps =\u200b4\n", encoding="utf-8")
    with pytest.raises(InputError, match=r"line 2.*steps =\\u200b4"):
        load_scenario(path)


def test_a_name_may_hold_the_joiners_that_its_script_needs(tmp_path):
    name = "\u062e\u0627\u0646\u0647\u200c\u0647\u0627"
    assert name in invoke("sorc", "check", write_scenario(tmp_path, {"name": name})).stdout


@pytest.mark.parametrize(
    ("command", "file", "kind"),
    [("check", "modbus", "a gateway's map"), ("gateway", "village", "a scenario")],
)
def test_a_file_of_another_kind_is_named_as_that(command, file, kind):
    result = invoke("sorc", command, ROOT / f"examples/{file}.toml")
    assert (result.exit_code, f"looks like {kind}, but" in result.stderr) == (2, True)


@pytest.mark.parametrize(
    ("sound", "slipped", "warning"),
    [
        (
            {"grid": {"sell_per_kwh": {"daily": [0.05, 0.5]}}},
            {"grid": {"sell_per_kwh": 5}},
            "grid.sell_per_kwh: is always above the price of buying, which is at most 0.3",
        ),
        (
            {"timezone": "America/New_York", "latitude": 36, "longitude": -80},
            {"timezone": "America/New_York", "latitude": 36, "longitude": 80},
            "longitude: at 80, the sun is highest at 01:40 in America/New_York",
        ),
        (
            {"timezone": "Pacific/Kiritimati", "latitude": 2, "longitude": -157},
            {"timezone": "Australia/Sydney", "latitude": -34, "longitude": -151},
            "west of Greenwich is below 0",
        ),
    ],
    ids=["cents", "lost sign", "date line"],
)
def test_a_likely_slip_of_the_pen_is_pointed_out(tmp_path, caplog, sound, slipped, warning):
    load_scenario(write_scenario(tmp_path, **sound))
    assert not caplog.text
    load_scenario(write_scenario(tmp_path, **slipped))
    assert warning in caplog.text


def test_a_list_whose_only_item_is_wrong_is_not_also_called_empty(tmp_path):
    price = {"periods": [{"hours": "4pm-9pm", "value": 0.4}], "otherwise": 0.2}
    with pytest.raises(InputError, match=r"periods\[0\].hours") as refusal:
        load_scenario(write_scenario(tmp_path, grid={"buy_per_kwh": price}))
    assert "at least 1" not in str(refusal.value)
