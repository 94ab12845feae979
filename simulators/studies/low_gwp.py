"""R134a against five fluids that warm the climate less (Ancona and others, Table 9)."""

from simulators.studies import micro_plant
from simulators.studies.bench import Bench
from simulators.studies.data import Data
from simulators.studies.findings import Cell, Chart, Column, Findings, Table, percent
from simulators.studies.micro_plant import (
    FIELD_M2,
    FLUID,
    TANK_LITRES,
    field_kw,
    machine_curve,
    operate,
    worth,
)
from simulators.studies.periods import in_words
from solver.thermo.fluids import LOW_GWP_FLUIDS

NEEDS = micro_plant.NEEDS

_FLUIDS = (FLUID, *LOW_GWP_FLUIDS)
_PAPER_KWH = {
    "R134a": 1156.44,
    "R1234yf": 466.01,
    "R1234ze(E)": 252.92,
    "R1243zf": 263.97,
    "R513A": 525.21,
    "R515A": 230.11,
}
_COLUMNS = (
    Column("fluid", "Fluid"),
    Column("own_machine_kwh", "Own machine, kWh", 0),
    Column("drop_in_kwh", "Drop-in, kWh", 0),
    Column("paper_kwh", "Paper, kWh a year", 0),
    Column("drop_in_kw", "Drop-in, full kW", 3),
    Column("drop_in_efficiency_percent", "Efficiency, %", 2),
    Column("demand_percent", "Of demand, %", 1),
    Column("worth", "Worth", 2),
)
_MACHINES = (
    f"The field has {FIELD_M2:g} m2 and each tank {TANK_LITRES:g} l. Drop-in: the machine that was "
    f"sized for {FLUID}, refilled; the last four columns are for that. "
    "Each fluid has the paper's superheat."
)


async def run(data: Data, bench: Bench) -> Findings:
    year = data.calendar.days()
    curves = await bench.each(
        dict.fromkeys((fluid, built_for) for fluid in _FLUIDS for built_for in (fluid, FLUID)),
        lambda fluid, built_for: bench.call(machine_curve, fluid, built_for),
    )
    sun_kw = field_kw(data, year, FIELD_M2)
    rows: list[tuple[Cell, ...]] = []
    for fluid in _FLUIDS:
        curve = curves[fluid, FLUID]
        own_kwh = float(operate(curves[fluid, fluid], sun_kw, TANK_LITRES).net_kw.sum())
        net_kw = operate(curve, sun_kw, TANK_LITRES).net_kw
        full_kw, made_kwh = float(curve.net_kw[-1]), float(net_kw.sum())
        rows.append(
            (
                fluid,
                own_kwh,
                made_kwh,
                _PAPER_KWH[fluid],
                full_kw,
                percent(full_kw, float(curve.heat_kw[-1])),
                percent(made_kwh, float(data.demand[year.steps].sum())),
                worth(data, year, net_kw),
            )
        )
    chart = Chart(["fluid"], ["own_machine_kwh", "drop_in_kwh", "paper_kwh"], "kWh")
    table = Table("fluids", "Output with each fluid", _COLUMNS, rows, chart)
    drop_ins = {fluid: curves[fluid, FLUID] for fluid in _FLUIDS}
    beside = await micro_plant.beside_sorc(
        "The rule and sorc, with the drop-ins", drop_ins, data, bench
    )
    notes = [in_words([year]), micro_plant.ASSUMED, _MACHINES, micro_plant.CONTROLLED]
    return Findings([table, beside], notes)
