"""How much PV a campus takes with a phase-change store (Mohiti and others, figure 13)."""

from itertools import product

from controller.analysis.report.flows import Flows
from controller.runtime.errors import InputError
from simulators.studies.bench import Bench, Totals
from simulators.studies.climate import GOTHENBURG
from simulators.studies.data import Data, Load, Needs
from simulators.studies.findings import Cell, Chart, Column, Findings, Table
from simulators.studies.periods import in_words
from simulators.studies.solar_plant import consumer

NEEDS = Needs({"campus": Load(100.0, "office")}, places=(GOTHENBURG,))

_SHARES_PERCENT = (15.0, 30.0, 45.0, 60.0, 75.0, 90.0, 100.0)
_BATTERY = {
    "capacity_kwh": 200.0,
    "min_kwh": 40.0,
    "max_kwh": 180.0,
    "initial_kwh": 40.0,
    "charge_kw": 100.0,
    "discharge_kw": 100.0,
    "charge_efficiency": 0.95,
    "discharge_efficiency": 0.95,
    "wear_per_kwh": 0.001,
    "end_value_per_kwh": 0.0,
}
_CURTAILMENT_PER_KWH = 0.001
"""Only so that spare power goes into the store rather than being curtailed."""
_COLUMNS = (
    Column("pv_percent", "PV, % of demand", 0),
    Column("pv_kwh", "PV, kWh", 0),
    Column("curtailed_kwh", "Curtailed, kWh", 0),
    Column("curtailed_with_store_kwh", "With the store, kWh", 0),
    Column("cost", "Cost", 2),
    Column("cost_with_store", "With the store", 2),
    Column("engine_kwh", "From the engine, kWh", 0),
)
_ASSUMED = (
    "PV is given as its share of the period's demand, and cannot be exported. Both cases have a "
    "battery of 200 kWh and 100 kW. The store is the paper's, starts empty, and its heat is unused."
)


async def run(data: Data, bench: Bench) -> Findings:
    (week,) = data.calendar.weeks([8])
    sun = data.hourly(data.climates[0].irradiance_w_m2)[week.steps]
    if not sun.any():
        raise InputError(f"--weather: has no sun in the {week.name}; give another file")
    demand_kwh = float(data.demand[week.steps].sum())

    async def plan(share: float, has_store: bool) -> Flows:
        available_kw = sun / sun.sum() * demand_kwh * share / 100
        site = consumer("campus", week, data.demand) | {
            "grid": {"export_limit_kw": 0.0},
            "pv": {
                "available_kw": available_kw.tolist(),
                "curtailment_per_kwh": _CURTAILMENT_PER_KWH,
            },
            "battery": _BATTERY,
            "phase_change": {"end_value_per_kwh": 0.0} if has_store else [],
        }
        return await bench.plan(data, week, [site])

    plans = await bench.each(product(_SHARES_PERCENT, (False, True)), plan)
    rows: list[tuple[Cell, ...]] = []
    for share in _SHARES_PERCENT:
        bare = Totals([plans[share, False]])
        stored = Totals([plans[share, True]])
        pv_kwh = demand_kwh * share / 100
        curtailed = (max(pv_kwh - each.kwh("pv_kw"), 0.0) for each in (bare, stored))
        rows.append((share, pv_kwh, *curtailed, bare.cost, stored.cost, stored.kwh("engine_kw")))
    chart = Chart(["pv_percent"], ["curtailed_kwh", "curtailed_with_store_kwh"], "kWh", "points")
    table = Table("hosting", "Curtailment and cost as PV grows", _COLUMNS, rows, chart)
    return Findings([table], [in_words([week]), _ASSUMED])
