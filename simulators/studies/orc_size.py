"""What a larger plant saves (Cordieri and others, figure 6)."""

from itertools import product

from controller.analysis.report.flows import Flows
from simulators.studies.bench import Bench, Totals
from simulators.studies.data import Data, Needs
from simulators.studies.findings import Cell, Chart, Column, Findings, Table
from simulators.studies.periods import Period, in_words
from simulators.studies.solar_plant import ASSUMED, INDUSTRY, SolarPlant

NEEDS = Needs({"industry": INDUSTRY})

_TIMES_MEAN_DEMAND = (0.25, 0.5, 1, 1.5, 2, 3, 4, 6, 8)
_COLUMNS = (
    Column("orc_kw", "ORC, kW", 2),
    Column("area_m2", "Field, m2", 0),
    Column("grid_only_cost", "Grid only", 2),
    Column("cost", "Cost, no export", 2),
    Column("cost_with_export", "Cost, with export", 2),
    Column("saving_percent", "Saving, no export, %", 1),
)


async def run(data: Data, bench: Bench) -> Findings:
    weeks = data.calendar.weeks()
    sun = data.hourly(data.climates[0].irradiance_w_m2)
    mean_kw = float(f"{data.demand[data.calendar.days().steps].mean():.2g}")
    plants = [SolarPlant(max_kw=times * mean_kw) for times in _TIMES_MEAN_DEMAND]

    async def plan(plant: SolarPlant, exports: bool, week: Period) -> Flows:
        grid = {} if exports else {"export_limit_kw": 0.0}
        site = plant.site("site", week, data.demand, sun) | {"grid": grid}
        return await bench.plan(data, week, [site])

    plans = await bench.each(product(plants, (False, True), weeks), plan)
    rows: list[tuple[Cell, ...]] = []
    for plant in plants:
        own, selling = (
            Totals([plans[plant, exports, week] for week in weeks]) for exports in (False, True)
        )
        costs = own.grid_only_cost, own.cost, selling.cost
        rows.append((plant.max_kw, plant.area_m2, *costs, own.saving_percent))
    chart = Chart(["orc_kw"], ["grid_only_cost", "cost", "cost_with_export"], "cost", "points")
    table = Table("sizes", "Running cost by the plant's size", _COLUMNS, rows, chart)
    sizes = "Sizes are 0.25 to 8 times the mean demand. The field and battery grow with the ORC."
    return Findings([table], [in_words(weeks), ASSUMED, sizes])
