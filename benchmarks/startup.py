"""How long the commands take to print their help, beside a Python that does nothing."""

import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from statistics import median
from timeit import repeat


def help_texts() -> Iterator[str]:
    yield "| command | median of 20 |\n|---|---|"
    for name, *options in (("python", "-c", "pass"), ("sorc", "--help"), ("sorc-sim", "--help")):
        command = [Path(sys.executable).with_name(name), *options]
        seconds = repeat(
            lambda command=command: subprocess.run(command, check=True, stdout=subprocess.DEVNULL),
            number=1,
            repeat=20,
        )
        yield f"| `{' '.join([name, *options])}` | {median(seconds):.3f} s |"
