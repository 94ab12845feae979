"""Reads the scenario's price files again when they change."""

import asyncio
import logging

from controller.inputs.scenario.sources import read_again, version_of
from controller.loop.controller import Controller
from controller.loop.status import AlarmKind
from controller.runtime.clock import Clock
from controller.runtime.errors import InputError

_log = logging.getLogger(__name__)
_LONGEST_WAIT_S = 5.0


async def follow_price_files(controller: Controller, clock: Clock) -> None:
    """A file is read once it has stopped changing. If it is bad, the prices so far stay."""
    scenario, sites = controller.scenario, controller.sites
    sources = {
        (member.name, name): source
        for member in scenario.members
        for name, source in member.sources.items()
        if source.origin and name in sites[member.name].forecasts.prices
    }
    wait_s = min(scenario.controller.dispatch_every.total_seconds(), _LONGEST_WAIT_S)
    read = seen = {s.origin.path: s.origin.version for s in sources.values() if s.origin}
    while sources:
        await asyncio.sleep(wait_s)
        before, seen = seen, {path: version_of(path) for path in seen}
        if seen == read or seen != before:
            continue
        read = seen
        try:
            renewed = await asyncio.to_thread(read_again, list(sources.values()), scenario.zone)
        except InputError as error:
            controller.alarms.ring(AlarmKind.PRICES, f"the prices so far are kept: {error}")
            continue
        for (site, name), series in zip(sources, renewed, strict=True):
            sites[site].republish(name, series, scenario.horizon(clock.now()))
        controller.alarms.clear(AlarmKind.PRICES)
        _log.info("read the prices again from %s", ", ".join(map(str, sorted(read))))
