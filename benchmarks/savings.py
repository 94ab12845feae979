"""Backtests on the reference year: the tables of docs/savings.md and docs/orc.md.

Usage: python -m benchmarks.savings [CASE ...]
"""

import json
import re
import subprocess
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter

from benchmarks.reference import COMMUNITY, YEAR, skip_if_absent


@dataclass(frozen=True)
class Case:
    start: str = "2024-01-01"
    days: int = 366
    changes: Mapping[str, str] = field(default_factory=dict)
    """To the scenario's text, by regular expression."""
    options: tuple[str, ...] = ("--market", "off")
    scenario: Path = COMMUNITY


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
    "house-april": _hot_water("2024-04-08"),
    "house-july": _hot_water("2024-07-08"),
}


def backtest(case: Case) -> dict[str, str]:
    text = case.scenario.read_text().replace('file = "', f'file = "{case.scenario.parent}/')
    for pattern, new in case.changes.items():
        text, count = re.subn(pattern, new, text, flags=re.DOTALL)
        assert count, f"the scenario has no {pattern!r}"
    with TemporaryDirectory() as folder:
        (path := Path(folder, "scenario.toml")).write_text(text)
        options = ["--start", case.start, "--days", str(case.days), *case.options, "--json"]
        command = [Path(sys.executable).with_name("sorc-sim"), "backtest", path, *options]
        began = perf_counter()
        result = json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
    costs = {policy: f"{cost:,.2f}" for policy, cost in result["cost"].items()}
    shares = {f"{name} gets": f"{s:.1%}" for name, s in result["captured"].items() if s is not None}
    return costs | shares | {"took": f"{perf_counter() - began:.0f} s"}


if __name__ == "__main__":
    skip_if_absent()
    headings: list[str] = []
    for name in sys.argv[1:] or CASES:
        row = {"case": name} | backtest(CASES[name])
        if headings != (headings := list(row)):
            print(f"\n| {' | '.join(headings)} |\n{'|---' * len(row)}|")
        print(f"| {' | '.join(row.values())} |", flush=True)
