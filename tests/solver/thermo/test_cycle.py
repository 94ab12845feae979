import numpy as np
import pytest
from CoolProp.CoolProp import PropsSI

from solver.thermo.cycle import Cycle, design_point
from solver.thermo.fluids import LOW_GWP_FLUIDS, MAIN_PAPER_FLUIDS
from tests.support.processes import invoke, invoke_json

USUAL = {
    "fluid": "R245fa",
    "evaporating_c": 70,
    "condensing_c": 30,
    "expander_efficiency": 0.7,
    "pump_efficiency": 0.6,
}
COMMAND = ("cycle", "--fluid", "r-245fa", "--evaporating-c", 70, "--condensing-c", 30)


def point(**changes):
    return design_point(Cycle(**USUAL | changes))


@pytest.mark.parametrize("superheat_k", [0, 10])
@pytest.mark.parametrize("name", [*MAIN_PAPER_FLUIDS, "R245fa", "R1234yf"])
def test_a_cycle_agrees_with_coolprops_own_searches(name, superheat_k):
    high, low = (PropsSI("P", "T", kelvin, "Q", 0, name) for kelvin in (343.15, 303.15))
    inlet = ("T", 343.15 + superheat_k) if superheat_k else ("Q", 1)
    h1, s1 = (PropsSI(key, "P", low, "Q", 0, name) for key in "HS")
    h3, s3, density = (PropsSI(key, "P", high, *inlet, name) for key in "HSD")
    pump = (PropsSI("H", "P", high, "S", s1, name) - h1) / 0.6
    expander = (h3 - PropsSI("H", "P", low, "S", s3, name)) * 0.7
    flow = 5000 / (expander - pump)

    found = point(fluid=name, superheat_k=superheat_k)
    assert found.efficiency == pytest.approx((expander - pump) / (h3 - h1 - pump), rel=1e-4)
    assert found.back_work_ratio == pytest.approx(pump / expander, rel=1e-3)
    assert found.mass_flow_kg_s(5.0) == pytest.approx(flow, rel=1e-4)
    sections = found.valve_section_m2(np.array([0, 5.0]))
    assert sections == pytest.approx([0, flow / density / 20], rel=1e-4)


@pytest.mark.parametrize("name", [*MAIN_PAPER_FLUIDS, *LOW_GWP_FLUIDS])
def test_energy_is_conserved_and_carnot_is_not_beaten(name):
    found = point(fluid=name, superheat_k=15, recuperator_effectiveness=0.9)
    assert found.heat_in_kj_per_kg - found.heat_out_kj_per_kg == pytest.approx(found.net_kj_per_kg)
    assert 0 < found.efficiency < 1 - 303.15 / 358.15


def test_a_recuperator_returns_its_share_of_the_exhausts_superheat():
    plain, found = point(superheat_k=20), point(superheat_k=20, recuperator_effectiveness=0.8)
    most = PropsSI("H", "P", plain.condensing_bar * 1e5, "T", plain.exhaust_c + 273.15, "R245fa")
    most -= PropsSI("H", "T", 303.15, "Q", 1, "R245fa")
    assert found.recuperated_kj_per_kg == pytest.approx(0.8 * most / 1000, rel=0.02)
    assert found.net_kj_per_kg == plain.net_kj_per_kg
    assert found.efficiency > plain.efficiency


def test_a_wet_exhaust_is_reported_and_has_nothing_to_recuperate():
    found = point(fluid="methanol", recuperator_effectiveness=0.8)
    assert found.exhaust_quality < 1
    assert found.recuperated_kj_per_kg == 0
    assert "ends wet" in invoke("sorc", *COMMAND, "--fluid", "methanol").stderr


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"evaporating_c": 160}, "critical temperature of R245fa, 153.9"),
        ({"fluid": "R513A", "evaporating_c": 100}, "critical temperature of R513A"),
        ({"condensing_c": 70}, "must be below evaporating_c"),
        ({"fluid": "cyclohexane", "condensing_c": 2}, "triple point"),
        ({"superheat_k": 200}, "beyond the equation of state"),
        ({"pump_efficiency": 0.01}, "no net work"),
    ],
)
def test_an_impossible_cycle_is_refused_with_the_reason(changes, reason):
    with pytest.raises(ValueError, match=reason):
        point(**changes)


def test_the_command_prints_the_design_point():
    found = invoke_json("sorc", *COMMAND, "--net-kw", 4, "--recuperator", 0.5)
    expected = point(recuperator_effectiveness=0.5)
    assert found["efficiency"] == expected.efficiency
    assert found["back_work_ratio"] == expected.back_work_ratio
    assert found["mass_flow_kg_s"] == expected.mass_flow_kg_s(4.0)
    assert "mass flow" in invoke("sorc", *COMMAND).stdout


@pytest.mark.parametrize(
    ("option", "value", "message"),
    [
        ("--fluid", "R245", "did you mean R245fa"),
        ("--evaporating-c", 200, "--evaporating-c (200) must be"),
        ("--condensing-c", "nan", "--condensing-c: should be a finite"),
        ("--pump-efficiency", 60, "--pump-efficiency: should be less"),
        ("--recuperator", 2, "--recuperator: should be less"),
        ("--net-kw", -1, "--net-kw"),
    ],
)
def test_the_command_names_the_bad_option(option, value, message):
    result = invoke("sorc", *COMMAND, option, value, "--json")
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr
