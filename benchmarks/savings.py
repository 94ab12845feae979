"""Backtests variants of the reference community over 2024, and prints the table of docs/savings.md.

Usage: python -m benchmarks.savings [CASE ...]
"""

import json
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter

from benchmarks.reference import COMMUNITY, skip_if_absent

YEAR = ("2024-01-01", 366)
QUARTER_HOURS = {'steps = 168\nstep = "1h"': 'steps = 144\nstep = "15min"'}
CASES: dict[str, tuple[dict[str, str], tuple[str, int], str]] = {
    "year": ({}, YEAR, "off"),
    "q1": ({}, ("2024-01-01", 91), "off"),
    "q2": ({}, ("2024-04-01", 91), "off"),
    "q3": ({}, ("2024-07-01", 92), "off"),
    "q4": ({}, ("2024-10-01", 92), "off"),
    "dutch": ({"italy_north_spot": "netherlands_spot"}, YEAR, "off"),
    "lulea": ({"bologna_irradiance": "lulea_irradiance"}, YEAR, "off"),
    "15min": (QUARTER_HOURS, ("2024-04-01", 91), "off"),
    **{mode: ({}, ("2024-04-01", 91), mode) for mode in ("residual", "coordinated")},
}


def backtest(community: Path, case: str) -> str:
    changes, (start, days), market = CASES[case]
    text = community.read_text().replace('file = "', f'file = "{community.resolve().parent}/')
    for old, new in changes.items():
        assert old in text, f"the community has no {old!r}"
        text = text.replace(old, new)
    with TemporaryDirectory() as folder:
        (path := Path(folder, "community.toml")).write_text(text)
        options = ["--start", start, "--days", str(days), "--market", market, "--json"]
        command = [Path(sys.executable).with_name("sorc-sim"), "backtest", path, *options]
        began = perf_counter()
        result = json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
    costs = (f"{cost:,.2f}" for cost in result["cost"].values())
    shares = (f"{share:.1%}" for share in result["captured"].values())
    return f"| {' | '.join([case, *costs, *shares])} | {perf_counter() - began:.0f} s |"


if __name__ == "__main__":
    skip_if_absent()
    print("| case | grid only | no battery | rule | sorc | hindsight | rule | sorc | took |")
    for name in sys.argv[1:] or CASES:
        print(backtest(COMMUNITY, name), flush=True)
