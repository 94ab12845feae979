import subprocess
import sys

import numpy as np
import pytest
from CoolProp.CoolProp import QT_INPUTS, AbstractState, PropsSI

from solver.thermo.fluids import LOW_GWP_FLUIDS, MAIN_PAPER_FLUIDS, fluid_name, working_fluid

# Cordieri, Bordin and Mishra, Table 4.
CRITICAL_C = (240.8, 240.2, 280.5, 101, 204.2, 115.2, 145.7, 214.1, 78.11)

# Ancona et al., Table 6: liquid and vapour in kg/m3 and latent heat in kJ/kg, at 18 C and 65 C.
SATURATED = {
    "R134a": ((1233, 26.1, 184), (1026, 100, 132)),
    "R1234yf": ((1117, 30.9, 151), (914, 115, 104)),
    "R1234ze(E)": ((1186, 21.2, 172), (1010, 80.1, 130)),
    "R1243zf": ((999, 21.9, 187), (837, 78.8, 138)),
    "R513A": ((1160, 30.6, 162), (949, 116, 112)),
    "R515A": ((1210, 21.9, 165), (1030, 82.9, 124)),
}


@pytest.mark.parametrize(
    ("name", "printed_c"), list(zip(MAIN_PAPER_FLUIDS, CRITICAL_C, strict=True))
)
def test_critical_temperatures_are_the_papers(name, printed_c):
    assert working_fluid(name).critical_c == pytest.approx(printed_c, abs=2)


@pytest.mark.parametrize("name", ["R134a", *LOW_GWP_FLUIDS])
def test_densities_and_latent_heats_are_the_papers(name):
    for temperature_c, printed in zip((18, 65), SATURATED[name], strict=True):
        at = working_fluid(name).saturation(temperature_c)
        found = (at.liquid.density_kg_m3, at.vapour.density_kg_m3, at.latent_j_kg / 1000)
        assert found == pytest.approx(printed, rel=0.03)


def test_a_blend_boils_where_the_true_mixture_does():
    mixture = AbstractState("HEOS", "R1234yf&R134a")
    mixture.set_mass_fractions([0.56, 0.44])
    for quality in (0, 1):
        mixture.update(QT_INPUTS, quality, 338.15)
        found_pa = working_fluid("R513A").saturation(65).pressure_pa
        assert found_pa == pytest.approx(mixture.p(), rel=1e-3)


@pytest.mark.parametrize("name", [*MAIN_PAPER_FLUIDS, "R245fa", *LOW_GWP_FLUIDS])
def test_states_are_found_again_up_to_the_critical_point(name):
    fluid = working_fluid(name)
    for boiling_c in np.linspace(10, fluid.critical_c - 0.5, 12):
        isobar = fluid.saturation(boiling_c)
        assert isobar.liquid.density_kg_m3 > 1.2 * isobar.vapour.density_kg_m3
        assert fluid.saturation_at(isobar.pressure_pa).temperature_c == pytest.approx(
            boiling_c, abs=1e-3
        )
        for temperature_c in (8, boiling_c + 1, min(boiling_c + 80, fluid.hottest_c)):
            state = fluid.at_temperature(isobar, temperature_c)
            assert fluid.at_enthalpy(isobar, state.enthalpy_j_kg) == pytest.approx(state, rel=1e-5)
            assert fluid.at_entropy(isobar, state.entropy_j_kg_k) == pytest.approx(state, rel=1e-5)


@pytest.mark.parametrize("name", ["R245fa", "R134a", "Water"])
def test_an_expansion_agrees_with_coolprop_dry_or_wet(name):
    fluid = working_fluid(name)
    found = fluid.expanded(fluid.saturation(90).vapour, 4)
    exact = PropsSI(
        "P", "D", found.density_kg_m3, "S", PropsSI("S", "T", 363.15, "Q", 1, name), name
    )
    assert found.pressure_pa == pytest.approx(exact, rel=1e-5)


@pytest.mark.parametrize(
    ("written", "name"),
    [
        ("r-134A", "R134a"),
        ("ETHANOL", "Ethanol"),
        ("R-C318", "RC318"),
        ("R1234ze", "R1234ze(E)"),
        ("r1234ze(z)", "R1234ze(Z)"),
        ("R 515a", "R515A"),
        ("pentane", "n-Pentane"),
    ],
)
def test_names_are_read_as_people_write_them(written, name):
    assert fluid_name(written) == name


@pytest.mark.parametrize(
    ("written", "cure"),
    [("R245af", "did you mean R245fa"), ("tolune", "did you mean Toluene"), ("", "use one of")],
)
def test_an_unknown_name_gets_a_suggestion(written, cure):
    with pytest.raises(ValueError, match=cure):
        fluid_name(written)


def test_importing_loads_neither_coolprop_nor_scipy():
    modules = "solver.thermo.cycle, solver.thermo.fitting, solver.thermo.performance"
    code = f"import sys, {modules}; assert not {{'CoolProp', 'scipy'}} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
