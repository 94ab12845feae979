"""Prints the tables of docs/speed.md. Usage: python -m benchmarks [NAME ...]"""

import os
import platform
import sys

from benchmarks import commands, live, replanning, scale, startup, store
from benchmarks.reference import prepare_data
from controller.runtime.workers.child import silence

BENCHMARKS = {
    "help": startup.help_texts,
    "replan": replanning.linear,
    "on-off": replanning.on_off,
    "scale": scale.many_sites,
    "plan": commands.plan_of_many,
    "backtest": commands.year_of_backtest,
    "live": live.many_endpoints,
    "most": live.most_endpoints,
    "store": store.noisy_day,
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(BENCHMARKS):
        sys.exit(f"no benchmark is named {unknown.pop()!r}; there are {', '.join(BENCHMARKS)}")
    print(prepare_data(), flush=True)
    # CBC prints to descriptor 1, so the tables go out on a copy.
    sys.stdout = os.fdopen(os.dup(1), "w")
    silence(1)
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    for name in sys.argv[1:] or BENCHMARKS:
        print(f"\n{name}\n")
        for row in BENCHMARKS[name]():
            print(row, flush=True)
