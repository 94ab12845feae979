import math
import pickle
from itertools import pairwise, product

import numpy as np
import pytest

from solver.thermo.exchanger import Exchanger
from solver.thermo.fluids import LOW_GWP_FLUIDS, working_fluid
from solver.thermo.performance import performance
from solver.thermo.sizing import size_machine


def test_a_boiling_zone_has_the_area_that_effectiveness_and_ntu_give():
    boiling = working_fluid("R134a").saturation(60)
    exchanger = Exchanger(1, -2, 4000, 1, 4000, 1, rated_kg_s=0.1)
    water_w_k, effectiveness = 0.1 * boiling.latent_j_kg / 2, 2 / (65 - 60)
    expected_m2 = -math.log(1 - effectiveness) * water_w_k / 2000
    assert exchanger.needed_m2(boiling, *boiling, 0.1, 65) == pytest.approx(expected_m2)
    assert exchanger.needed_m2(boiling, *boiling, 0.1, 61) == math.inf


@pytest.mark.parametrize(("name", "hot_c"), [("R245fa", 120), ("R513A", 65), ("Ethanol", 150)])
def test_the_machine_conserves_energy_and_keeps_its_temperatures_in_order(name, hot_c):
    machine = size_machine(name, hot_c)
    for source_c, air_c, asked_c in product((hot_c - 10, hot_c + 15), (0, 25), (None, hot_c - 20)):
        at = machine.operate(source_c, air_c, asked_c)
        assert at.heat_in_w == pytest.approx(at.net_w + at.heat_out_w + at.lost_w, rel=1e-4)
        assert air_c < at.condensing_c < at.evaporating_c < at.supply_c <= source_c
        assert at.net_w / at.heat_in_w < (source_c - air_c) / (source_c + 273.15)


def test_full_load_at_the_design_temperatures_is_what_it_was_sized_for():
    at = size_machine("R245fa", 120).operate(120, 20)
    assert (at.evaporating_c, at.supply_c, at.condensing_c) == pytest.approx(
        (112, 117, 30), abs=0.05
    )


@pytest.mark.parametrize(("name", "hot_c"), [("R245fa", 120), ("R134a", 65)])
def test_between_its_nodes_the_table_follows_the_machine(name, hot_c):
    machine = size_machine(name, hot_c)
    design = machine.operate(hot_c, 20)
    table = performance(name, design.net_w / 1000, hot_c)
    heat_errors, most_errors = [], []
    for offset_k, air_c in product((-17, -10, -3, 5, 18, 37), (-3, 12, 23, 29)):
        full = machine.operate(hot_c + offset_k, air_c)
        most_w = 1000 * table.most_kw(hot_c + offset_k, air_c)
        most_errors.append(abs(most_w - np.clip(full.net_w, 0, design.net_w)) / design.net_w)
        for share in (0.05, 0.2, 0.4):
            asked_c = full.evaporating_c - share * (full.evaporating_c - full.condensing_c)
            at = machine.operate(hot_c + offset_k, air_c, asked_c)
            if 0 < at.net_w < most_w:
                heat_w = 1000 * table.heat_kw(at.net_w / 1000, hot_c + offset_k, air_c)
                heat_errors.append(abs(heat_w / at.heat_in_w - 1))
    print(f"\n{name}: heat {max(heat_errors):.1%}, most power {max(most_errors):.1%} at worst")
    assert max(heat_errors) < 0.04
    assert max(most_errors) < 0.04


@pytest.mark.parametrize(
    ("name", "hot_c"),
    [
        ("R245fa", 90),
        ("R245fa", 150),
        ("R134a", 53),
        ("Water", 150),
        *((name, 65) for name in LOW_GWP_FLUIDS),
    ],
)
@pytest.mark.long
def test_heat_rises_from_a_no_load_offset_and_power_is_its_inverse(name, hot_c):
    table = performance(name, 10.0, hot_c)
    assert table.most_kw(hot_c, 20) == 10
    assert table.heat_kw(10, hot_c, 20) == pytest.approx(10 / table.efficiency)
    for at in product(hot_c + np.arange(-45, 60, 7), (-20, 0, 20, 37, 50)):
        assert table.heat_kw(0, *at) == table.net_kw(0, *at) == 0
        assert table.net_kw(1e9, *at) == pytest.approx(table.most_kw(*at))
        if table.most_kw(*at):
            loads = np.linspace(1e-6, 1, 7) * table.most_kw(*at)
            heats = [table.heat_kw(kw, *at) for kw in loads]
            assert all(np.diff(heats) > 0)
            assert table.net_kw(0.99 * heats[0], *at) == 0
            assert [table.net_kw(kw, *at) for kw in heats] == pytest.approx(loads)


def test_a_given_efficiency_holds_at_the_design_point_and_falls_at_part_load():
    table = performance("r-245fa", 8.0, 120, 0.1)
    points = table.part_load(2.0)
    assert [kw for kw, _ in points] == [2, 4, 6, 8]
    assert points[-1][1] == pytest.approx(80)
    assert all(a[1] < b[1] and a[0] / a[1] < b[0] / b[1] for a, b in pairwise(points))
    assert table.part_load(8.0) == points[-1:]
    assert pickle.loads(pickle.dumps(table)) == table


def test_a_cooler_source_or_warmer_air_gives_less():
    table = performance("R245fa", 8.0, 120)
    assert 0 < table.most_kw(90, 20) < table.most_kw(110, 20) < table.most_kw(140, 20) == 8
    assert table.heat_kw(4, 120, 5) < table.heat_kw(4, 120, 20) < table.heat_kw(4, 120, 35)


@pytest.mark.parametrize(
    ("name", "hot_c", "reason"),
    [
        ("R245fa", 35, "at least 48 C"),
        ("R1234yf", 200, "beyond the equation of state"),
        ("CO2", 90, "critical at 31.0 C"),
    ],
)
def test_a_fluid_that_cannot_work_is_refused_with_the_reason(name, hot_c, reason):
    with pytest.raises(ValueError, match=reason):
        performance(name, 1.0, hot_c)
