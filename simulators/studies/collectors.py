"""Five types of collector on the same area (Cordieri and others, figure 7)."""

from itertools import product

import numpy as np

from controller.analysis.report.flows import Flows
from controller.devices.collector import COLLECTOR_EFFICIENCIES, CONCENTRATING
from simulators.studies.bench import Bench, Totals
from simulators.studies.data import Data, Needs
from simulators.studies.findings import Cell, Chart, Column, Findings, Table
from simulators.studies.periods import Period, in_words
from simulators.studies.solar_plant import ASSUMED, INDUSTRY, SolarPlant

NEEDS = Needs({"industry": INDUSTRY})

_COLUMNS = (
    Column("collector", "Type"),
    Column("efficiency_percent", "Efficiency, %", 0),
    Column("mean_flow_g_s", "Mean flow, g/s", 2),
    Column("same_sun_kwh", "Made, same sun, kWh", 1),
    Column("own_sun_kwh", "Made, own sun, kWh", 1),
    Column("saving_percent", "Saving, own sun, %", 1),
)
_SUNS = (
    "Same sun: every type gets the fixed plane's irradiance, as does the mean flow. Own sun: PTC "
    "and LFR get only the beam, and track it on a north-south axis. All have the same area."
)


async def run(data: Data, bench: Bench) -> Findings:
    weeks, climate = data.calendar.weeks(), data.climates[0]
    fixed = data.hourly(climate.irradiance_w_m2)
    beam = data.hourly(climate.tracked_beam_w_m2())

    async def plan(kind: str, own_sun: bool, week: Period) -> Flows:
        sun = beam if own_sun and kind in CONCENTRATING else fixed
        site = SolarPlant(collector=kind).site("site", week, data.demand, sun)
        return await bench.plan(data, week, [site])

    plans = await bench.each(product(COLLECTOR_EFFICIENCIES, (False, True), weeks), plan)
    rows: list[tuple[Cell, ...]] = []
    for kind, efficiency in COLLECTOR_EFFICIENCIES.items():
        same, own = (Totals([plans[kind, sun, week] for week in weeks]) for sun in (False, True))
        flows = np.concatenate([plan.sites[0].columns["mass_flow_kg_s"] for plan in same.plans])
        made = same.kwh("orc_kw"), own.kwh("orc_kw")
        rows.append((kind, 100 * efficiency, 1000 * float(flows.mean()), *made, own.saving_percent))
    chart = Chart(["collector"], ["same_sun_kwh", "own_sun_kwh"], "kWh")
    table = Table("collectors", "A 2 kW ORC behind each type of collector", _COLUMNS, rows, chart)
    return Findings([table], [in_words(weeks), ASSUMED, _SUNS])
