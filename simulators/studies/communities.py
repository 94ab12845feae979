"""What trading adds where some or all members have a plant (Cordieri and others, figure 14)."""

from itertools import product

from controller.analysis.report.flows import Flows
from controller.inputs.scenario.tables import MarketMode
from simulators.studies.bench import Bench, Totals
from simulators.studies.climate import BOLOGNA, TROMSO
from simulators.studies.data import Data, Load, Needs
from simulators.studies.findings import Cell, Chart, Column, Findings, Table, percent
from simulators.studies.periods import Period, in_words
from simulators.studies.solar_plant import ASSUMED, INDUSTRY, SolarPlant, consumer

NEEDS = Needs(
    {
        "industry-1": INDUSTRY,
        "home-1": Load(0.5, "home_1"),
        "industry-2": Load(4.0, "farm"),
        "home-2": Load(0.5, "home_2"),
    },
    places=(BOLOGNA, TROMSO),
    demand_files=range(2, 21),
)

_MODES: tuple[MarketMode, ...] = ("off", "residual")
_PLACE = Column("place", "Place")
_PROSUMERS = Column("prosumers", "Prosumers")
_FIGURES = (
    Column("grid_only_cost", "Grid only", 2),
    Column("alone_percent", "Saving alone, %", 1),
    Column("trading_percent", "With trading, %", 1),
    Column("gain_percent", "Gain over alone, %", 1),
    Column("traded_kwh", "Traded, kWh", 1),
)


async def run(data: Data, bench: Bench) -> Findings:
    weeks = data.calendar.weeks()
    suns = {climate.name: data.hourly(climate.irradiance_w_m2) for climate in data.climates}
    plants = {"some": len(data.demands) // 2, "all": len(data.demands)}

    async def plan(place: str, prosumers: str, mode: MarketMode, week: Period) -> Flows:
        sites = [
            SolarPlant().site(f"member-{index}", week, demand_kw, suns[place])
            if index < plants[prosumers]
            else consumer(f"member-{index}", week, demand_kw)
            for index, demand_kw in enumerate(data.demands.values())
        ]
        return await bench.plan(data, week, sites, mode)

    plans = await bench.each(product(suns, plants, _MODES, weeks), plan)

    def figures(place: str, prosumers: str, *periods: Period) -> tuple[Cell, ...]:
        alone, trading = (
            Totals([plans[place, prosumers, mode, week] for week in periods]) for mode in _MODES
        )
        return (
            alone.grid_only_cost,
            alone.saving_percent,
            trading.saving_percent,
            percent(alone.cost - trading.cost, alone.cost),
            sum(each.traded_kwh for each in trading.plans),
        )

    overall = Table(
        "communities",
        "Saving against the grid alone",
        (_PLACE, _PROSUMERS, *_FIGURES),
        [(*case, *figures(*case, *weeks)) for case in product(suns, plants)],
        Chart(["place", "prosumers"], ["alone_percent", "trading_percent"], "%"),
    )
    by_week = Table(
        "weeks",
        "The gain from trading by season",
        (_PLACE, _PROSUMERS, Column("week", "Week"), *_FIGURES),
        [
            (place, prosumers, week.name, *figures(place, prosumers, week))
            for place, prosumers, week in product(suns, plants, weeks)
        ],
        Chart(["week"], ["gain_percent"], "% of the cost alone", by=["place", "prosumers"]),
    )
    some = ", ".join(list(data.demands)[: plants["some"]])
    members = f"Each prosumer has a 2 kW plant; 'some' means {some}. Trading has no wheeling cost."
    return Findings([overall, by_week], [in_words(weeks), ASSUMED, members])
