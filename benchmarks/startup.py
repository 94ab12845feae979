"""How long the commands take to print their help."""

import subprocess
from collections.abc import Iterator
from statistics import median
from time import perf_counter

from benchmarks.versions import VERSIONS, Version


def help_texts() -> Iterator[str]:
    yield f"| median of 20 | {' | '.join(version.name for version in VERSIONS)} |"
    yield "|---" * (1 + len(VERSIONS)) + "|"
    for name, package in (("sorc", "controller"), ("sorc-sim", "simulators")):
        rounds = [[_seconds(version, package) for version in VERSIONS] for _ in range(20)]
        cells = (f"{median(seconds):.2f} s" for seconds in zip(*rounds, strict=True))
        yield f"| `{name} --help` | {' | '.join(cells)} |"


def _seconds(version: Version, package: str) -> float:
    began, command = perf_counter(), version.command(package, "--help")
    subprocess.run(command, env=version.environment, check=True, stdout=subprocess.DEVNULL)
    return perf_counter() - began
