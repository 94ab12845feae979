"""Rounding and a sensor's offset are taken as the bound. More than that is still refused."""

from operator import attrgetter

import pytest

from controller.runtime.errors import InputError
from tests.support.rig import NOON
from tests.support.scenarios import BATTERY, scenario

SMALL = BATTERY | {"capacity_kwh": 0.3, "initial_kwh": 0}
WATER = {"litres": 100, "heater_kw": 2, "demand_l_h": 1}
BOUNDS = [
    ("battery", SMALL, "initial_kwh", 0.3, "initial.battery_kwh"),
    ("battery", SMALL, "max_kwh", 0.3, "site.battery.max_kwh"),
    ("battery", SMALL, "min_kwh", 0.3, "site.battery.min_kwh"),
    ("tank", {"capacity_kwh": 0.3}, "initial_kwh", 0.3, "initial.tank_kwh"),
    ("orc", {"max_kw": 0.3, "efficiency": 0.1}, "min_kw", 0.3, "site.orc.min_kw"),
    ("orc", {"part_load": [[0.1, 1], [0.3, 2]]}, "max_kw", 0.3, "site.orc.max_kw"),
    ("phase_change", {"max_kw": 0.3}, "min_kw", 0.3, "site.phase_change.min_kw"),
    ("phase_change", {}, "lowest_c", 576.35, "site.phase_change.lowest_c"),
    ("phase_change", {}, "idle_loss_kw", 95, "site.phase_change.idle_loss_kw"),
    (
        "phase_change",
        {"engine_efficiency": 0.25},
        "recovered_share",
        0.75,
        "site.phase_change.recovered_share",
    ),
    ("water_heater", WATER, "min_c", 75, "site.water_heater.min_c"),
]


@pytest.mark.parametrize(("table", "keys", "key", "bound", "found_at"), BOUNDS)
def test_a_key_that_is_rounded_past_another_is_taken_as_it(
    tmp_path, table, keys, key, bound, found_at
):
    def member(value):
        return scenario(tmp_path, {"name": "a", table: keys | {key: value}}).members[0]

    assert attrgetter(found_at)(member(bound * (1 + 1e-12))) == bound
    with pytest.raises(InputError, match=key):
        member(bound * 1.001)


def test_water_that_is_rounded_past_its_highest_temperature_is_taken_as_that(tmp_path):
    def state(initial_c):
        site = {"name": "a", "water_heater": WATER | {"initial_c": initial_c}}
        return scenario(tmp_path, site).members[0].initial

    assert state(75 * (1 + 1e-12)) == state(75) != state(74)
    with pytest.raises(InputError, match="initial_c"):
        state(75.1)


def pv_kw(folder, watts):
    rows = (f"2026-06-01T{12 + hour}:00Z,{each}\n" for hour, each in enumerate(watts))
    (folder / "pv.csv").write_text("".join(["time,PV (W)\n", *rows]))
    pv = {"available_kw": {"file": "pv.csv", "column": "PV (W)"}}
    given = scenario(folder, {"name": "a", "pv": pv})
    return given.members[0].inputs(given.horizon(NOON)).pv_available_kw.tolist()


def test_an_inverters_draw_at_night_is_no_power(tmp_path):
    assert pv_kw(tmp_path, [-4, 0, 100, -4]) == pytest.approx([0, 0, 0.1, 0])
    assert pv_kw(tmp_path, [-300, 0, 90_000, -4]) == pytest.approx([0, 0, 90, 0])
    with pytest.raises(InputError, match="check its sign"):
        pv_kw(tmp_path, [4, 0, -3000, 4])


def test_a_flow_meters_offset_is_no_flow(tmp_path):
    heater = WATER | {"demand_l_h": [-0.2, 0, 40, 0]}
    given = scenario(tmp_path, {"name": "a", "water_heater": heater}).with_lists_from(NOON)
    assert given.members[0].inputs(given.horizon(NOON)).hot_water_l_h.tolist() == [0, 0, 40, 0]
