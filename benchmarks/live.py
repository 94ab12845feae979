"""`sorc run` in charge of many gRPC endpoints in real time, judged from the plants' side."""

import asyncio
import os
import resource
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import AsyncExitStack, closing
from datetime import UTC, datetime
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.crowd import write_crowd
from benchmarks.memory import family, peak_mb
from benchmarks.versions import TODAY, VERSIONS, Version
from controller.devices.device import Device
from controller.devices.setpoints import Outcome, Setpoint, Verdict
from controller.field.endpoint.endpoint import Endpoint
from controller.field.endpoint.service import endpoint_services
from controller.inputs.scenario import load_scenario
from controller.runtime.clock import Clock
from controller.runtime.garbage import collect_less_often
from controller.runtime.rpc.server import serve
from controller.runtime.store.database import CONTROLLER_STORE
from controller.runtime.tasks import in_background
from controller.service.turns import turns_of
from simulators.plant.site import SimulatedSite
from simulators.plant.surroundings import Surroundings

_EVERY_S, _SETTLING_S, _LOOK_EVERY_S = 10, 1, 0.25
# Short steps, so that every site is planned, and the market cleared, again and again.
_TABLES = f"""horizon = {{ steps = 48, step = "5min" }}
controller.dispatch_every = "{_EVERY_S}s"
controller.listen = "127.0.0.1:0"
controller.metrics = "127.0.0.1:0"
"""


class _Watched(Endpoint):
    """Counts each time that a device under a lease is found without one."""

    def __init__(self, site: SimulatedSite, clock: Clock) -> None:
        super().__init__(site.member.name, site, clock)
        self.led: set[Device] = set()
        self.lapses = self.refusals = 0
        self.times_s: list[tuple[float, float]] = []
        """When each setpoint was issued, and when it was applied."""

    async def command(self, device: Device, setpoint: Setpoint) -> Outcome:
        self.lapses += self.has_lapsed(device)
        outcome = await super().command(device, setpoint)
        self.refusals += outcome.verdict == Verdict.REFUSED
        self.lapses += device in self.led and setpoint.power_kw is None
        self.led = self.led - {device} if setpoint.power_kw is None else self.led | {device}
        self.times_s.append((setpoint.issued_at.timestamp(), self.clock.now().timestamp()))
        return outcome

    def has_lapsed(self, device: Device) -> bool:
        return device in self.led and not self.control(device).leased


def many_endpoints() -> Iterator[str]:
    return _table(int(os.environ.get("SITES", 1000)), VERSIONS, _LOOK_EVERY_S)


def most_endpoints() -> Iterator[str]:
    """The plants look at their leases less often, or they alone would take more than a core."""
    return _table(int(os.environ.get("SITES", 3000)), [TODAY], 10 * _LOOK_EVERY_S)


def _table(sites: int, versions: Sequence[Version], look_every_s: float) -> Iterator[str]:
    minutes, columns = float(os.environ.get("MINUTES", 6)), []
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    collect_less_often()
    for version in versions:
        with TemporaryDirectory() as folder:
            columns.append(asyncio.run(_run(version, Path(folder), sites, minutes, look_every_s)))
    names = " | ".join(version.name for version in versions)
    yield f"| {sites:,} endpoints for {minutes:g} minutes | {names} |"
    yield "|---" * (1 + len(versions)) + "|"
    yield from (f"| {row} | {' | '.join(each[row] for each in columns)} |" for row in columns[0])


async def _run(
    version: Version, folder: Path, sites: int, minutes: float, look_every_s: float
) -> dict[str, str]:
    clock, now = Clock(), datetime.now(UTC)
    scenario = load_scenario(write_crowd(folder, sites, now=now, tables=_TABLES))
    endpoints = [
        _Watched(SimulatedSite(member, Surroundings.live(member, clock, None), clock), clock)
        for member in scenario.members
    ]
    async with AsyncExitStack() as stack:
        addresses = {}
        for number, endpoint in enumerate(endpoints):
            listening = serve("127.0.0.1:0", endpoint_services(endpoint))
            addresses[number] = (await stack.enter_async_context(listening)).address
        supervising = (endpoint.keep_supervising(look_every_s) for endpoint in endpoints)
        await stack.enter_async_context(in_background(*supervising))
        path = write_crowd(folder, sites, now=now, tables=_TABLES, endpoints=addresses)
        with (folder / "log").open("w") as log:
            controller = await asyncio.create_subprocess_exec(
                *version.command("controller", "run", path), stderr=log, env=version.environment
            )
        try:
            await asyncio.sleep(60 * minutes)
            lapsed = sum(each.has_lapsed(device) for each in endpoints for device in each.led)
            memory_mb = peak_mb(family(controller.pid))
        finally:
            controller.terminate()
            await controller.wait()
    with closing(sqlite3.connect(scenario.state_dir / CONTROLLER_STORE)) as store:
        (plans,) = store.execute("SELECT count(*) FROM plans").fetchone()
    issued_s, applied_s = np.array([times for each in endpoints for times in each.times_s]).T
    phases = {name: turn.phase for turn in turns_of(scenario) for name in turn.sites}
    phases_s = [phases[each.site].total_seconds() for each in endpoints for _ in each.times_s]
    after_s = _SETTLING_S + np.array(phases_s) * (version is TODAY)  # The release has one turn.
    due_s = (issued_s - after_s) // _EVERY_S * _EVERY_S + after_s
    led = sum(len(e.led) for e in endpoints)
    refused = sum(e.refusals for e in endpoints)
    devices = sum(len(each.backend.ratings) for each in endpoints)
    return {
        "devices under a lease at the end": f"{led:,} of {devices:,}",
        "leases that lapsed or were given up": f"{lapsed + sum(e.lapses for e in endpoints):,}",
        "setpoints, and how many were refused": f"{len(issued_s):,}; {refused}",
        "plans": f"{plans:,}",
        "a tick begins late by": _spread(np.unique(issued_s - due_s)),
        "a setpoint is applied after its tick was due by": _spread(applied_s - due_s),
        "memory of the controller and its workers": f"{memory_mb:,.0f} MB",
    }


def _spread(seconds: np.ndarray) -> str:
    middle, high, most = np.percentile(seconds, [50, 99, 100])
    return f"{middle:.3f} s (median), {high:.2f} s (99th percentile), {most:.2f} s (most)"
