"""Backtests on public data: the tables of docs/savings.md and docs/orc.md.

Usage: python -m benchmarks.savings [CASE ...]
"""

import sys
from collections.abc import Callable, Container
from pathlib import Path
from time import perf_counter

from benchmarks import loads, peaks, savings_measured, schemes
from benchmarks.reference import IS_BUILT_IN, YEAR, prepare_data
from benchmarks.savings_case import Case, result_of


def _hot_water(start: str) -> Case:
    """The example house, with Bologna's sun, Italy's prices and generated draws."""
    draws, column = YEAR.parent / "files/hot-water-200l.txt", f'file = "{YEAR}", column'
    changes = {
        r"irradiance_w_m2 = \[.*?\]": f'irradiance_w_m2 = {{ {column} = "bologna_irr" }}',
        r"demand_kw = 0.3": f'demand_kw = {{ {column} = "home_a", scale = 0.3 }}',
        r"demand_l_h = \[.*?\]": f'demand_l_h = {{ file = "{draws}", start = "2024-01-01", '
        'step = "15min", unit = "l/h" }',
        "buy_per_kwh = 0.30": f'buy_per_kwh = {{ {column} = "italy", offset = 0.12 }}',
        "sell_per_kwh = 0.08": f'sell_per_kwh = {{ {column} = "italy", scale = 0.9 }}',
    }
    house = Path(__file__).parents[1] / "examples/hot-water.toml"
    return Case(start, 14, changes, ("--plant", "detailed"), house)


CASES = {
    "year": Case(),
    "q1": Case("2024-01-01", 91),
    "q2": Case("2024-04-01", 91),
    "q3": Case("2024-07-01", 92),
    "q4": Case("2024-10-01", 92),
    "dutch": Case(changes={"italy_north_spot": "netherlands_spot"}),
    "lulea": Case(changes={"bologna_irradiance": "lulea_irradiance"}),
    "15min": Case("2024-04-01", 91, {'steps = 168\nstep = "1h"': 'steps = 144\nstep = "15min"'}),
    "residual": Case("2024-04-01", 91, options=("--market", "residual")),
    "coordinated": Case("2024-04-01", 91, options=("--market", "coordinated")),
    **{f"fortnight-{month}": Case(f"2024-{month:02}-05", 14) for month in (2, 5, 8, 11)},
    "house-april": _hot_water("2024-04-08"),
    "house-july": _hot_water("2024-07-08"),
}
_OTHER_TABLES: tuple[tuple[Container[str], Callable[[list[str]], None]], ...] = (
    (savings_measured.CASES, savings_measured.table),
    (peaks.CASES | peaks.TUNING, peaks.table),
    (loads.CASES, loads.table),
    (schemes.CASES, schemes.table),
)


def _fits_any_data(name: str) -> bool:
    return name in CASES and not CASES[name].changes


def backtest(case: Case) -> dict[str, str]:
    began = perf_counter()
    result = result_of(case)
    costs = {policy: f"{cost:,.2f}" for policy, cost in result["cost"].items()}
    shares = {f"{name} gets": f"{s:.1%}" for name, s in result["captured"].items() if s is not None}
    return costs | shares | {"took": f"{perf_counter() - began:.0f} s"}


if __name__ == "__main__":
    print(prepare_data(), flush=True)
    headings: list[str] = []
    names = sys.argv[1:] or [
        *CASES,
        *savings_measured.CASES,
        *peaks.CASES,
        *loads.CASES,
        *schemes.CASES,
    ]
    if skipped := [name for name in names if IS_BUILT_IN and not _fits_any_data(name)]:
        print(f"Skipped, as they need the public data: {', '.join(skipped)}.", flush=True)
        names = [name for name in names if name not in skipped]
    for name in (name for name in names if not any(name in cases for cases, _ in _OTHER_TABLES)):
        row = {"case": name} | backtest(CASES[name])
        if headings != (headings := list(row)):
            print(f"\n| {' | '.join(headings)} |\n{'|---' * len(row)}|")
        print(f"| {' | '.join(row.values())} |", flush=True)
    for cases, table in _OTHER_TABLES:
        if chosen := [name for name in names if name in cases]:
            table(chosen)
