"""The same plant in each place and season (Cordieri and others, figures 8 and 9)."""

from itertools import product

from simulators.studies.bench import Bench, Totals
from simulators.studies.climate import BOLOGNA, TROMSO
from simulators.studies.data import Data, Needs
from simulators.studies.findings import Cell, Chart, Column, Findings, Table
from simulators.studies.periods import Period, in_words
from simulators.studies.solar_plant import ASSUMED, INDUSTRY, SolarPlant

NEEDS = Needs({"industry": INDUSTRY}, places=(BOLOGNA, TROMSO))

_MONTHS = (1, 4, 7, 8, 10, 12)
_PLACE, _WEEK = Column("place", "Place"), Column("week", "Week")
_FIGURES = (
    Column("sun_kwh_m2", "Sun, kWh/m2", 1),
    Column("made_kwh", "Made, kWh", 1),
    Column("grid_only_cost", "Grid only", 2),
    Column("cost", "Cost", 2),
    Column("saving_percent", "Saving, %", 1),
)


async def run(data: Data, bench: Bench) -> Findings:
    weeks = data.calendar.weeks(_MONTHS)
    suns = {climate.name: data.hourly(climate.irradiance_w_m2) for climate in data.climates}
    plans = await bench.each(
        product(suns, weeks),
        lambda place, week: bench.plan(
            data, week, [SolarPlant().site("site", week, data.demand, suns[place])]
        ),
    )

    def figures(place: str, *periods: Period) -> tuple[Cell, ...]:
        totals = Totals([plans[place, week] for week in periods])
        sun = sum(float(suns[place][week.steps].sum()) for week in periods) / 1000
        return sun, totals.kwh("orc_kw"), totals.grid_only_cost, totals.cost, totals.saving_percent

    by_week = Table(
        "weeks",
        "A 2 kW plant by place and season",
        (_PLACE, _WEEK, *_FIGURES),
        [(place, week.name, *figures(place, week)) for place, week in plans],
        Chart(["week"], ["saving_percent"], "% of the grid-only cost", by=["place"]),
    )
    rows = [(place, *figures(place, *weeks)) for place in suns]
    overall = Table("places", "All weeks together", (_PLACE, *_FIGURES), rows)
    same = "Every place has the same demand and prices."
    return Findings([by_week, overall], [in_words(weeks), ASSUMED, same])
