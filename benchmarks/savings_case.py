"""One backtest, run as a user would, on a changed copy of a scenario."""

import json
import re
import subprocess
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from benchmarks.reference import COMMUNITY


@dataclass(frozen=True)
class Case:
    start: str = "2024-01-01"
    days: int = 366
    changes: Mapping[str, str] = field(default_factory=dict)
    """To the scenario's text, by regular expression."""
    options: tuple[str, ...] = ("--market", "off")
    scenario: Path = COMMUNITY


def result_of(case: Case) -> Any:
    text = re.sub('file = "(?!/)', f'file = "{case.scenario.parent}/', case.scenario.read_text())
    for pattern, new in case.changes.items():
        text, count = re.subn(pattern, new, text, flags=re.DOTALL)
        assert count, f"the scenario has no {pattern!r}"
    with TemporaryDirectory() as folder:
        (path := Path(folder, "scenario.toml")).write_text(text)
        options = ["--start", case.start, "--days", str(case.days), *case.options, "--json"]
        command = [Path(sys.executable).with_name("sorc-sim"), "backtest", path, *options]
        return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
