import re

import pytest

from controller.inputs.descriptions import describe
from manual.keys import Section, keys
from manual.pages import REFERENCE, pages
from solver.parameters import Parameters
from tests.support.surface import public_names


class Pump(Parameters):
    max_kw: float = 2.5
    """Its rating,
    electric."""


class WellPump(Pump):
    max_kw: float = 4
    depth_m: float


def test_the_generated_pages_are_current():
    for name, text in pages().items():
        assert (REFERENCE / name).read_text(encoding="utf-8") == text, "run `make docs`"


def test_every_public_key_option_and_metric_is_in_the_reference():
    files = {"faults": "scenario", "command": "commands", "metric": "metrics", "alarm": "metrics"}
    words = {
        page.stem: set(re.findall(r"[\w-]+", page.read_text(encoding="utf-8")))
        for page in REFERENCE.glob("*.md")
    }
    words["scenario"] |= words["series"]
    for kind, name, *rest in map(str.split, public_names()):
        if kind not in ("python", "mode") and ":" not in "".join(rest):
            word = rest[-1] if kind == "command" else name.rpartition(".")[2]
            assert word in words[files.get(kind, kind)], (kind, name, rest)


def test_a_key_has_its_unit_and_default_from_its_field_and_inherits_its_meaning():
    *_, table = keys([Section("A pump", Pump)])
    assert table.endswith("| `max_kw` | kW | 2.5 | Its rating, electric. |")
    assert describe(WellPump, "max_kw") == "Its rating, electric."


def test_a_key_without_a_meaning_is_refused():
    with pytest.raises(ValueError, match=r"WellPump\.depth_m needs a docstring"):
        list(keys([Section("A well", WellPump)]))
