"""Whole commands, from the start of the process to its end."""

from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter

from benchmarks.crowd import SUNNY_MORNING, write_crowd
from benchmarks.reference import COMMUNITY
from benchmarks.versions import VERSIONS


def plan_of_many() -> Iterator[str]:
    yield "| `sorc plan --json`, 1,000 sites | time | objective | status |\n|---|---|---|---|"
    with TemporaryDirectory() as folder:
        options = write_crowd(Path(folder), 1000), "--start", SUNNY_MORNING.isoformat(), "--json"
        for version in VERSIONS:
            began = perf_counter()
            plan = version.output(version.command("controller", "plan", *options))
            seconds = perf_counter() - began
            found = f"{plan['objective']:,.2f} | {plan['status']}"
            yield f"| {version.name} | {seconds:.1f} s | {found} |"


def year_of_backtest() -> Iterator[str]:
    policies = ("no_battery", "rule", "controller", "hindsight")
    yield f"| `sorc-sim backtest`, a year | time | {' | '.join(policies)} |\n{'|---' * 6}|"
    options = COMMUNITY, "--start", "2024-01-01", "--days", 366, "--market", "off", "--json"
    for version in VERSIONS:
        began = perf_counter()
        costs = version.output(version.command("simulators", "backtest", *options))["cost"]
        cells = " | ".join(f"{costs[policy]:,.2f}" for policy in policies)
        yield f"| {version.name} | {perf_counter() - began:.0f} s | {cells} |"
