"""A year's output by the size of the tanks and of the field (Ancona and others, figure 12)."""

from itertools import product

from simulators.studies import micro_plant
from simulators.studies.bench import Bench
from simulators.studies.data import Data
from simulators.studies.findings import Cell, Chart, Column, Findings, Table, percent
from simulators.studies.micro_plant import FLUID, field_kw, machine_curve, operate, worth
from simulators.studies.periods import in_words

NEEDS = micro_plant.NEEDS

_AREAS_M2 = (21.5, 32.25, 64.5)
_TANKS_LITRES = (0.0, 3000.0, 6000.0, 9000.0, 12000.0)
_COLUMNS = (
    Column("area_m2", "Field, m2", 2),
    Column("tank_litres", "Tank, l", 0),
    Column("sun_kwh", "Heat, kWh", 0),
    Column("used_kwh", "Used, kWh", 0),
    Column("spilled_kwh", "Spilled, kWh", 0),
    Column("made_kwh", "Made, kWh", 0),
    Column("demand_percent", "Of demand, %", 1),
    Column("worth", "Worth", 2),
)


async def run(data: Data, bench: Bench) -> Findings:
    year = data.calendar.days()
    curve = await bench.call(machine_curve, FLUID, FLUID)
    suns_kw = {area: field_kw(data, year, area) for area in _AREAS_M2}
    outputs = await bench.each(
        product(_AREAS_M2, _TANKS_LITRES),
        lambda area, litres: bench.call(operate, curve, suns_kw[area], litres),
    )
    rows: list[tuple[Cell, ...]] = []
    for (area, litres), output in outputs.items():
        heats = float(suns_kw[area].sum()), output.used_kwh, output.spilled_kwh
        made = float(output.net_kw.sum())
        share = percent(made, float(data.demand[year.steps].sum()))
        rows.append((area, litres, *heats, made, share, worth(data, year, output.net_kw)))
    chart = Chart(["tank_litres"], ["made_kwh"], "kWh", "points", by=["area_m2"])
    table = Table("sizes", f"Output with {FLUID}, by tank and field", _COLUMNS, rows, chart)
    beside = await micro_plant.beside_sorc(
        "The rule and sorc, with the paper's sizes", {FLUID: curve}, data, bench
    )
    return Findings(
        [table, beside], [in_words([year]), micro_plant.ASSUMED, micro_plant.CONTROLLED]
    )
