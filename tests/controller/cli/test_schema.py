import json
import tomllib

import pytest
from jsonschema import Draft7Validator

from controller.field.gateway.map.tables import MapTables
from controller.inputs.descriptions import describe
from controller.inputs.scenario.tables import ScenarioTables
from tests.support.processes import invoke
from tests.support.reference import ROOT
from tests.support.scenarios import BATTERY

FILES = [
    *ROOT.glob("examples/**/*.toml"),
    *ROOT.glob("controller/field/gateway/map/shipped/*.toml"),
    *ROOT.glob("tests/promises/*/*.toml"),
    ROOT / "controller/inputs/scenario/starter.toml",
    ROOT / "simulators/demo/community.toml",
]
NEITHER = {"faults.toml", "meters.toml", "corrected.toml"}
SERIES = [
    1,
    [1, 2.5],
    {"file": "a.csv", "column": "kW", "timezone": "Europe/Rome", "step": "15min"},
    {"url": "http://127.0.0.1/a.csv", "every": "1h"},
    {"feed": "energy-charts", "zone": "DE-LU", "offset": 0.1},
    {"feed": "open-meteo", "tilt": 30, "azimuth": 180},
    {"daily": [1, 2]},
    {"weekly": [1] * 7},
    {"periods": [{"value": 1, "days": "mon-fri", "months": [1, "feb"], "hours": ["8-19"]}]},
    {"periods": [{"value": 1, "days": "holiday"}], "holidays": ["IT", "12-24"], "otherwise": 2},
    {"sum": [1, {"sum": [{"daily": [1]}, {"file": "a.csv"}]}], "scale": 1.2},
]
NO_SERIES = [
    "1",
    True,
    [1, "2"],
    {},
    {"fiel": "a.csv"},
    {"file": "a.csv", "colum": "kW"},
    {"file": "a.csv", "step": "PT15M"},
    {"feed": "energy-chart", "zone": "DE-LU"},
    {"feed": "open-meteo", "zone": "DE-LU"},
    {"daily": [1], "scale": 2},
    {"periods": [{"value": 1, "day": "mon"}]},
    {"sum": [{"sum": [{"dayly": [1]}]}]},
]


def published(kind):
    return json.loads((ROOT / f"docs/schema/{kind}.json").read_text())


@pytest.fixture(scope="module")
def checkers():
    printed = {kind: invoke("sorc", "schema", kind).stdout for kind in ("scenario", "map")}
    return {kind: Draft7Validator(json.loads(text)) for kind, text in printed.items()}


@pytest.mark.parametrize("kind", ["scenario", "map"])
def test_the_published_schema_is_current(kind, checkers):
    is_current = published(kind) == checkers[kind].schema
    assert is_current, "run `make schemas`"
    Draft7Validator.check_schema(published(kind))


def test_every_example_and_shipped_map_is_valid(checkers):
    for path in (path for path in FILES if path.name not in NEITHER):
        # Editors take TOML's dates as text.
        document = json.loads(json.dumps(tomllib.loads(path.read_text()), default=str))
        checker = checkers["scenario" if "sites" in document else "map"]
        assert [error.message for error in checker.iter_errors(document)] == [], path


def community(**site):
    return {"horizon": {"steps": 4}, "sites": [{"name": "a"} | site]}


def verdicts(checkers, document, kind="scenario"):
    """The schema's, and that of the tables that sorc reads a file into."""
    try:
        read = bool({"scenario": ScenarioTables, "map": MapTables}[kind].model_validate(document))
    except ValueError:
        read = False
    return checkers[kind].is_valid(document), read


def test_it_agrees_with_sorc_on_each_form_of_a_series(checkers):
    for forms, valid in ((SERIES, True), (NO_SERIES, False)):
        for form in forms:
            assert verdicts(checkers, community(demand_kw=form)) == (valid, valid), form


def test_it_agrees_with_sorc_on_durations(checkers):
    orc = {"max_kw": 5, "min_kw": 1, "efficiency": 0.1}
    for given in ("5s", "15 min", "1.5h", "1d", "500ms", "0", 0, 5, "5", "PT5M", "5m", "-1h"):
        by_schema, by_sorc = verdicts(checkers, community(orc=orc | {"min_up": given}))
        assert by_schema == by_sorc == (given not in (5, "5", "PT5M", "5m", "-1h")), given


def test_it_agrees_with_sorc_on_units(checkers):
    field = {"area_m2": 9, "irradiance_w_m2": 1}
    for site, valid in (
        ({"battery": BATTERY}, True),
        ({"battery": [BATTERY | {"name": "a"}, BATTERY | {"name": "b"}]}, True),
        ({"battery": BATTERY | {"capacity_kw": 1}}, False),
        ({"battery": BATTERY | {"charge_kw": -1}}, False),
        ({"batery": BATTERY}, False),
        ({"orc": {"part_load": [[1, 10], [2, 18]]}}, True),
        ({"orc": {"efficiency": 0.1}}, False),
        ({"collector": field | {"type": "ETC"}}, True),
        ({"collector": field}, False),
        ({"collector": field | {"eta0": 0.7, "full_tank": [1, 2]}}, False),
    ):
        assert verdicts(checkers, community(**site)) == (valid, valid), site


def test_a_misspelt_key_of_a_map_fails(checkers):
    text = (ROOT / "examples/modbus.toml").read_text()
    for right, wrong in (("[modbus]", "[modbuss]"), ("address", "adress")):
        assert verdicts(checkers, tomllib.loads(text.replace(right, wrong)), "map") == (False,) * 2


def test_keys_have_their_descriptions_and_defaults_as_one_would_write_them(checkers):
    schema = checkers["scenario"].schema
    assert schema["properties"]["timezone"]["default"] == "UTC"
    assert schema["definitions"]["HorizonTable"]["properties"]["step"]["default"] == "1h"
    assert schema["properties"]["timezone"]["description"] == describe(ScenarioTables, "timezone")
    assert "IANA" in schema["properties"]["timezone"]["description"]


@pytest.mark.parametrize(("kind", "options"), [("scenario", ()), ("map", ("--map", "sdm630"))])
def test_a_new_file_names_its_schema_which_lies_beside_it(kind, options, tmp_path, checkers):
    for name in ("first.toml", "second.toml"):
        assert invoke("sorc", "init", tmp_path / name, *options).exit_code == 0
        directive, address = (tmp_path / name).read_text().split("\n")[0].split()
        assert directive == "#:schema"
        assert json.loads((tmp_path / address).read_text()) == checkers[kind].schema
