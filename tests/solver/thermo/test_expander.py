from dataclasses import replace
from statistics import fmean

import openpyxl
import pytest
from CoolProp.CoolProp import PropsSI

from solver.thermo.expander import nozzle_flux
from solver.thermo.fitting import Measurement, fit_expander, predict
from solver.thermo.fluids import working_fluid
from solver.thermo.sizing import MEASURED_EXPANDER
from tests.support.reference import reference


def measured_points():
    sheet = openpyxl.load_workbook(reference("data/files/expander-r245fa.xlsx"), data_only=True)
    rows = [row for row in sheet.active.iter_rows(min_row=3, values_only=True) if row[0]]
    return [
        Measurement(supply_pa, supply_c, exhaust_pa, exhaust_c, rpm, kg_s, watts)
        for _, supply_pa, exhaust_pa, _, rpm, watts, _, kg_s, supply_c, exhaust_c, _ in rows
    ]


def errors(expander, points, key):
    fluid = working_fluid("R245fa")
    return [abs(getattr(predict(expander, fluid, p), key) / getattr(p, key) - 1) for p in points]


def test_fitted_on_two_thirds_it_predicts_the_rest():
    points = measured_points()
    held_out = points[2::3]
    expander = fit_expander("R245fa", [point for point in points if point not in held_out])
    power, flow = (errors(expander, held_out, key) for key in ("power_w", "mass_flow_kg_s"))
    print(f"\n{expander}\npower: mean {fmean(power):.1%}, worst {max(power):.1%}")
    print(f"mass flow: mean {fmean(flow):.1%}, worst {max(flow):.1%}")
    assert (len(points), len(held_out)) == (43, 14)
    assert fmean(power) < 0.10
    assert fmean(flow) < 0.05


def test_the_built_in_expander_is_the_measured_one():
    assert fmean(errors(MEASURED_EXPANDER, measured_points(), "power_w")) < 0.05


def test_too_few_points_are_refused():
    with pytest.raises(ValueError, match="at least 7 points"):
        fit_expander("R245fa", [])


def expand(expander, name="R245fa", evaporating_c=90, superheat_k=10):
    fluid = working_fluid(name)
    supply = fluid.at_temperature(fluid.saturation(evaporating_c), evaporating_c + superheat_k)
    low = fluid.saturation(30)
    return supply, low, expander.run(fluid, supply, low, 3000, 20)


@pytest.mark.parametrize(("name", "superheat_k"), [("R245fa", 10), ("R134a", 0), ("R513A", 0)])
def test_energy_is_conserved_dry_or_wet(name, superheat_k):
    supply, _, found = expand(MEASURED_EXPANDER, name, 80, superheat_k)
    given_w = found.mass_flow_kg_s * (supply.enthalpy_j_kg - found.exhaust_j_kg)
    assert given_w == pytest.approx(found.power_w + found.lost_w, rel=1e-3)


def test_without_losses_it_is_isentropic_only_at_its_own_volume_ratio():
    ideal = replace(
        MEASURED_EXPANDER,
        supply_area_m2=0.01,
        leak_area_m2=0,
        friction_n_m=0,
        supply_w_k=0,
        exhaust_w_k=0,
        generator_efficiency=1,
    )
    supply, low, _ = expand(ideal)
    end = ("P", low.pressure_pa, "S", supply.entropy_j_kg_k, "R245fa")
    matched = supply.density_kg_m3 / PropsSI("D", *end)
    drop = supply.enthalpy_j_kg - PropsSI("H", *end)

    def efficiency(volume_ratio):
        found = expand(replace(ideal, volume_ratio=volume_ratio))[2]
        return found.power_w / found.mass_flow_kg_s / drop

    assert efficiency(matched) == pytest.approx(1, abs=1e-3)
    assert efficiency(matched / 2) < 0.95
    assert efficiency(matched * 2) < 0.95


def test_the_nozzle_follows_the_real_isentrope_and_chokes():
    supply, _, _ = expand(MEASURED_EXPANDER)
    throat = ("P", 0.8 * supply.pressure_pa, "S", supply.entropy_j_kg_k, "R245fa")
    exact = PropsSI("D", *throat) * (2 * (supply.enthalpy_j_kg - PropsSI("H", *throat))) ** 0.5
    assert nozzle_flux(supply, throat[1]) == pytest.approx(exact, rel=0.01)
    assert nozzle_flux(supply, 1e5) == nozzle_flux(supply, 2e5)
