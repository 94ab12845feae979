"""What a noisy day keeps in the store, and writes to the disk, at the default timing.

It needs no reference data: python -m benchmarks.store
"""

import asyncio
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from controller.inputs.scenario import Scenario, load_scenario
from controller.loop.controller import Controller
from controller.loop.journal.resuming import begin_run
from controller.loop.journal.writing import StoredJournal
from controller.market.exchange import Exchange
from controller.runtime.clock import iso
from controller.runtime.store.database import CONTROLLER_STORE, open_database
from controller.runtime.workers import Workers
from simulators.runs.community import SimulatedCommunity
from simulators.runs.in_process import DirectLinks

_START = datetime(2026, 6, 1, tzinfo=UTC)
_DAY = timedelta(days=1)
_SITE = """
horizon = { steps = 24 }
grid = { buy_per_kwh = 0.3, sell_per_kwh = 0.05 }
[[sites]]
name = "home"
demand_kw = { file = "noise.csv", column = "demand_kw" }
"""
_BATTERY = """
[sites.battery]
capacity_kwh = 200
initial_kwh = 100
charge_kw = 15
discharge_kw = 15
end_value_per_kwh = 0.15
"""
_SUN = 'irradiance_w_m2 = { file = "noise.csv", column = "irradiance_w_m2" }'
_PLANT = f"""
collector = {{ area_m2 = 100, efficiency = 0.6, {_SUN} }}
tank = {{ capacity_kwh = 100 }}
orc = {{ max_kw = 5, min_kw = 1, efficiency = 0.1 }}
pv = {{ available_kw = {{ file = "noise.csv", column = "pv_kw" }} }}
"""
_RENEWING = 'controller = { lease = "15s" }'
"""So short that every device gets a command at every dispatch."""
SITES = {
    "a battery": _SITE + _BATTERY,
    "ORC, PV, battery and weather": _SITE + _PLANT + _BATTERY,
    "a battery, commanded at every dispatch": _RENEWING + _SITE + _BATTERY,
    "ORC, PV and battery, each commanded at every dispatch": _RENEWING + _SITE + _PLANT + _BATTERY,
}


def noisy_day() -> Iterator[str]:
    yield "| site | commands | kept | written |"
    yield "|---|---|---|---|"
    for name, text in SITES.items():
        # Not in /tmp, which may be held in memory.
        with TemporaryDirectory(dir="/var/tmp") as folder:
            scenario = noisy_scenario(Path(folder), text)
            commands, kept, written = asyncio.run(live_through(scenario, _DAY))
        yield f"| {name} | {commands:,} | {kept / 1e6:.2f} MB | {written / 1e6:.0f} MB |"


def noisy_scenario(folder: Path, text: str) -> Scenario:
    """Load and sunshine take a new random value every 5 s.

    The load swings, since dispatch would sit out some of a load that only flickered.
    """
    chance, seconds = np.random.default_rng(1), np.arange(0, _DAY.total_seconds() + 10, 5)
    sun = np.maximum(-np.cos(2 * np.pi * seconds / _DAY.total_seconds()), 0)
    sun *= chance.uniform(0.7, 1, len(sun))
    load_kw = 2.25 + 1.75 * np.sin(np.cumsum(chance.uniform(0, 0.3, len(sun))))
    columns = zip(seconds, load_kw, 900 * sun, 4 * sun, strict=True)
    rows = (f"{iso(_START.timestamp() + s)},{a},{b},{c}\n" for s, a, b, c in columns)
    (folder / "noise.csv").write_text("time,demand_kw,irradiance_w_m2,pv_kw\n" + "".join(rows))
    (folder / "scenario.toml").write_text(text)
    return load_scenario(folder / "scenario.toml")


async def live_through(scenario: Scenario, length: timedelta) -> tuple[int, int, int]:
    """The commands sent, the bytes by which the store grew, and the bytes written."""
    community = SimulatedCommunity(scenario, scenario.horizon(_START))
    clock, every = community.clock, scenario.controller.dispatch_every
    with open_database(path := scenario.state_dir / CONTROLLER_STORE):
        pass
    empty, before = path.stat().st_size, _written_bytes()
    async with Workers(1) as workers:
        with open_database(path) as database:
            journal = StoredJournal(database, scenario.controller)
            identity = await begin_run(database, clock.now())
            market = Exchange(scenario, workers, clock)
            controller = Controller(scenario, identity, workers, market, journal)
            links = DirectLinks(controller, community)
            for _ in range(length // every):
                await links.tick(clock.now())
                clock.advance(every)
                for endpoint in community.endpoints:
                    await endpoint.supervise()
            await journal.close()
        written = _written_bytes() - before
    commands = int(identity.next_command()[0].partition("-")[2]) - 1
    return commands, path.stat().st_size - empty, written


def _written_bytes() -> int:
    """What Linux has sent to the disk for this process, in whole pages."""
    counters = dict(line.split(": ") for line in Path("/proc/self/io").read_text().splitlines())
    return int(counters["write_bytes"])


if __name__ == "__main__":
    for row in noisy_day():
        print(row, flush=True)
