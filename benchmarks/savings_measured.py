"""Backtests on measured homes: the first table of docs/savings.md."""

from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from benchmarks.reference import COMMUNITY, YEAR
from benchmarks.savings_case import Case, result_of

_SOLAR_HOME = COMMUNITY.with_name("solar-home.toml")
_SYDNEY, _FONTANA = (YEAR.parent / f"measured/{name}.csv" for name in ("ausgrid", "fontana"))
_QUARTERS = (("2011-07-01", 92), ("2011-10-01", 92), ("2012-01-01", 91), ("2012-04-01", 90))
_FORTNIGHTS = ("2017-01-09", "2017-07-10")
_HOMES = (1, 2, 5, 9, 10, 11, 16, 17)
_FORECAST_ERROR = 0.3
_FLAT = "buy_per_kwh = 0.25\nsell_per_kwh = 0.05"
_TIME_OF_USE = f'buy_per_kwh = {{ file = "{_FONTANA}", column = "tou" }}\nsell_per_kwh = 0.05'
_SPOT = f"""buy_per_kwh = {{ file = "{_FONTANA}", column = "spot_nl", offset = 0.12 }}
sell_per_kwh = {{ file = "{_FONTANA}", column = "spot_nl", scale = 0.9 }}"""
_FONTANA_HEAD = """timezone = "America/Los_Angeles"
latitude = 34.1
longitude = -117.4
horizon = { steps = 48, step = "1h" }
[grid]
"""
_FONTANA_HOME = """
[[sites]]
name = "home-{home}"
demand_kw = {{ file = "{file}", column = "load_{home}" }}
pv.available_kw = {{ file = "{file}", column = "pv_{home}" }}
[sites.battery]
capacity_kwh = 6.4
charge_kw = 5
discharge_kw = 5
charge_efficiency = 0.95
discharge_efficiency = 0.95
"""

Costs = dict[str, float]
"""By policy."""


def generated_forecast(folder: Path) -> str:
    """Sydney's PV times a random factor for each day, with a mean of 1 and that deviation."""
    rows = pd.read_csv(_SYDNEY)
    factors = np.random.default_rng(0).normal(1, _FORECAST_ERROR, len(rows) // 48 + 1).clip(0)
    rows["forecast"] = rows["pv_1040wp"] * 4 / 1.04 * np.repeat(factors, 48)[: len(rows)]
    rows[["time", "forecast"]].to_csv(folder / "forecast.csv", index=False)
    return f'forecast_kw = {{ file = "{folder / "forecast.csv"}", column = "forecast" }}'


def sydney(periods: tuple[tuple[str, int], ...], folder: Path, *, told: bool) -> list[Costs]:
    changes = {r"\[sites.pv\]": f"[sites.pv]\n{generated_forecast(folder)}"} if told else {}
    return [result_of(Case(*period, changes, scenario=_SOLAR_HOME))["cost"] for period in periods]


def fontana(tariff: str, folder: Path) -> list[Costs]:
    """Each home's costs over both fortnights."""
    homes = (_FONTANA_HOME.format(home=home, file=_FONTANA) for home in _HOMES)
    (path := folder / "fontana.toml").write_text("".join([_FONTANA_HEAD, tariff, *homes]))
    runs = [result_of(Case(start, 14, scenario=path))["sites"] for start in _FORTNIGHTS]
    return [
        {policy: sum(run[home][policy] for run in runs) for policy in costs}
        for home, costs in runs[0].items()
    ]


CASES: dict[str, Callable[[Path], list[Costs]]] = {
    "solar-home": partial(sydney, (("2011-11-29", 30),), told=False),
    "solar-home-forecast": partial(sydney, (("2011-11-29", 30),), told=True),
    "sydney": partial(sydney, _QUARTERS, told=False),
    "sydney-forecast": partial(sydney, _QUARTERS, told=True),
    "fontana-flat": partial(fontana, _FLAT),
    "fontana-tou": partial(fontana, _TIME_OF_USE),
    "fontana-spot": partial(fontana, _SPOT),
}


def row(name: str, runs: list[Costs]) -> str:
    """Shares are of the batteries' worth: over all runs, and then in each."""
    costs = {policy: np.array([run[policy] for run in runs]) for policy in runs[0]}
    worth = costs["no_battery"] - costs["hindsight"]
    cells = [f"{costs[policy].sum():.2f}" for policy in ("rule", "controller", "hindsight")]
    for policy in ("rule", "controller"):
        saved = costs["no_battery"] - costs[policy]
        each = ", ".join(f"{share:.1%}" for share in saved / worth)
        cells.append(f"{saved.sum() / worth.sum():.1%} ({each})")
    least_gain = (costs["rule"] - costs["controller"]).min()
    return f"| {name} | {' | '.join(cells)} | {least_gain:.4f} |"


def table(names: Iterable[str]) -> None:
    print("\n| case | rule | sorc | hindsight | rule's share | sorc's share | least gain |")
    print("|---" * 7 + "|")
    for name in names:
        with TemporaryDirectory() as folder:
            print(row(name, CASES[name](Path(folder))), flush=True)
