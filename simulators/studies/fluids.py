"""The mass flow that each of nine fluids needs (Cordieri and others, figure 5)."""

from itertools import product

from simulators.studies.bench import Bench, Totals
from simulators.studies.data import Data, Needs
from simulators.studies.findings import Cell, Chart, Column, Findings, Table
from simulators.studies.periods import in_words
from simulators.studies.solar_plant import ASSUMED, ETHANOL, INDUSTRY, SolarPlant
from solver.thermo.cycle import design_point
from solver.thermo.fluids import MAIN_PAPER_FLUIDS

NEEDS = Needs({"industry": INDUSTRY})

# R32 is critical at 78 C, which limits a cycle that all nine can run.
_CYCLE = ETHANOL.model_copy(update={"evaporating_c": 70.0, "condensing_c": 30.0})
_COLUMNS = (
    Column("fluid", "Fluid"),
    Column("mass_flow_kg_s", "Flow, kg/s", 4),
    Column("efficiency_percent", "Efficiency, %", 2),
    Column("back_work_ratio", "Back work", 3),
    Column("evaporating_bar", "Pressure, bar", 1),
    Column("made_kwh", "Made, kWh", 1),
    Column("saving_percent", "Saving, %", 1),
)


async def run(data: Data, bench: Bench) -> Findings:
    weeks = data.calendar.weeks()
    sun = data.hourly(data.climates[0].irradiance_w_m2)
    plants = {
        fluid: SolarPlant(cycle=_CYCLE.model_copy(update={"fluid": fluid}), field_for=_CYCLE)
        for fluid in MAIN_PAPER_FLUIDS
    }
    plans = await bench.each(
        product(plants, weeks),
        lambda fluid, week: bench.plan(
            data, week, [plants[fluid].site("site", week, data.demand, sun)]
        ),
    )
    rows: list[tuple[Cell, ...]] = []
    for fluid, plant in plants.items():
        point = design_point(plant.cycle)
        totals = Totals([plans[fluid, week] for week in weeks])
        rows.append(
            (
                fluid,
                point.mass_flow_kg_s(plant.max_kw),
                100 * point.efficiency,
                point.back_work_ratio,
                point.evaporating_bar,
                totals.kwh("orc_kw"),
                totals.saving_percent,
            )
        )
    chart = Chart(["fluid"], ["mass_flow_kg_s"], "kg/s")
    cycle = (
        f"Every fluid evaporates at {_CYCLE.evaporating_c:g} C and condenses at "
        f"{_CYCLE.condensing_c:g} C, behind the field that ethanol needs."
    )
    table = Table("fluids", "A 2 kW ORC with each fluid", _COLUMNS, rows, chart)
    return Findings([table], [in_words(weeks), ASSUMED, cycle])
