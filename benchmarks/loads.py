"""Measured homes with a car and a pump added: the table of docs/savings.md."""

from collections.abc import Iterable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from benchmarks.reference import YEAR
from benchmarks.savings_case import Case, result_of

_POLICIES = ("rule", "controller", "hindsight")
_SCENARIO = """timezone = "{home.zone}"
horizon = {{ steps = {home.steps}, step = "{home.step}" }}
[grid]
buy_per_kwh = {{ file = "{file}", column = "spot_nl", offset = 0.12 }}
sell_per_kwh = {{ file = "{file}", column = "spot_nl", scale = 0.9 }}
{grid}
[[sites]]
name = "home"
demand_kw = {{ file = "{file}", column = "{home.demand}" }}
pv.available_kw = {{ file = "{file}", column = "{home.pv}", scale = {home.pv_scale} }}
battery = {{ capacity_kwh = 6.4, charge_kw = 3, discharge_kw = 3, charge_efficiency = 0.9 }}
load = [
  {{ name = "car", max_kw = 7.4, min_kw = 1.4, energy_kwh = 20, hours = "18:00-07:00" }},
  {{ name = "pump", max_kw = 1.5, min_kw = 1.5, energy_kwh = 5, hours = "09:15-17:45" }},
]
"""


class Home(NamedTuple):
    file: str
    zone: str
    steps: int
    step: str
    demand: str
    pv: str
    pv_scale: float
    months: tuple[str, ...]
    """The first days of periods of 30 days, each with a clock change."""


_HOMES = {
    "sydney": Home(
        "ausgrid",
        "Australia/Sydney",
        48,
        "30min",
        "load",
        "pv_1040wp",
        4,
        ("2011-10-01", "2012-04-01"),
    ),
    "fontana": Home(
        "fontana",
        "America/Los_Angeles",
        24,
        "1h",
        "load_2",
        "pv_2",
        1,
        ("2016-11-01", "2017-03-01"),
    ),
}
_GRIDS = {"free": "", "limit": "import_limit_kw = 4", "peak": "peak_per_kw = 4"}
CASES = {
    f"loads-{name}-{grid}": (home, _GRIDS[grid]) for name, home in _HOMES.items() for grid in _GRIDS
}


def row(name: str, folder: Path) -> str:
    home, grid = CASES[name]
    file, path = YEAR.parent / f"measured/{home.file}.csv", folder / "loads.toml"
    path.write_text(_SCENARIO.format(home=home, grid=grid, file=file))
    runs = [result_of(Case(start, 30, scenario=path)) for start in home.months]
    cells = (
        f"{sum(run[figure][policy] for run in runs):.2f}"
        for figure in ("cost", "missed_kwh")
        for policy in _POLICIES
    )
    return f"| {name} | {' | '.join(cells)} | {sum(run['failed_plans'] for run in runs)} |"


def table(names: Iterable[str]) -> None:
    missed = (f"{policy} missed" for policy in _POLICIES)
    print(f"\n| case | {' | '.join((*_POLICIES, *missed))} | failed plans |\n{'|---' * 8}|")
    for case in names:
        with TemporaryDirectory() as temporary:
            print(row(case, Path(temporary)), flush=True)
